"""Which of a log's positions is the drone's. What is ambiguous is asked, never guessed, and no flag is ignored."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from cfsafe.firmware_bridge.importers.candidate import Candidate
from cfsafe.flight.errors import InputError

_MOST_READ = 8  # candidates that are read to see whether they hold anything
_MOST_NAMED = 40  # in a message


@dataclass(frozen=True)
class Choice:
    track: str | None = None  # part of the name of a set of position columns, or of a topic
    body: str | None = None  # a rigid body, a marker, or a value in a column of drones' names
    columns: tuple[str, ...] = ()  # time, x, y, z and perhaps the drones' names; by name, or by number from 1
    units: str | None = None
    time_units: str | None = None
    up_axis: str | None = None
    rate: float | None = None  # Hz, for a table that counts frames

    @property
    def time_column(self) -> str | None:
        """Three columns are a position alone."""
        return self.columns[0] if len(self.columns) not in (0, 3) else None

    @property
    def position_columns(self) -> tuple[str, ...]:
        return self.columns if len(self.columns) == 3 else self.columns[1:4]

    def given(self) -> set[str]:
        """The fields that ask for something."""
        return {name for name, value in vars(self).items() if value not in (None, ()) and (name, value) != _Z_UP}


_Z_UP = "up_axis", "z"


def choose(path: Path, candidates: Sequence[Candidate], choice: Choice) -> Candidate:
    found = [each for each in candidates if not each.is_guess or choice.body is not None or choice.track is not None]
    if not found:
        raise InputError(f"{path}: holds no position")
    if choice.body is not None:
        found = _named(path, found, [candidate.body for candidate in found], choice.body, "--body")
    if choice.track is not None:
        found = _named(path, found, [c.track or c.body for c in found], choice.track, "--track")
    found = _best(found) if len(found) > 1 else found
    if len(found) == 1 and found[0].body and choice.body is None and choice.track is None:
        # Beside a drone that has a name, another name is as likely a drone, however its columns are written.
        found += [each for each in candidates if _is_rival(each, found[0])]
    if len(found) == 1:
        return found[0]
    tracks, bodies = [candidate.track for candidate in found], [candidate.body for candidate in found]
    are_bodies = all(bodies) and len(set(bodies)) > 1 and any(candidate.is_guess for candidate in found)
    flag, names = ("--track", tracks) if len(set(tracks)) > 1 and not are_bodies else ("--body", bodies)
    raise InputError(f"{path}: holds several positions; choose with {flag} from: {listed(names)}")


def _is_rival(other: Candidate, chosen: Candidate) -> bool:
    return other.is_guess and other.body != chosen.body and chosen.samples.rows is None


def _best(found: list[Candidate]) -> list[Candidate]:
    """Those of the lowest rank that hold anything."""
    for rank in sorted({candidate.rank for candidate in found}):
        peers = [candidate for candidate in found if candidate.rank == rank]
        if len(peers) > _MOST_READ or (peers := [candidate for candidate in peers if candidate.has_positions()]):
            return peers
    return found[:1]


def _named(path: Path, found: list[Candidate], names: list[str], wanted: str, flag: str) -> list[Candidate]:
    """Those of exactly that name, else those of which it is a part. `cf1` is no part of `cf10`."""
    digit = r"(?<!\d)" if wanted[:1].isdigit() else "", r"(?!\d)" if wanted[-1:].isdigit() else ""
    for matches in (wanted.__eq__, re.compile(re.escape(wanted).join(digit), re.IGNORECASE).search):
        if matching := [candidate for candidate, name in zip(found, names, strict=True) if name and matches(name)]:
            return matching
    if not any(names):
        raise InputError(f"{path}: names no bodies, so {flag} {wanted} cannot choose one")
    raise InputError(f"{path}: holds no `{wanted}`; choose with {flag} from: {listed(names)}")


def listed(names: list[str]) -> str:
    distinct = [name for name in dict.fromkeys(names) if name]
    named, more = ", ".join(distinct[:_MOST_NAMED]), len(distinct) - _MOST_NAMED
    return f"{named} and {more} more" if more > 0 else named


def unit_scale(path: Path, unit: str, table: dict[str, float], flag: str) -> float:
    if unit.lower() not in table:
        raise InputError(f"{path}: unknown unit `{unit}`; give {flag} as one of {', '.join(table)}")
    return table[unit.lower()]
