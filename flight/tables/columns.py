"""What the names of columns mean, for logs and trajectories alike."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

LENGTHS = {"m": 1.0, "cm": 0.01, "mm": 1e-3} | {
    f"{prefix}{metres}": scale
    for prefix, scale in (("", 1.0), ("centi", 0.01), ("milli", 1e-3))
    for metres in ("meters", "metres")
}
TIMES = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}

_UNIT = re.compile(r"[(\[]([^(\[]*)[)\]]$")
_TIME = re.compile(r"(?:t|time|timestamp|stamp|elapsed|seconds)(?:_(s|sec|ms|us|ns))?")
_OTHER_TIME = re.compile(r"(?:[a-z_]*[_ .](?:t|time|timestamp|stamp)|times|timestamps|secs)(?:_(s|sec|ms|us|ns))?")
_COUNTER = re.compile(r"(.*[._ ])?(frame|index|idx|seq|sample|step|count|counter)s?[._ ]?(#|no\.?|nr|num|number|id)?")

_AXIS = re.compile(r"(?P<stem>.*?)x(?P<tail>_?\d+|_[a-z]+\d*)??(?P<unit>_(?:m|cm|mm))?")
_POSITION = re.compile(r"(.*(stateestimatez?|locsrv|kalman\.state|pos|position|translation)[._ ]?|p_?|t|)")
_DRONE = r"(?:cf|crazyflie|drone|uav|quad|robot|agent|body|marker)_?\d+"
_MEASURED = "mocap|vicon|optitrack|ot|qualisys|qtm|gt|truth|true|est|onboard|lighthouse|lh|meas|measured|actual|state"
_OTHER_POSITION = re.compile(
    rf"p_[a-z]+_[a-z]_|.*(position|translation)/|({_DRONE}|{_MEASURED}|drone|cf|pose)[._ /]?p?"
)
_OTHER_TAIL = re.compile(rf"_?\d+|_({_DRONE}|{_MEASURED}|pos)")
_NOT_THE_DRONE = re.compile(
    r"target|setpoint|(^|[._ /])(sp|des|desired|ref|cmd|goal)([._ /]|pos)|load|obstacle|error|variance"
)


@dataclass(frozen=True)
class Triple:
    """Three columns that hold a measured position."""

    label: str  # such as `stateEstimate.x/y/z`
    columns: tuple[int, ...]
    body: str  # the drone that the names speak of, if they do
    rank: int  # 0 for the usual names; those of rank 1 are taken only when asked for, or when there are no others


def split_unit(name: str) -> tuple[str, str]:
    """`X (mm)` gives `x` and `mm`."""
    name = name.strip().lstrip("#%").strip().lower()
    found = _UNIT.search(name)
    return (name[: found.start()].strip(), found[1].strip()) if found else (name, "")


def position_columns(names: Sequence[str]) -> list[Triple]:
    bare = [split_unit(name)[0][:200] for name in names]
    counts = Counter(bare)
    unique = {name: index for index, name in enumerate(bare) if counts[name] == 1}
    found = []
    for name, index in unique.items():
        if not (match := _AXIS.fullmatch(name)) or _NOT_THE_DRONE.search(name):
            continue
        stem, tail, unit = match["stem"], match["tail"] or "", match["unit"] or ""
        triple = [f"{stem}{axis}{tail}{unit}" for axis in "xyz"]
        is_usual = bool(_POSITION.fullmatch(stem))
        is_position = is_usual and _OTHER_TAIL.fullmatch(tail) if tail else is_usual or _OTHER_POSITION.fullmatch(stem)
        if is_position and all(column in unique for column in triple):
            drone = re.search(_DRONE, name) or re.search(r"\d+", tail)
            columns, rank = tuple(unique[column] for column in triple), int(bool(tail) or not is_usual)
            found.append(Triple(f"{names[index]}/y/z", columns, drone[0] if drone else "", rank))
    return found


def time_columns(names: Sequence[str]) -> list[int]:
    """The columns that could be the time, the usual names first."""
    bare = [split_unit(name)[0] for name in names]
    usual, other = ([i for i, name in enumerate(bare) if form.fullmatch(name)] for form in (_TIME, _OTHER_TIME))
    return usual or other


def counts_frames(name: str) -> bool:
    bare, unit = split_unit(name)
    return bool(_COUNTER.fullmatch(bare)) or unit in ("frame", "frames")


def time_unit(name: str) -> str:
    """The unit that a column's name states; empty if it states none."""
    bare, unit = split_unit(name)
    suffix = re.search(r"_(s|sec|ms|us|ns)$", bare)
    return unit or (suffix[1] if suffix else "")


def length_unit(name: str) -> str:
    """The unit that a column's name states or implies; empty if it does neither."""
    bare, unit = split_unit(name)
    if stated := re.search(r"_(m|cm|mm)$", bare):
        return unit or stated[1]
    return unit or ("mm" if "stateestimatez" in bare else "m" if re.search("stateestimate|locsrv|kalman", bare) else "")
