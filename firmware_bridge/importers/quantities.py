"""Finds setpoints, attitude, thrust and position in another tool's log, for identification."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from cfsafe.firmware_bridge.importers import Choice, format_of, refuse_unused
from cfsafe.firmware_bridge.importers.candidate import LARGEST_ROOM, Signals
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
_SATURATED_SHARE = 0.999  # of the full thrust
_LARGEST_RADIANS = 1.5  # no flight tilts by 1.5 rad, and none that is worth fitting stays within 1.5°
_LARGEST_VALUE = 1e10  # beyond this it is garbage


def _onboard_angles(values: Array) -> Array:
    """Converts the firmware's angles, which are in degrees with pitch inverted."""
    return np.radians(values * (1.0, -1.0, 1.0)[: values.shape[1]])


def _radians(values: Array) -> Array:
    return values


def _plain_angles(values: Array) -> Array:
    """Converts angles of an unknown unit, which their size shows."""
    return np.radians(values) if np.percentile(np.abs(values[:, :2]), 99) > _LARGEST_RADIANS else values


def _quaternions(values: Array) -> Array:
    if not (np.abs(np.linalg.norm(values, axis=1) - 1.0) < 0.5).all():
        raise InputError("some of its quaternions are not of length 1")
    return np.asarray(Rotation.from_quat(values).as_euler("xyz"))


def _compressed(values: Array) -> Array:
    return _quaternions(np.array([decompress_quaternion(int(packed)) for packed in values[:, 0]]))


@dataclass(frozen=True)
class _Convention:
    """One way in which a quantity is named and scaled in a log."""

    pattern: str  # of a name, in lower case with `_` for a dot; {} stands for each part
    parts: Sequence[str]
    to_radians: Callable[[Array], Array] = _radians  # gives ZYX Euler angles, right-handed


_TILT = "roll", "pitch"
_EULER = "roll", "pitch", "yaw"
_QUATERNION = "qx", "qy", "qz", "qw"
_SETPOINT_WORD = "(cmd|command|sp|setpoint|des|desired|ref|target)"
# In each table the first convention that the log holds, and that is not constant, is taken.
_SETPOINTS = (
    _Convention("(.*_)?controller_{}", _TILT, _onboard_angles),
    _Convention("(.*_)?ctrllee_rpyd{}", "xy"),
    _Convention("(.*_)?ctrltarget_{}", _TILT, _onboard_angles),
    _Convention(f"{_SETPOINT_WORD}_{{0}}|{{0}}_{_SETPOINT_WORD}", _TILT, _plain_angles),
)
_ONBOARD_ATTITUDES = (
    _Convention("(.*_)?stateestimate_{}", _EULER, _onboard_angles),
    _Convention("(.*_)?stabilizer_{}", _EULER, _onboard_angles),
    _Convention("(.*_)?ctrllee_rpy{}", "xyz"),
    _Convention("(.*_)?stateestimate_{}", _QUATERNION, _quaternions),
    _Convention("(.*_)?stateestimatez_{}", ["quat"], _compressed),
)
_OUTSIDE_ATTITUDES = (
    _Convention("{}", _EULER, _plain_angles),
    _Convention("(locsrv_)?{}", _QUATERNION, _quaternions),
)
_TILTS_ALONE = (
    _Convention("(.*_)?(stateestimate|stabilizer)_{}", _TILT, _onboard_angles),
    _Convention("{}", _TILT, _plain_angles),
)
_ATTITUDES = _ONBOARD_ATTITUDES + _OUTSIDE_ATTITUDES + _TILTS_ALONE
_THRUSTS = tuple(
    _Convention(pattern, [""])
    for pattern in (
        "(.*_)?controller_(cmd_thrust|actuatorthrust)",
        "(.*_)?ctrllee_thrustsi",
        "(.*_)?(stabilizer|ctrltarget)_thrust",
        f"({_SETPOINT_WORD}_)?thrust(_{_SETPOINT_WORD})?",
    )
)


class _Required(NamedTuple):
    """A quantity that identification cannot do without, and the words for a log that lacks it."""

    name: str
    conventions: Sequence[_Convention]
    examples: str
    if_constant: str


_REQUIRED = (
    _Required(
        "setpoints of roll and pitch",
        _SETPOINTS,
        examples="controller.roll and .pitch, ctrltarget.roll and .pitch, or roll_cmd and pitch_cmd",
        if_constant="as when another controller flew",
    ),
    _Required(
        "measured attitude",
        _ATTITUDES,
        examples="stateEstimate.roll and .pitch, a quaternion, or roll and pitch",
        if_constant="so they show no flight",
    ),
)


@dataclass(frozen=True)
class _Series:
    """Some of a log's variables, at the times at which all of them are known."""

    names: list[str]
    t: Array  # (N,) s
    values: Array  # (N, len(names)), until they are converted


def read_recording(
    path: Path, vehicle: Vehicle, firmware: str = DEFAULT_FIRMWARE, choice: Choice | None = None
) -> Recording:
    """Takes a recording for identification from a uSD log or a table.

    Setpoints and attitude are needed. Without thrust, position and yaw, the forces are left as NaN.
    """
    choice = choice or Choice()
    signals = _read_signals(path, choice)
    setpoints = _find(signals, _SETPOINTS)
    attitude = _find(signals, _ATTITUDES)
    if setpoints is None or attitude is None:
        raise InputError(_why_unusable(signals))
    thrust = _find(signals, _THRUSTS)
    position = _find_position(signals, choice)
    with_yaw = _find(signals, _OUTSIDE_ATTITUDES + _ONBOARD_ATTITUDES)  # mocap's shares its frame with the position
    zero = float(setpoints.t[0])
    t = even_times(setpoints.t - zero)

    def resampled(series: _Series | None, width: int) -> Array:
        return np.full((len(t), width), np.nan) if series is None else resample(series.t - zero, series.values, t)

    up = np.full((len(t), 3), np.nan)
    if with_yaw is not None:
        angles = resample(with_yaw.t - zero, np.unwrap(with_yaw.values, axis=0), t)
        up = Rotation.from_euler("xyz", angles).as_matrix()[:, :, 2]

    notes = [f"Setpoints: {', '.join(setpoints.names)}. Attitude: {', '.join(attitude.names)}."]
    force = resampled(thrust, 1)[:, 0]
    saturated = np.zeros(len(t), dtype=bool)
    if thrust is not None and force.max() > _LARGEST_FORCE:
        saturated = force > _SATURATED_SHARE * FULL_SCALE
        force = force / FULL_SCALE * full_scale_force(vehicle, firmware, _crtp_version(firmware))
        notes.append(f"{thrust.names[0]} was read on the thrust scale of firmware {firmware}; see --firmware.")
    optional = {"thrust": thrust, "position": position, "yaw": with_yaw}
    if lacking := [name for name, series in optional.items() if series is None]:
        notes.append(f"The log holds no {' and no '.join(lacking)}, so thrust and drag cannot be fitted.")
    if "ctrllee" in setpoints.names[0].lower():
        notes.append("The Lee controller flew this. cfsafe flies on the firmware's PID, whose lag and gain differ.")
    return Recording(
        t=t,
        commanded=resampled(setpoints, 2),
        thrust=force,
        tilt=resampled(attitude, 2)[:, :2],
        up=up,
        positions=resampled(position, 3),
        saturated=saturated,
        notes=tuple(notes),
    )


def _read_signals(path: Path, choice: Choice) -> Signals:
    known = format_of(path)
    if known.signals is None:
        advice = "`identify` reads our own logs, uSD logs and tables with a row of column names"
        raise InputError(f"it is {known.name}, which gives no setpoints of roll and pitch; {advice}")
    refuse_unused(path, known.name, choice.given() - known.takes)
    return known.signals(path, choice)


def _crtp_version(firmware: str) -> int:
    """The CRTP version that decides a release's thrust scale. Later ones have the scale that their tag says."""
    release = tuple(map(int, firmware.split(".")))
    return 10 if release >= (2025, 9) else 9


def _why_unusable(signals: Signals) -> str:
    """Says which required quantity is constant, or else which are missing."""
    lacking = [required for required in _REQUIRED if _find(signals, required.conventions) is None]
    for required in lacking:
        for _, names in _matches(signals, required.conventions):
            constant = f"its {required.name}, {' and '.join(names)}, never change"
            return f"{constant}, {required.if_constant}; log {required.examples}"
    missing = [f"{required.name} (such as {required.examples})" for required in lacking]
    advice = "`identify` reads our own logs, and uSD logs and tables that hold setpoints and attitude"
    return f"it holds no {' and no '.join(missing)}; {advice}"


def _matches(signals: Signals, conventions: Sequence[_Convention]) -> Iterator[tuple[_Convention, list[str]]]:
    """Yields each convention of which the log has every part, with the log's names for those parts."""
    as_written = {
        re.sub(r"[. ]", "_", split_unit(name)[0]).removesuffix("_deg").removesuffix("_rad"): name for name in signals
    }
    for convention in conventions:
        patterns = [convention.pattern.format(part) for part in convention.parts]
        by_part = [[name for key, name in as_written.items() if re.fullmatch(pattern, key)] for pattern in patterns]
        if all(by_part):
            yield convention, [names[0] for names in by_part]


def _find(signals: Signals, conventions: Sequence[_Convention]) -> _Series | None:
    """The first match that is not constant, converted."""
    for convention, names in _matches(signals, conventions):
        if series := _read_series(signals, names):
            return replace(series, values=convention.to_radians(series.values))
    return None


def _find_position(signals: Signals, choice: Choice) -> _Series | None:
    """The position in metres: that of --columns, or else the best ranked one that is not constant."""
    names = list(signals)
    if choice.position_columns:
        options = [tuple(find_column(names, name) for name in choice.position_columns)]
    else:
        options = [axes.columns for axes in sorted(position_columns(names), key=attrgetter("rank"))]
    for columns in options:
        if series := _read_series(signals, [names[column] for column in columns]):
            unit_by_size = "mm" if np.median(np.abs(series.values).max(axis=1)) > LARGEST_ROOM else "m"
            unit = length_unit(series.names[0]) or unit_by_size
            return replace(series, values=series.values * LENGTHS.get(unit, np.nan))
    return None


def _read_series(signals: Signals, names: list[str]) -> _Series | None:
    """Reads these variables. None if they never change, as the setpoints of a controller that is not used."""
    times, columns = zip(*(signals[name]() for name in names), strict=True)
    t = times[0]
    if any(len(column) != len(t) for column in columns):
        return None
    values = np.column_stack(columns)
    is_known = np.isfinite(t) & (np.abs(values) < _LARGEST_VALUE).all(axis=1)
    if not is_known.any() or not np.ptp(values[is_known], axis=0).any():
        return None
    return _Series(names, t[is_known], values[is_known])
