"""Which of the positions in other tools' logs are the drones of one flight. None is left out unsaid."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from cfsafe.firmware_bridge.importers import read_candidates
from cfsafe.firmware_bridge.importers.candidate import Candidate, is_firmware_variable
from cfsafe.firmware_bridge.importers.choice import Choice, choose, listed
from cfsafe.firmware_bridge.importers.foreign_log import ForeignLog, first_time, other_bodies
from cfsafe.firmware_bridge.importers.shared_clock import require_one_clock
from cfsafe.flight.errors import InputError
from cfsafe.flight.settings.drone import MAX_DRONES

Source = tuple[Path, Choice]
_Reading = tuple[Path, Sequence[Candidate], Choice]


def names_several_bodies(path: Path, choice: Choice) -> bool:
    return len(_bodies_in(read_candidates(path, replace(choice, body=None)))) > 1


def read_bodies(
    path: Path, choice: Choice, bodies: Sequence[str], clock_offsets: Sequence[float] | None
) -> dict[str, ForeignLog]:
    """One log as it is about each of several drones. Without `bodies`, each that it names is one."""
    candidates = read_candidates(path, replace(choice, body=",".join(bodies) or None))
    found = bodies or _bodies_in(candidates)
    if not 1 <= len(found) <= MAX_DRONES:
        advice = "give a file, or a set of --columns, for each drone"
        advice = f"name up to {MAX_DRONES} with --body A,B" if found else advice
        raise InputError(f"{path}: names {len(found)} bodies; {advice}")
    readings: dict[str, _Reading] = {body: (path, candidates, replace(choice, body=body)) for body in found}
    chosen = [choose(*reading) for reading in readings.values()]
    if len({each.body for each in chosen}) < len(found):
        raise InputError(f"{path}: {', '.join(found)} do not each choose a body of their own; give their full names")
    unnamed = [each for each in candidates if not each.body and choice.track is None]
    strays = [each for each in (*other_bodies(candidates, chosen), *unnamed) if not each.is_marker]
    if strays and not bodies:
        raise InputError(
            f"{path}: besides {', '.join(found)} it holds {listed([each.source for each in strays])}, which may be"
            " more drones. Name those to judge with --body A,B,…, or give a set of --columns for each"
        )
    return _on_one_clock(readings, clock_offsets, are_timed_apart=False)


def read_each(sources: Sequence[Source], clock_offsets: Sequence[float] | None) -> dict[str, ForeignLog]:
    """The drones of one flight, each of which has a file or a set of columns of its own."""
    if len(sources) > MAX_DRONES:
        raise InputError(f"at most {MAX_DRONES} drones can be judged together, and {len(sources)} were given")
    if len({(path.resolve(), choice) for path, choice in sources}) < len(sources):
        raise InputError("one file with the same columns is given for two drones")
    namings = (
        [path.stem for path, _ in sources],
        [str(path) for path, _ in sources],
        [f"drone {number}" for number in range(1, len(sources) + 1)],
    )
    names = next(naming for naming in namings if len(set(naming)) == len(sources))
    readings: dict[str, _Reading] = {
        name: (path, read_candidates(path, choice), choice) for name, (path, choice) in zip(names, sources, strict=True)
    }
    are_timed_apart = len({(path, choice.time_column) for path, choice in sources}) > 1
    return _on_one_clock(readings, clock_offsets, are_timed_apart)


def _bodies_in(candidates: Sequence[Candidate]) -> list[str]:
    """The names that are sure to be of bodies. Markers count only if there is nothing else."""
    named = [each for each in candidates if each.body and not each.is_guess]
    return list(dict.fromkeys(each.body for each in [each for each in named if not each.is_marker] or named))


def _on_one_clock(
    readings: dict[str, _Reading], offsets: Sequence[float] | None, are_timed_apart: bool
) -> dict[str, ForeignLog]:
    """Time 0 is the first drone's first row."""
    chosen = {name: choose(*reading) for name, reading in readings.items()}
    if offsets is None:
        is_uptime = any(is_firmware_variable(each.track) and each.samples.rows is not None for each in chosen.values())
        require_one_clock({name: each.samples for name, each in chosen.items()}, are_timed_apart or is_uptime)
        offsets = [0.0] * len(chosen)
    elif len(offsets) != len(chosen):
        raise InputError(f"--clock-offsets: needs one number for each of {', '.join(chosen)}, got {len(offsets)}")
    zero = first_time(next(iter(chosen.values())).samples) - offsets[0]
    return {
        name: ForeignLog(*reading, zero + offset)
        for (name, reading), offset in zip(readings.items(), offsets, strict=True)
    }
