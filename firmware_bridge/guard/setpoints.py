"""Decodes streamed setpoints into SI units and right-handed angles."""

import math
import struct
from collections.abc import Mapping
from typing import NamedTuple

from cfsafe.firmware_bridge.guard.paths import FARTHEST, Garbage, require_sane
from cfsafe.firmware_bridge.link.setpoints import MAX_COUNTS
from cfsafe.firmware_bridge.link.telemetry import decompress_quaternion
from cfsafe.flight.vectors import Vec3, heading

Pair = tuple[float, float]
_DEGREE = math.pi / 180
_STOP, _FULL_STATE, _POSITION, _VELOCITY, _Z_DISTANCE, _HOVER, _MANUAL = 0, 6, 7, 8, 9, 10, 11
_OLD = {1: _VELOCITY, 2: _Z_DISTANCE, 5: _HOVER}  # these carry the yaw rate negated
_LEAST_COUNTS, _MIDDLE_COUNTS = 1000, 32767
_STICK_SPEED = 1 / 30  # m/s for each degree, under `flightmode.poshold`


class Streamed(NamedTuple):
    """One of the first three is given, one of the next three, and `yaw` or else its rate."""

    place: Pair | None = None
    velocity: Pair | None = None
    tilt: Pair | None = None  # roll and pitch, as in a Command
    height: float | None = None
    climb: float | None = None
    thrust: float | None = None  # share of the greatest
    yaw: float | None = None
    yaw_rate: float = 0.0
    is_forward: bool = False  # the velocity turns with the heading
    is_rate: tuple[bool, bool] = (False, False)  # of roll and pitch
    derivatives: tuple[Vec3, Vec3] | None = None  # of a full state


def decode_attitude(payload: bytes, parameters: Mapping[str, float]) -> Streamed | None:
    """Under the program's own `flightmode`. None is a stop."""
    roll, nose_up, yaw, counts = struct.unpack("<fffH", payload)
    _require_angles(roll, nose_up, yaw)

    def mode(name: str) -> bool:
        return bool(parameters[f"flightmode.{name}"])

    if counts and mode("posSet") and not mode("poshold"):
        require_sane(roll, nose_up)
        return Streamed(place=(-nose_up, roll), height=counts / 1e3, yaw=_DEGREE * yaw)
    if not counts or (counts < _LEAST_COUNTS and not mode("althold")):
        return None
    wanted = Streamed(yaw=_DEGREE * yaw) if mode("stabModeYaw") else Streamed(yaw_rate=-_DEGREE * yaw)
    if mode("poshold"):
        wanted = wanted._replace(velocity=(_STICK_SPEED * nose_up, _STICK_SPEED * roll))
    else:
        is_rate = not mode("stabModeRoll"), not mode("stabModePitch")
        wanted = wanted._replace(tilt=(_DEGREE * roll, -_DEGREE * nose_up), is_rate=is_rate)
    if mode("althold"):
        return wanted._replace(climb=counts / _MIDDLE_COUNTS - 1.0)
    return wanted._replace(thrust=min(counts / MAX_COUNTS, 1.0))


def decode_generic(payload: bytes) -> Streamed | None:
    """None is a stop, as an unknown type is on the drone. Raises Garbage, or the errors of a wrong length."""
    kind, rest = _OLD.get(payload[0], payload[0]), payload[1:]
    if kind == _FULL_STATE:
        *millimetres, quaternion, _, _, yaw_rate = struct.unpack("<9hI3h", rest)
        x, y, z, vx, vy, vz, ax, ay, az = (value / 1e3 for value in millimetres)
        derivatives = ((vx, vy, vz), (ax, ay, az)) if any(millimetres[3:]) else None
        yaw = heading(decompress_quaternion(quaternion))
        return Streamed((x, y), height=z, yaw=yaw, yaw_rate=yaw_rate / 1e3, derivatives=derivatives)
    if kind == _MANUAL:
        roll, nose_up, turn, counts, is_rate = struct.unpack("<fffH?", rest)
        _require_angles(roll, nose_up, turn)
        tilt, thrust = (_DEGREE * roll, -_DEGREE * nose_up), min(counts / MAX_COUNTS, 1.0)
        return (
            Streamed(tilt=tilt, thrust=thrust, yaw_rate=_DEGREE * turn, is_rate=(is_rate, is_rate)) if counts else None
        )
    if kind not in (_POSITION, _VELOCITY, _Z_DISTANCE, _HOVER):
        return None
    a, b, c, d = struct.unpack("<4f", rest)
    to_rate = -_DEGREE if payload[0] in _OLD else _DEGREE
    if kind in (_POSITION, _VELOCITY):
        require_sane(a, b, c)
        _require_angles(d)
        if kind == _POSITION:
            return Streamed(place=(a, b), height=c, yaw=_DEGREE * d)
        return Streamed(velocity=(a, b), climb=c, yaw_rate=to_rate * d)
    require_sane(a, b, d)
    _require_angles(c)
    if kind == _HOVER:
        return Streamed(velocity=(a, b), height=d, yaw_rate=to_rate * c, is_forward=True)
    return Streamed(tilt=(_DEGREE * a, -_DEGREE * b), height=d, yaw_rate=to_rate * c)


def _require_angles(*degrees: float) -> None:
    if not all(abs(each) <= 360.0 * FARTHEST for each in degrees):
        raise Garbage
