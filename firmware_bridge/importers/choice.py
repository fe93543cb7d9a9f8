"""Which of a log's positions is the drone's. What is ambiguous is asked, never guessed, and no flag is ignored."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from cfsafe.firmware_bridge.importers.candidate import TrackCandidate
from cfsafe.flight.errors import InputError

_MOST_READ = 8  # candidates that are read to see whether they hold anything
_MOST_NAMED = 40  # in a message


@dataclass(frozen=True)
class Choice:
    """What the user says about another tool's log: which positions are the drone's, and how to read them."""

    track: str | None = None  # part of the name of a set of position columns, or of a topic
    body: str | None = None  # a rigid body, a marker, or a value in a column of drones' names
    columns: tuple[str, ...] = ()  # time, x, y, z and perhaps the drones' names; by name, or by number from 1
    units: str | None = None  # of the positions, such as "mm"
    time_units: str | None = None
    up_axis: str | None = None  # "z", "y" or "-z"
    rate: float | None = None  # Hz, for a table that counts frames

    @property
    def time_column(self) -> str | None:
        """The first of `columns`, unless there are three, which are a position alone."""
        return self.columns[0] if len(self.columns) not in (0, 3) else None

    @property
    def position_columns(self) -> tuple[str, ...]:
        return self.columns if len(self.columns) == 3 else self.columns[1:4]

    def given(self) -> set[str]:
        """The names of the fields that ask for something. z is up in any case."""
        given = {name for name, value in vars(self).items() if value not in (None, ())}
        return given - {"up_axis"} if self.up_axis == "z" else given


def choose(path: Path, candidates: Sequence[TrackCandidate], choice: Choice) -> TrackCandidate:
    """Picks the one candidate that the choice means, or raises InputError with the flag that would settle it."""
    is_named = choice.body is not None or choice.track is not None
    found = [candidate for candidate in candidates if is_named or not candidate.is_guess]
    if not found:
        raise InputError(f"{path}: holds no position")
    if choice.body is not None:
        found = _matching(path, found, [candidate.body for candidate in found], choice.body, "--body")
    if choice.track is not None:
        names = [candidate.track or candidate.body for candidate in found]
        found = _matching(path, found, names, choice.track, "--track")
    if len(found) > 1:
        found = _best_ranked(found)
    if len(found) == 1 and found[0].body and not is_named:
        # Beside a drone that has a name, another name is as likely a drone, however its columns are written.
        found += [candidate for candidate in candidates if _is_rival(candidate, found[0])]
    if len(found) == 1:
        return found[0]

    tracks = [candidate.track for candidate in found]
    bodies = [candidate.body for candidate in found]
    are_rival_bodies = all(bodies) and len(set(bodies)) > 1 and any(candidate.is_guess for candidate in found)
    if len(set(tracks)) > 1 and not are_rival_bodies:
        raise InputError(f"{path}: holds several positions; choose with --track from: {listed(tracks)}")
    raise InputError(f"{path}: holds several positions; choose with --body from: {listed(bodies)}")


def _is_rival(other: TrackCandidate, chosen: TrackCandidate) -> bool:
    """Whether a guess may be a second drone. It is not in a table that tells its drones apart by rows."""
    return other.is_guess and other.body != chosen.body and chosen.samples.rows is None


def _best_ranked(candidates: list[TrackCandidate]) -> list[TrackCandidate]:
    """Those of the lowest rank that hold anything."""
    for rank in sorted({candidate.rank for candidate in candidates}):
        peers = [candidate for candidate in candidates if candidate.rank == rank]
        if len(peers) <= _MOST_READ:
            peers = [candidate for candidate in peers if candidate.has_positions()]
        if peers:
            return peers
    return candidates[:1]


def _matching(
    path: Path, candidates: list[TrackCandidate], names: list[str], wanted: str, flag: str
) -> list[TrackCandidate]:
    """The candidates whose name is `wanted`, or else those whose name contains it. `cf10` does not contain `cf1`."""
    no_digit_before = r"(?<!\d)" if wanted[:1].isdigit() else ""
    no_digit_after = r"(?!\d)" if wanted[-1:].isdigit() else ""
    as_part = re.compile(no_digit_before + re.escape(wanted) + no_digit_after, re.IGNORECASE)
    named = [(name, candidate) for name, candidate in zip(names, candidates, strict=True) if name]
    if not named:
        raise InputError(f"{path}: names no bodies, so {flag} {wanted} cannot choose one")
    exact = [candidate for name, candidate in named if name == wanted]
    partial = [candidate for name, candidate in named if as_part.search(name)]
    if not partial:
        raise InputError(f"{path}: holds no `{wanted}`; choose with {flag} from: {listed(names)}")
    return exact or partial


def listed(names: list[str]) -> str:
    """Joins the distinct names for a message, and counts those that are too many."""
    distinct = [name for name in dict.fromkeys(names) if name]
    shown = ", ".join(distinct[:_MOST_NAMED])
    hidden = len(distinct) - _MOST_NAMED
    return f"{shown} and {hidden} more" if hidden > 0 else shown


def unit_scale(path: Path, unit: str, scales: dict[str, float], flag: str) -> float:
    """Looks a unit up in `scales`, or raises InputError with the flag that sets it."""
    if unit.lower() not in scales:
        raise InputError(f"{path}: unknown unit `{unit}`; give {flag} as one of {', '.join(scales)}")
    return scales[unit.lower()]
