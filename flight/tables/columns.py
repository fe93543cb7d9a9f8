"""What the names of columns mean, for logs and trajectories alike."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from cfsafe.flight.errors import InputError

LENGTHS = {"m": 1.0, "cm": 0.01, "mm": 1e-3} | {
    f"{prefix}{metres}": scale
    for prefix, scale in (("", 1.0), ("centi", 0.01), ("milli", 1e-3))
    for metres in ("meters", "metres")
}
TIMES = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
TIMES |= {"min": 60.0, "h": 3600.0, "d": 86400.0, "days": 86400.0}

_UNIT = re.compile(r"[(\[]([^(\[]*)[)\]]$")
_TIME = re.compile(r"(?:t|time|timestamp|stamp|elapsed|seconds)(?:_(s|sec|ms|us|ns))?")
_OTHER_TIME = re.compile(r"(?:[a-z_]*[_ .](?:t|time|timestamp|stamp)|times|timestamps|secs)(?:_(s|sec|ms|us|ns))?")
_RARE_TIME = re.compile(
    r"ts|ticks?|clock|millis|micros|(ros|sim|date|run|unix|epoch|sys|wall|log|flight)time(stamp)?s?|time_?(ticks?|stamps?)"
    r"|(t_|time_?)([a-z]+_)?(s|secs?|seconds|ms|us|ns|days)"
)
_COUNTER = re.compile(r"(.*[._ ])?(frame|index|idx|seq|sample|step|count|counter)s?[._ ]?(#|no\.?|nr|num|number|id)?")

_AXIS = re.compile(r"(?P<stem>.*)x(?P<tail>[^x]*?)(?P<unit>_(?:m|cm|mm))?")
_POSITION = re.compile(r"(.*(stateestimatez?|locsrv|kalman\.state|pos|position|translation)[._ ]?|p_?|t|)")
_DRONE = r"(?:cf|crazyflie|drone|uav|quad|robot|agent|body|marker)_?\d+"
_MEASURED = (
    r"mocap|vicon|optitrack|ot|qualisys|qtm|lighthouse|lh|uwb|gt|ground_?truth|truth|true|real|act(ual)?|cur(r|rent)?"
    r"|est(imated?)?|meas(ured)?|filt(ered)?|fused|e?kf|kalman|onboard|odom|state|world|global|drone|cf|uav|robot|quad"
)
_PLACE = r"p|pos(e|es|ition|itions)?|trans(lation)?|loc(ation)?s?|coord(inate)?s?|xyz"
_WORDS = rf"(({_DRONE}|{_MEASURED}|{_PLACE})[._ /-]?){{1,4}}"
_OTHER_POSITION = re.compile(rf"p_[a-z]+_[a-z]_|.*(position|translation)/|{_WORDS}")
_OTHER_TAIL = re.compile(rf"_?\d+|[._ ]?{_WORDS}")
_WISHED_FOR = re.compile(
    r"target|set_?point|desired|reference|command|goal|way_?point|nominal|planned|predict|cmd"
    r"|(^|[^a-z])(sp|des|ref|wp|pred|plan|set|wanted|next)($|[^a-z]|pos|traj)|(pos|pose|position)_?(d|des|ref|sp)($|[^a-z])"
)
_SEPARATORS = "._ /-"
# Words that name another quantity with three axes, and the single letters that stand for one, as in `vx` and `q_x`.
_OTHER_QUANTITY = re.compile(
    r"vel|speed|acc|gyr|mag|rot|ang|quat|orient|euler|rate|omega|force|torque|thrust|jerk|snap|lin|twist|imu|wind|flow"
    r"|var|cov|std|sigma|err|bias|offset|delta|diff|dot|filtered_a|ctrl|kalman|pid|size|scale|resid"
    r"|(^|[._ /-])(dd?|[abefgjmqruvw])?[._ /-]?$"
)
_NOT_THE_DRONE = re.compile(r"load|obstacle|error|variance")


@dataclass(frozen=True)
class AxisColumns:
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


def find_column(names: Sequence[str], name: str) -> int:
    """The index of a column, by its name in any letter case and without its unit, or by its number from 1."""
    found = [i for i, own in enumerate(names) if name.lower() in (own.lower(), split_unit(own)[0])]
    if not found and re.fullmatch("[0-9]{1,6}", name) and 1 <= int(name) <= len(names):
        return int(name) - 1
    if len(found) != 1:
        problem = "several columns are" if found else "no column is"
        raise InputError(f"{problem} named `{name}`; there are {', '.join(names[:60])}")
    return found[0]


def position_columns(names: Sequence[str]) -> list[AxisColumns]:
    bare = _qualified([split_unit(name)[0][:200] for name in names])
    counts = Counter(bare)
    unique = {name: index for index, name in enumerate(bare) if counts[name] == 1}
    found = []
    for name, index in unique.items():
        if not (match := _AXIS.fullmatch(name)) or _NOT_THE_DRONE.search(name) or is_setpoint_name(name):
            continue
        stem, tail, unit = match["stem"], match["tail"] or "", match["unit"] or ""
        triple = [f"{stem}{axis}{tail}{unit}" for axis in "xyz"]
        is_usual = bool(_POSITION.fullmatch(stem))
        is_position = (is_usual or _OTHER_POSITION.fullmatch(stem)) and (not tail or _OTHER_TAIL.fullmatch(tail))
        if is_position and all(column in unique for column in triple):
            drone = re.search(_DRONE, name) or re.search(r"\d+", tail)
            columns, rank = tuple(unique[column] for column in triple), int(bool(tail) or not is_usual)
            label = names[index] if name == split_unit(names[index])[0] else name
            found.append(AxisColumns(f"{label}/y/z", columns, drone[0] if drone else "", rank))
    return found


def possible_bodies(names: Sequence[str]) -> list[AxisColumns]:
    """Further sets of x, y and z, such as `leader_x`, that are named neither as a position nor as anything else.

    A set that lacks one of its axes is among them, so that a drone whose column was lost is not passed over.
    """
    bare = [split_unit(name)[0][:200] for name in names]
    taken = {column for triple in position_columns(names) for column in triple.columns}
    places = {name: index for index, name in enumerate(bare) if index not in taken}
    found = {}
    for name in places:
        for axis in re.finditer("[xy]", name):
            stem, ending = name[: axis.start()], name[axis.end() :]
            tail = re.sub(r"_(m|cm|mm)$", "", ending)
            columns = tuple(places[sibling] for other in "xyz" if (sibling := f"{stem}{other}{ending}") in places)
            body = f"{stem.strip(_SEPARATORS)} {tail.strip(_SEPARATORS)}".strip()
            is_something_else = _OTHER_QUANTITY.search(body) or _NOT_THE_DRONE.search(name) or is_setpoint_name(name)
            if len(columns) > 1 and not is_something_else and f"{stem}w{tail}" not in places:
                is_whole = len(columns) == 3
                label = f"{names[columns[0]]}/y/z" if is_whole else "/".join(names[column] for column in columns)
                found[columns] = AxisColumns(label, columns, body, 1)
    return list(found.values())


def _qualified(bare: list[str]) -> list[str]:
    """Scripts that flatten a ROS message repeat x, y and z, each time after an empty column with the field's name."""
    if bare.count("x") < 2:
        return bare
    names = list(bare)
    for index in range(1, len(bare)):
        if bare[index : index + 3] == ["x", "y", "z"] and len(bare[index - 1]) > 1:
            names[index : index + 3] = [f"{bare[index - 1]}.{axis}" for axis in "xyz"]
    return names


def is_setpoint_name(name: str) -> bool:
    """Whether a column, a topic or an array is named as a setpoint, and so says nothing of where the drone was."""
    return bool(_WISHED_FOR.search(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()))


def names_a_position(name: str) -> bool:
    """Of an array that holds all three axes."""
    return bool(re.fullmatch(_WORDS, name := name.lower()[:200]) and re.search(rf"(^|_)({_PLACE})($|_)", name))


def time_columns(names: Sequence[str]) -> list[int]:
    """The columns that could be the time, the usual names first."""
    bare = [split_unit(name)[0] for name in names]
    if "rosbagtimestamp" in bare:  # the column `stamp` beside it is empty
        return [bare.index("rosbagtimestamp")]
    tiers = ([i for i, name in enumerate(bare) if form.fullmatch(name)] for form in (_TIME, _OTHER_TIME, _RARE_TIME))
    return next(filter(None, tiers), [])


def counts_frames(name: str) -> bool:
    bare, unit = split_unit(name)
    return bool(_COUNTER.fullmatch(bare)) or unit in ("frame", "frames")


def time_unit(name: str) -> str:
    """The unit that a column's name states; empty if it states none."""
    bare, unit = split_unit(name)
    suffix = re.search(r"(?:_|^time(?=[mun]s))(s|sec|ms|us|ns|days)$", bare)
    return unit or (suffix[1] if suffix else {"millis": "ms", "micros": "us"}.get(bare, ""))


def length_unit(name: str) -> str:
    """The unit that a column's name states or implies; empty if it does neither."""
    bare, unit = split_unit(name)
    if stated := re.search(r"_(m|cm|mm)$", bare):
        return unit or stated[1]
    return unit or ("mm" if "stateestimatez" in bare else "m" if re.search("stateestimate|locsrv|kalman", bare) else "")
