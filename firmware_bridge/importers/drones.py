"""Which of the positions in other tools' logs are the drones of one flight. None is left out without a note."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from cfsafe.firmware_bridge.importers import read_candidates
from cfsafe.firmware_bridge.importers.candidate import TrackCandidate, is_firmware_variable
from cfsafe.firmware_bridge.importers.choice import Choice, choose, listed
from cfsafe.firmware_bridge.importers.foreign_log import ForeignLog, first_time, other_bodies
from cfsafe.firmware_bridge.importers.shared_clock import require_one_clock
from cfsafe.flight.errors import InputError
from cfsafe.flight.settings.drone import MAX_DRONES

Source = tuple[Path, Choice]


class _Reading(NamedTuple):
    """Where one drone is to be found."""

    path: Path
    candidates: Sequence[TrackCandidate]
    choice: Choice


def names_several_bodies(path: Path, choice: Choice) -> bool:
    """Whether a log names more than one body, whichever the choice asks for."""
    return len(_bodies_in(read_candidates(path, replace(choice, body=None)))) > 1


def read_bodies(
    path: Path, choice: Choice, bodies: Sequence[str], clock_offsets: Sequence[float] | None
) -> dict[str, ForeignLog]:
    """Reads several drones from one log. Without `bodies`, each body that it names is a drone."""
    candidates = read_candidates(path, replace(choice, body=",".join(bodies) or None))
    names = bodies or _bodies_in(candidates)
    if not names:
        raise InputError(f"{path}: names 0 bodies; give a file, or a set of --columns, for each drone")
    if len(names) > MAX_DRONES:
        raise InputError(f"{path}: names {len(names)} bodies; name up to {MAX_DRONES} with --body A,B")
    readings = {name: _Reading(path, candidates, replace(choice, body=name)) for name in names}
    chosen = [choose(*reading) for reading in readings.values()]
    if len({candidate.body for candidate in chosen}) < len(names):
        raise InputError(f"{path}: {', '.join(names)} do not each choose a body of their own; give their full names")
    unnamed = [candidate for candidate in candidates if not candidate.body and choice.track is None]
    strays = [other.source for other in (*other_bodies(candidates, chosen), *unnamed) if not other.is_marker]
    if strays and not bodies:
        raise InputError(
            f"{path}: besides {', '.join(names)} it holds {listed(strays)}, which may be"
            " more drones. Name those to judge with --body A,B,…, or give a set of --columns for each"
        )
    return _on_one_clock(readings, clock_offsets, are_timed_apart=False)


def read_each(sources: Sequence[Source], clock_offsets: Sequence[float] | None) -> dict[str, ForeignLog]:
    """Reads the drones of one flight, each of which has a file or a set of columns of its own."""
    if len(sources) > MAX_DRONES:
        raise InputError(f"at most {MAX_DRONES} drones can be judged together, and {len(sources)} were given")
    if len({(path.resolve(), choice) for path, choice in sources}) < len(sources):
        raise InputError("one file with the same columns is given for two drones")
    names = _distinct_names([path for path, _ in sources])
    readings = {
        name: _Reading(path, read_candidates(path, choice), choice)
        for name, (path, choice) in zip(names, sources, strict=True)
    }
    are_timed_apart = len({(path, choice.time_column) for path, choice in sources}) > 1
    return _on_one_clock(readings, clock_offsets, are_timed_apart)


def _distinct_names(paths: list[Path]) -> list[str]:
    """Names drones after their files' stems, else after their whole paths, else by number."""
    for names in ([path.stem for path in paths], [str(path) for path in paths]):
        if len(set(names)) == len(paths):
            return names
    return [f"drone {number}" for number in range(1, len(paths) + 1)]


def _bodies_in(candidates: Sequence[TrackCandidate]) -> list[str]:
    """The names that are sure to be of bodies. Markers count only if there is nothing else."""
    named = [candidate for candidate in candidates if candidate.body and not candidate.is_guess]
    rigid = [candidate for candidate in named if not candidate.is_marker]
    return list(dict.fromkeys(candidate.body for candidate in rigid or named))


def _on_one_clock(
    readings: dict[str, _Reading], offsets: Sequence[float] | None, are_timed_apart: bool
) -> dict[str, ForeignLog]:
    """Reads the drones so that time 0 is the first drone's first row. Without offsets they must share a clock."""
    chosen = {name: choose(*reading) for name, reading in readings.items()}
    if offsets is None:
        is_uptime = any(
            is_firmware_variable(drone.track) and drone.samples.rows is not None for drone in chosen.values()
        )
        require_one_clock({name: drone.samples for name, drone in chosen.items()}, are_timed_apart or is_uptime)
        offsets = [0.0] * len(chosen)
    elif len(offsets) != len(chosen):
        raise InputError(f"--clock-offsets: needs one number for each of {', '.join(chosen)}, got {len(offsets)}")
    zero = first_time(next(iter(chosen.values())).samples) - offsets[0]
    return {
        name: ForeignLog(*reading, zero=zero + offset)
        for (name, reading), offset in zip(readings.items(), offsets, strict=True)
    }
