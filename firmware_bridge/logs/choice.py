"""Which of a log's positions is the drone's, in which units. What is ambiguous is asked, never guessed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from flight.analysis.verification.track import Track
from flight.errors import InputError
from flight.tables import split_unit
from flight.vectors import Array

LENGTHS = {
    "m": 1.0,
    "meters": 1.0,
    "metres": 1.0,
    "cm": 0.01,
    "centimeters": 0.01,
    "mm": 1e-3,
    "millimeters": 1e-3,
}
TIMES = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}

_AXIS = re.compile(r"(?P<stem>.*?)x(?P<unit>_(?:m|cm|mm))?")
_POSITION = re.compile(r"(.*(stateestimatez?|locsrv|kalman\.state|pos|position|translation)[._ ]?|p_?|t|)")
_NOT_THE_DRONE = re.compile(r"target|setpoint|(^|[._ ])(sp|des|desired|ref|cmd|goal)([._ ]|pos)|payload|load")


@dataclass(frozen=True)
class Choice:
    track: str | None = None  # part of the name of a set of position columns, or of a topic
    body: str | None = None
    columns: tuple[str, ...] = ()  # time, x, y, z
    units: str | None = None
    time_units: str | None = None
    up_axis: str | None = None


def position_columns(names: Sequence[str]) -> dict[str, list[int]]:
    """Each x, y, z triple that is a measured position, by a label such as `stateEstimate.x/y/z`."""
    bare = [split_unit(name)[0] for name in names]
    found = {}
    for index, name in enumerate(bare):
        match = _AXIS.fullmatch(name)
        if match and _POSITION.fullmatch(match["stem"]) and not _NOT_THE_DRONE.search(name):
            triple = [f"{match['stem']}{axis}{match['unit'] or ''}" for axis in "xyz"]
            if all(bare.count(column) == 1 for column in triple):
                found[f"{names[index]}/y/z"] = [bare.index(column) for column in triple]
    return found


def choose(path: Path, candidates: Sequence[str], wanted: str | None, flag: str) -> str:
    matches = [name for name in candidates if name == wanted]
    matches = matches or [name for name in candidates if (wanted or "").lower() in name.lower()]
    if len(matches) == 1:
        return matches[0]
    if not candidates:
        raise InputError(f"{path}: holds no position")
    problem = "holds several positions" if matches else f"holds no `{wanted}`"
    raise InputError(f"{path}: {problem}; choose with {flag} from: {', '.join(matches or candidates)}")


def scale_of(path: Path, unit: str, table: dict[str, float], flag: str) -> float:
    if unit.lower() not in table:
        raise InputError(f"{path}: unknown unit `{unit}`; give {flag} as one of {', '.join(table)}")
    return table[unit.lower()]


def length_unit(name: str) -> str:
    """The unit that a column's name states or implies; empty if it does neither."""
    bare, unit = split_unit(name)
    suffix = re.search(r"_(m|cm|mm)$", bare)
    if unit or suffix:
        return unit or suffix[1]  # type: ignore[index]
    return "mm" if "stateestimatez" in bare else "m" if re.search("stateestimate|locsrv|kalman", bare) else ""


def make_track(path: Path, source: str, t: Array, raw: Array, unit: str, choice: Choice, damage: str) -> Track:
    with np.errstate(all="ignore"):
        positions = raw * scale_of(path, choice.units or unit or "m", LENGTHS, "--units")
        finite = np.isfinite(positions).all(axis=1) & np.isfinite(t)
        if not finite.any():
            raise InputError(f"{path}: holds no position in {source}")
        if not (choice.units or unit) and np.median(np.abs(positions[finite]).max(axis=1)) > 30.0:
            raise InputError(f"{path}: {source} is too large for metres; give --units m, cm or mm")
        if choice.up_axis == "y":
            positions = positions[:, [0, 2, 1]] * (1.0, -1.0, 1.0)
        t = t - t[np.isfinite(t)][0]
        t = np.where(np.abs(t) < 1e8, t, np.nan)
    return Track(source, t, positions, damage)
