"""What the names of columns mean, for logs and trajectories alike."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from cfsafe.flight.errors import InputError

# Metres in each unit.
LENGTHS = {
    "m": 1.0,
    "cm": 0.01,
    "mm": 1e-3,
    "meters": 1.0,
    "metres": 1.0,
    "centimeters": 0.01,
    "centimetres": 0.01,
    "millimeters": 1e-3,
    "millimetres": 1e-3,
}
# Seconds in each unit.
TIMES = {
    "s": 1.0,
    "sec": 1.0,
    "seconds": 1.0,
    "ms": 1e-3,
    "us": 1e-6,
    "µs": 1e-6,
    "ns": 1e-9,
    "min": 60.0,
    "h": 3600.0,
    "d": 86400.0,
    "days": 86400.0,
}

_UNIT_IN_BRACKETS = re.compile(r"[(\[]([^(\[]*)[)\]]$")
_LONGEST_NAME = 200  # characters that are matched

# Names of a time, in three tiers. A later tier counts only if no column is in an earlier one.
_USUAL_TIME = re.compile(r"(?:t|time|timestamp|stamp|elapsed|seconds)(?:_(s|sec|ms|us|ns))?")
_OTHER_TIME = re.compile(r"(?:[a-z_]*[_ .](?:t|time|timestamp|stamp)|times|timestamps|secs)(?:_(s|sec|ms|us|ns))?")
_RARE_TIME = re.compile(
    r"ts|ticks?|clock|millis|micros|(ros|sim|date|run|unix|epoch|sys|wall|log|flight)time(stamp)?s?|time_?(ticks?|stamps?)"
    r"|(t_|time_?)([a-z]+_)?(s|secs?|seconds|ms|us|ns|days)"
)
_FRAME_COUNTER = re.compile(
    r"(.*[._ ])?(frame|index|idx|seq|sample|step|count|counter)s?[._ ]?(#|no\.?|nr|num|number|id)?"
)

# The name of an x column is a stem, `x`, a tail and a unit: `pos_x_est_mm` has `pos_`, `_est` and `_mm`.
_X_COLUMN = re.compile(r"(?P<stem>.*)x(?P<tail>[^x]*?)(?P<unit>_(?:m|cm|mm))?")
_USUAL_POSITION = re.compile(r"(.*(stateestimatez?|locsrv|kalman\.state|pos|position|translation)[._ ]?|p_?|t|)")
_DRONE = r"(?:cf|crazyflie|drone|uav|quad|robot|agent|body|marker)_?\d+"
_MEASURED = (
    r"mocap|vicon|optitrack|ot|qualisys|qtm|lighthouse|lh|uwb|gt|ground_?truth|truth|true|real|act(ual)?|cur(r|rent)?"
    r"|est(imated?)?|meas(ured)?|filt(ered)?|fused|e?kf|kalman|onboard|odom|state|world|global|drone|cf|uav|robot|quad"
)
_PLACE = r"p|pos(e|es|ition|itions)?|trans(lation)?|loc(ation)?s?|coord(inate)?s?|xyz"
_POSITION_WORDS = rf"(({_DRONE}|{_MEASURED}|{_PLACE})[._ /-]?){{1,4}}"
_OTHER_POSITION = re.compile(rf"p_[a-z]+_[a-z]_|.*(position|translation)/|{_POSITION_WORDS}")
_OTHER_TAIL = re.compile(rf"_?\d+|[._ ]?{_POSITION_WORDS}")

_SETPOINT = re.compile(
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
    """The x, y and z columns of a measured position."""

    label: str  # such as `stateEstimate.x/y/z`
    columns: tuple[int, ...]
    body: str  # the drone that the names speak of, if they do
    rank: int  # 0 for the usual names; those of rank 1 are taken only when asked for, or when there are no others


def split_unit(name: str) -> tuple[str, str]:
    """Splits a column's name into its bare name and its unit, in lower case: `X (mm)` gives `x` and `mm`."""
    name = name.strip().lstrip("#%").strip().lower()
    found = _UNIT_IN_BRACKETS.search(name)
    return (name[: found.start()].strip(), found[1].strip()) if found else (name, "")


def find_column(names: Sequence[str], name: str) -> int:
    """The index of a column, by its name in any letter case and without its unit, or by its number from 1."""
    found = [index for index, column in enumerate(names) if name.lower() in (column.lower(), split_unit(column)[0])]
    if not found and re.fullmatch("[0-9]{1,6}", name) and 1 <= int(name) <= len(names):
        return int(name) - 1
    if len(found) != 1:
        problem = "several columns are" if found else "no column is"
        raise InputError(f"{problem} named `{name}`; there are {', '.join(names[:60])}")
    return found[0]


def position_columns(names: Sequence[str]) -> list[AxisColumns]:
    """The sets of x, y and z whose names say that they are a measured position."""
    bare_names = _with_field_names([split_unit(name)[0][:_LONGEST_NAME] for name in names])
    counts = Counter(bare_names)
    index_of = {name: index for index, name in enumerate(bare_names) if counts[name] == 1}
    found = []
    for name, index in index_of.items():
        match = _X_COLUMN.fullmatch(name)
        if not match or _NOT_THE_DRONE.search(name) or is_setpoint_name(name):
            continue
        stem, tail, unit = match.groups(default="")
        axis_names = [f"{stem}{axis}{tail}{unit}" for axis in "xyz"]
        is_usual = bool(_USUAL_POSITION.fullmatch(stem))
        stem_fits = is_usual or _OTHER_POSITION.fullmatch(stem)
        tail_fits = not tail or _OTHER_TAIL.fullmatch(tail)
        if not (stem_fits and tail_fits and all(axis in index_of for axis in axis_names)):
            continue
        drone = re.search(_DRONE, name) or re.search(r"\d+", tail)
        x_label = names[index] if name == split_unit(names[index])[0] else name
        found.append(
            AxisColumns(
                label=f"{x_label}/y/z",
                columns=tuple(index_of[axis] for axis in axis_names),
                body=drone[0] if drone else "",
                rank=0 if is_usual and not tail else 1,
            )
        )
    return found


def possible_bodies(names: Sequence[str]) -> list[AxisColumns]:
    """Further sets of x, y and z, such as `leader_x`, that are named neither as a position nor as anything else.

    A set that lacks one of its axes is among them, so that a drone whose column was lost is not passed over.
    """
    taken = {column for position in position_columns(names) for column in position.columns}
    index_of = {split_unit(name)[0][:_LONGEST_NAME]: index for index, name in enumerate(names) if index not in taken}
    found = {}
    for name in index_of:
        if _NOT_THE_DRONE.search(name) or is_setpoint_name(name):
            continue
        for letter in re.finditer("[xy]", name):  # any of them may be the axis
            stem = name[: letter.start()]
            ending = name[letter.end() :]
            tail = re.sub(r"_(m|cm|mm)$", "", ending)
            axis_names = [f"{stem}{axis}{ending}" for axis in "xyz"]
            columns = tuple(index_of[axis] for axis in axis_names if axis in index_of)
            body = f"{stem.strip(_SEPARATORS)} {tail.strip(_SEPARATORS)}".strip()
            is_quaternion = f"{stem}w{tail}" in index_of
            if len(columns) < 2 or is_quaternion or _OTHER_QUANTITY.search(body):
                continue
            label = f"{names[columns[0]]}/y/z" if len(columns) == 3 else "/".join(names[column] for column in columns)
            found[columns] = AxisColumns(label, columns, body, rank=1)
    return list(found.values())


def _with_field_names(bare_names: list[str]) -> list[str]:
    """Renames a repeated x, y and z after the column before them, as in `position.x`.

    Scripts that flatten a ROS message write each vector so, after an empty column with the field's name.
    """
    if bare_names.count("x") < 2:
        return bare_names
    names = list(bare_names)
    for index in range(1, len(bare_names)):
        field = bare_names[index - 1]
        if bare_names[index : index + 3] == ["x", "y", "z"] and len(field) > 1:
            names[index : index + 3] = [f"{field}.{axis}" for axis in "xyz"]
    return names


def is_setpoint_name(name: str) -> bool:
    """Whether a column, a topic or an array is named as a setpoint, and so says nothing of where the drone was."""
    snake_case = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()
    return bool(_SETPOINT.search(snake_case))


def names_a_position(name: str) -> bool:
    """Whether an array that holds all three axes is named as a position."""
    name = name.lower()[:_LONGEST_NAME]
    return bool(re.fullmatch(_POSITION_WORDS, name) and re.search(rf"(^|_)({_PLACE})($|_)", name))


def time_columns(names: Sequence[str]) -> list[int]:
    """The columns that could be the time. Only those with the most usual kind of name are given."""
    bare_names = [split_unit(name)[0] for name in names]
    if "rosbagtimestamp" in bare_names:  # the column `stamp` beside it is empty
        return [bare_names.index("rosbagtimestamp")]
    for tier in (_USUAL_TIME, _OTHER_TIME, _RARE_TIME):
        if columns := [index for index, name in enumerate(bare_names) if tier.fullmatch(name)]:
            return columns
    return []


def counts_frames(name: str) -> bool:
    """Whether a column is named as a frame's or a sample's number."""
    bare, unit = split_unit(name)
    return bool(_FRAME_COUNTER.fullmatch(bare)) or unit in ("frame", "frames")


def time_unit(name: str) -> str:
    """The unit that a column's name states; empty if it states none."""
    bare, unit = split_unit(name)
    if unit:
        return unit
    if suffix := re.search(r"(?:_|^time(?=[mun]s))(s|sec|ms|us|ns|days)$", bare):
        return suffix[1]
    return {"millis": "ms", "micros": "us"}.get(bare, "")


def length_unit(name: str) -> str:
    """The unit that a column's name states, or that the firmware gives that variable; empty if there is neither."""
    bare, unit = split_unit(name)
    if unit:
        return unit
    if suffix := re.search(r"_(m|cm|mm)$", bare):
        return suffix[1]
    if "stateestimatez" in bare:
        return "mm"
    return "m" if re.search("stateestimate|locsrv|kalman", bare) else ""
