"""Finds setpoints, attitude, thrust and position in another tool's log, for identification."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from cfsafe.firmware_bridge.importers import Choice, format_of, refuse_unused
from cfsafe.firmware_bridge.importers.candidate import Signals
from cfsafe.firmware_bridge.link.releases import full_scale_force
from cfsafe.firmware_bridge.link.setpoints import FULL_SCALE
from cfsafe.firmware_bridge.link.telemetry import decompress_quaternion
from cfsafe.flight.analysis.identification.recording import Recording, even_times, resample
from cfsafe.flight.errors import InputError
from cfsafe.flight.settings.vehicle import Vehicle
from cfsafe.flight.tables.columns import LENGTHS, find_column, length_unit, position_columns, split_unit
from cfsafe.flight.vectors import Array

DEFAULT_FIRMWARE = "2025.12.1"  # the first release with today's thrust scale
_LARGEST_FORCE = 5.0  # N; a larger thrust is in the firmware's counts


def _onboard_angles(values: Array) -> Array:
    """The firmware's are in degrees, with pitch inverted."""
    return np.radians(values * (1.0, -1.0, 1.0)[: values.shape[1]])


def _radians(values: Array) -> Array:
    return values


def _plain_angles(values: Array) -> Array:
    """No flight worth fitting stays within 1.5°, and none tilts by 1.5 rad."""
    return np.radians(values) if np.percentile(np.abs(values[:, :2]), 99) > 1.5 else values


def _quaternions(values: Array) -> Array:
    if not (np.abs(np.linalg.norm(values, axis=1) - 1.0) < 0.5).all():
        raise InputError("some of its quaternions are not of length 1")
    return np.asarray(Rotation.from_quat(values).as_euler("xyz"))


def _compressed(values: Array) -> Array:
    return _quaternions(np.array([decompress_quaternion(int(packed)) for packed in values[:, 0]]))


@dataclass(frozen=True)
class _Source:
    pattern: str  # of a name, in lower case with `_` for a dot; {} stands for each part
    parts: Sequence[str]
    to_radians: Callable[[Array], Array] = _radians  # gives ZYX Euler angles, right-handed


_TILT, _EULER, _QUATERNION = ("roll", "pitch"), ("roll", "pitch", "yaw"), ("qx", "qy", "qz", "qw")
_WANTED = "(cmd|command|sp|setpoint|des|desired|ref|target)"
# In each table the first source that the log holds, and that is not constant, is taken.
_SETPOINTS = (
    _Source("(.*_)?controller_{}", _TILT, _onboard_angles),
    _Source("(.*_)?ctrllee_rpyd{}", "xy"),
    _Source("(.*_)?ctrltarget_{}", _TILT, _onboard_angles),
    _Source(f"{_WANTED}_{{0}}|{{0}}_{_WANTED}", _TILT, _plain_angles),
)
_ONBOARD_ATTITUDES = (
    _Source("(.*_)?stateestimate_{}", _EULER, _onboard_angles),
    _Source("(.*_)?stabilizer_{}", _EULER, _onboard_angles),
    _Source("(.*_)?ctrllee_rpy{}", "xyz"),
    _Source("(.*_)?stateestimate_{}", _QUATERNION, _quaternions),
    _Source("(.*_)?stateestimatez_{}", ["quat"], _compressed),
)
_OUTSIDE_ATTITUDES = (
    _Source("{}", _EULER, _plain_angles),
    _Source("(locsrv_)?{}", _QUATERNION, _quaternions),
)
_TILTS_ALONE = (
    _Source("(.*_)?(stateestimate|stabilizer)_{}", _TILT, _onboard_angles),
    _Source("{}", _TILT, _plain_angles),
)
_ATTITUDES = _ONBOARD_ATTITUDES + _OUTSIDE_ATTITUDES + _TILTS_ALONE
_THRUSTS = tuple(
    _Source(pattern, [""])
    for pattern in (
        "(.*_)?controller_(cmd_thrust|actuatorthrust)",
        "(.*_)?ctrllee_thrustsi",
        "(.*_)?(stabilizer|ctrltarget)_thrust",
        f"({_WANTED}_)?thrust(_{_WANTED})?",
    )
)
_NEEDED = {
    "setpoints of roll and pitch": "controller.roll and .pitch, ctrltarget.roll and .pitch, or roll_cmd and pitch_cmd",
    "measured attitude": "stateEstimate.roll and .pitch, a quaternion, or roll and pitch",
}


@dataclass(frozen=True)
class _Found:
    names: list[str]
    t: Array
    values: Array


def read_recording(
    path: Path, vehicle: Vehicle, firmware: str = DEFAULT_FIRMWARE, choice: Choice | None = None
) -> Recording:
    """Setpoints and attitude are needed. Without thrust, position and yaw, the forces are left as NaN."""
    known, choice = format_of(path), choice or Choice()
    if known.signals is None:
        advice = "`identify` reads our own logs, uSD logs and tables with a row of column names"
        raise InputError(f"it is {known.name}, which gives no setpoints of roll and pitch; {advice}")
    refuse_unused(path, known.name, choice.given() - known.takes)
    signals = known.signals(path, choice)
    setpoints = _find(signals, _SETPOINTS)
    attitude = _find(signals, _ATTITUDES)
    if setpoints is None or attitude is None:
        for name, sources in zip(_NEEDED, (_SETPOINTS, _ATTITUDES), strict=True):
            if _find(signals, sources) is None and (names := next(_named(signals, sources), None)):
                cause = "as when another controller flew" if sources is _SETPOINTS else "so they show no flight"
                raise InputError(f"its {name}, {' and '.join(names[1])}, never change, {cause}; log {_NEEDED[name]}")
        missing = [
            f"{name} (such as {_NEEDED[name]})"
            for name, f in zip(_NEEDED, (setpoints, attitude), strict=True)
            if f is None
        ]
        reads = "`identify` reads our own logs, and uSD logs and tables that hold setpoints and attitude"
        raise InputError(f"it holds no {' and no '.join(missing)}; {reads}")
    thrust, position = _find(signals, _THRUSTS), _find_position(signals, choice)
    heading = _find(signals, _OUTSIDE_ATTITUDES + _ONBOARD_ATTITUDES)  # mocap's shares its frame with the position
    zero = float(setpoints.t[0])
    t = even_times(setpoints.t - zero)

    def on_clock(found: _Found | None, width: int) -> Array:
        return np.full((len(t), width), np.nan) if found is None else resample(found.t - zero, found.values, t)

    up = np.full((len(t), 3), np.nan)
    if heading is not None:
        angles = resample(heading.t - zero, np.unwrap(heading.values, axis=0), t)
        up = Rotation.from_euler("xyz", angles).as_matrix()[:, :, 2]
    force, saturated = on_clock(thrust, 1)[:, 0], np.zeros(len(t), dtype=bool)
    notes = [f"Setpoints: {', '.join(setpoints.names)}. Attitude: {', '.join(attitude.names)}."]
    if thrust is not None and force.max() > _LARGEST_FORCE:
        saturated = force > 0.999 * FULL_SCALE
        release = tuple(map(int, firmware.split(".")))
        protocol = 9 + (release >= (2025, 9))  # the CRTP version; later ones have the scale that their tag says
        force = force / FULL_SCALE * full_scale_force(vehicle, firmware, protocol)
        notes.append(f"{thrust.names[0]} was read on the thrust scale of firmware {firmware}; see --firmware.")
    if lacking := [name for name, found in (("thrust", thrust), ("position", position), ("yaw", heading)) if not found]:
        notes.append(f"The log holds no {' and no '.join(lacking)}, so thrust and drag cannot be fitted.")
    if "ctrllee" in setpoints.names[0].lower():
        notes.append("The Lee controller flew this. cfsafe flies on the firmware's PID, whose lag and gain differ.")
    tilt = on_clock(attitude, 2)[:, :2]
    return Recording(t, on_clock(setpoints, 2), force, tilt, up, on_clock(position, 3), saturated, notes=tuple(notes))


def _named(signals: Signals, sources: Sequence[_Source]) -> Iterator[tuple[_Source, list[str]]]:
    plain = {
        re.sub(r"[. ]", "_", split_unit(name)[0]).removesuffix("_deg").removesuffix("_rad"): name for name in signals
    }
    for source in sources:
        matches = [
            [plain[key] for key in plain if re.fullmatch(source.pattern.format(part), key)] for part in source.parts
        ]
        if all(matches):
            yield source, [names[0] for names in matches]


def _find(signals: Signals, sources: Sequence[_Source]) -> _Found | None:
    for source, names in _named(signals, sources):
        if found := _gather(signals, names):
            return _Found(found.names, found.t, source.to_radians(found.values))
    return None


def _find_position(signals: Signals, choice: Choice) -> _Found | None:
    names = list(signals)
    given = [find_column(names, name) for name in choice.position_columns]
    for columns in (
        [given] if given else [each.columns for each in sorted(position_columns(names), key=attrgetter("rank"))]
    ):
        if found := _gather(signals, [names[column] for column in columns]):
            unit = length_unit(found.names[0]) or ("mm" if np.median(np.abs(found.values).max(axis=1)) > 30 else "m")
            return _Found(found.names, found.t, found.values * LENGTHS.get(unit, np.nan))
    return None


def _gather(signals: Signals, names: list[str]) -> _Found | None:
    """The rows in which all are known. None if they never change, as the setpoints of a controller that is not used."""
    (t, first), *others = (signals[name]() for name in names)
    if any(len(values) != len(t) for _, values in others):
        return None
    values = np.column_stack([first, *(values for _, values in others)])
    known = np.isfinite(t) & (np.abs(values) < 1e10).all(axis=1)
    return _Found(names, t[known], values[known]) if known.any() and np.ptp(values[known], axis=0).any() else None
