"""Decodes streamed setpoints into SI units and right-handed angles."""

import math
import struct
from collections.abc import Mapping
from typing import NamedTuple

from cfsafe.firmware_bridge.guard.paths import MAX_MAGNITUDE, InvalidCommand, require_in_range
from cfsafe.firmware_bridge.link.setpoints import MAX_COUNTS
from cfsafe.firmware_bridge.link.telemetry import decompress_quaternion
from cfsafe.flight.vectors import Vec3, heading

Pair = tuple[float, float]

# Types of the generic setpoint.
_FULL_STATE = 6
_POSITION = 7
_VELOCITY = 8
_Z_DISTANCE = 9
_HOVER = 10
_MANUAL = 11
_NEWER_TYPES = {1: _VELOCITY, 2: _Z_DISTANCE, 5: _HOVER}  # by the old type, which carries the yaw rate negated

_DEGREE = math.pi / 180  # rad
_MAX_DEGREES = 360.0 * MAX_MAGNITUDE  # ° or °/s
_MIN_COUNTS = 1000  # of thrust; less is a stop
_HOLDING_COUNTS = 32767  # keep the height under `flightmode.althold`; twice as many climb at 1 m/s
_STICK_SPEED = 1 / 30  # m/s for each degree, under `flightmode.poshold`


class StreamedSetpoint(NamedTuple):
    """A setpoint of any type. It has one horizontal command, one vertical command, and `yaw` or else its rate."""

    # Horizontal.
    position: Pair | None = None
    velocity: Pair | None = None
    tilt: Pair | None = None  # roll and pitch, as in a Command
    # Vertical.
    height: float | None = None
    climb: float | None = None  # m/s
    thrust: float | None = None  # share of the greatest

    yaw: float | None = None
    yaw_rate: float = 0.0
    is_body_velocity: bool = False  # `velocity` turns with the heading
    tilt_is_rate: tuple[bool, bool] = (False, False)  # for roll and for pitch
    derivatives: tuple[Vec3, Vec3] | None = None  # the velocity and the acceleration of a full state


def decode_attitude(payload: bytes, parameters: Mapping[str, float]) -> StreamedSetpoint | None:
    """Decodes an attitude setpoint, whose meaning depends on the program's `flightmode`. None is a stop."""
    roll, nose_up, yaw, counts = struct.unpack("<fffH", payload)
    _require_angles(roll, nose_up, yaw)

    def is_set(name: str) -> bool:
        return bool(parameters[f"flightmode.{name}"])

    if counts and is_set("posSet") and not is_set("poshold"):  # the fields hold metres, and the height in mm
        require_in_range(roll, nose_up)
        return StreamedSetpoint(position=(-nose_up, roll), height=counts / 1e3, yaw=_DEGREE * yaw)
    if not counts or (counts < _MIN_COUNTS and not is_set("althold")):
        return None
    if is_set("stabModeYaw"):
        setpoint = StreamedSetpoint(yaw=_DEGREE * yaw)
    else:
        setpoint = StreamedSetpoint(yaw_rate=-_DEGREE * yaw)
    if is_set("poshold"):
        setpoint = setpoint._replace(velocity=(_STICK_SPEED * nose_up, _STICK_SPEED * roll))
    else:
        tilt_is_rate = (not is_set("stabModeRoll"), not is_set("stabModePitch"))
        setpoint = setpoint._replace(tilt=_tilt(roll, nose_up), tilt_is_rate=tilt_is_rate)
    if is_set("althold"):
        return setpoint._replace(climb=counts / _HOLDING_COUNTS - 1.0)
    return setpoint._replace(thrust=_thrust_share(counts))


def decode_generic(payload: bytes) -> StreamedSetpoint | None:
    """Decodes a generic setpoint. None is a stop, as an unknown type is on the drone.

    Raises InvalidCommand, or the errors of a wrong length.
    """
    is_old = payload[0] in _NEWER_TYPES
    kind = _NEWER_TYPES.get(payload[0], payload[0])
    fields = payload[1:]
    yaw_rate_unit = -_DEGREE if is_old else _DEGREE
    if kind == _FULL_STATE:
        return _decode_full_state(fields)
    if kind == _MANUAL:
        return _decode_manual(fields)
    if kind == _POSITION:
        x, y, z, yaw = struct.unpack("<4f", fields)
        require_in_range(x, y, z)
        _require_angles(yaw)
        return StreamedSetpoint(position=(x, y), height=z, yaw=_DEGREE * yaw)
    if kind == _VELOCITY:
        vx, vy, vz, yaw_rate = struct.unpack("<4f", fields)
        require_in_range(vx, vy, vz)
        _require_angles(yaw_rate)
        return StreamedSetpoint(velocity=(vx, vy), climb=vz, yaw_rate=yaw_rate_unit * yaw_rate)
    if kind == _HOVER:
        vx, vy, yaw_rate, z = struct.unpack("<4f", fields)
        require_in_range(vx, vy, z)
        _require_angles(yaw_rate)
        return StreamedSetpoint(velocity=(vx, vy), height=z, yaw_rate=yaw_rate_unit * yaw_rate, is_body_velocity=True)
    if kind == _Z_DISTANCE:
        roll, nose_up, yaw_rate, z = struct.unpack("<4f", fields)
        require_in_range(roll, nose_up, z)
        _require_angles(yaw_rate)
        return StreamedSetpoint(tilt=_tilt(roll, nose_up), height=z, yaw_rate=yaw_rate_unit * yaw_rate)
    return None


def _decode_full_state(fields: bytes) -> StreamedSetpoint:
    *millimetres, quaternion, _, _, yaw_rate = struct.unpack("<9hI3h", fields)  # the rates are in mrad/s
    x, y, z, vx, vy, vz, ax, ay, az = (value / 1e3 for value in millimetres)
    velocity = (vx, vy, vz)
    acceleration = (ax, ay, az)
    return StreamedSetpoint(
        position=(x, y),
        height=z,
        yaw=heading(decompress_quaternion(quaternion)),
        yaw_rate=yaw_rate / 1e3,
        derivatives=(velocity, acceleration) if any(velocity) or any(acceleration) else None,
    )


def _decode_manual(fields: bytes) -> StreamedSetpoint | None:
    roll, nose_up, yaw_rate, counts, is_rate = struct.unpack("<fffH?", fields)
    _require_angles(roll, nose_up, yaw_rate)
    if not counts:
        return None
    return StreamedSetpoint(
        tilt=_tilt(roll, nose_up),
        thrust=_thrust_share(counts),
        yaw_rate=_DEGREE * yaw_rate,
        tilt_is_rate=(is_rate, is_rate),
    )


def _tilt(roll: float, nose_up: float) -> Pair:
    """Turns the firmware's degrees into right-handed radians, in which a positive pitch drops the nose."""
    return _DEGREE * roll, -_DEGREE * nose_up


def _thrust_share(counts: int) -> float:
    return min(counts / MAX_COUNTS, 1.0)


def _require_angles(*degrees: float) -> None:
    if not all(abs(angle) <= _MAX_DEGREES for angle in degrees):
        raise InvalidCommand
