"""What the controllers are asked for, and the decoding of the generic setpoint packet."""

import math
import struct
from typing import NamedTuple

from cfsafe.firmware_bridge.crtp import commands
from cfsafe.flight.vectors import ZERO, Vec3
from cfsafe.sim.twin.onboard.compression import decompress_quaternion
from cfsafe.sim.twin.spatial import euler_angles

# The modes of a setpoint. They are plain numbers, since the kernels take those in faster than an enum.
ANGLE = 0
RATE = 1
THRUST = 2
POSITION = 3
VELOCITY = 4  # along the world's axes
BODY_VELOCITY = 5  # forward and to the left, turned by the heading alone
QUATERNION = 6  # an ANGLE that came as a whole attitude, which the firmware counts as another mode


class Setpoint(NamedTuple):
    """A setpoint of any kind. Its three modes tell which of the numbers count, and what they mean."""

    roll: float = 0.0  # ° or °/s
    pitch: float = 0.0  # likewise, nose-up positive
    yaw: float = 0.0  # likewise, anticlockwise
    thrust: float = 0.0  # counts
    target: Vec3 = ZERO  # m or m/s on each axis
    horizontal: int = ANGLE  # ANGLE or RATE of roll and pitch, or POSITION, VELOCITY or BODY_VELOCITY of the target
    vertical: int = THRUST  # THRUST, or POSITION or VELOCITY of the target
    heading: int = RATE  # RATE, ANGLE or QUATERNION

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.roll + self.pitch + self.yaw + sum(self.target))

    def levelled(self) -> "Setpoint":
        """The same thrust or vertical target, without tilt or turn."""
        return Setpoint(thrust=self.thrust, target=(0.0, 0.0, self.target[2]), vertical=self.vertical)


IDLE = Setpoint()

# The CRTP version that brought each kind of generic setpoint.
_FIRST_PROTOCOLS = {
    commands.STOP_SETPOINT: 0,
    commands.OLD_VELOCITY_SETPOINT: 0,
    commands.OLD_Z_DISTANCE_SETPOINT: 0,
    commands.OLD_HOVER_SETPOINT: 0,
    commands.FULL_STATE_SETPOINT: 0,
    commands.POSITION_SETPOINT: 0,
    commands.VELOCITY_SETPOINT: 9,
    commands.Z_DISTANCE_SETPOINT: 9,
    commands.HOVER_SETPOINT: 9,
    commands.MANUAL_SETPOINT: 10,
}
_CLOCKWISE_KINDS = (commands.OLD_VELOCITY_SETPOINT, commands.OLD_Z_DISTANCE_SETPOINT, commands.OLD_HOVER_SETPOINT)
_FOUR_FLOATS = struct.Struct("<x4f")
_FULL_STATE = struct.Struct("<x3h12xI6x")  # the position in mm and the attitude; the PID controller uses no more
_MANUAL = struct.Struct("<x3fH?")


def is_known_generic(payload: bytes, protocol: int) -> bool:
    """Whether a firmware of that CRTP version knows this kind of generic setpoint."""
    return _FIRST_PROTOCOLS.get(payload[0], math.inf) <= protocol


def decode_generic(payload: bytes) -> Setpoint:
    """Decode a generic setpoint of a known kind. Raises struct.error if it is too short."""
    turn_sign = -1.0 if payload[0] in _CLOCKWISE_KINDS else 1.0
    match payload[0]:
        case commands.POSITION_SETPOINT:
            x, y, z, yaw = _FOUR_FLOATS.unpack_from(payload)
            return pose_setpoint((x, y, z), yaw)
        case commands.VELOCITY_SETPOINT | commands.OLD_VELOCITY_SETPOINT:
            vx, vy, vz, yaw_rate = _FOUR_FLOATS.unpack_from(payload)
            return Setpoint(yaw=turn_sign * yaw_rate, target=(vx, vy, vz), horizontal=VELOCITY, vertical=VELOCITY)
        case commands.HOVER_SETPOINT | commands.OLD_HOVER_SETPOINT:
            vx, vy, yaw_rate, z = _FOUR_FLOATS.unpack_from(payload)
            return Setpoint(yaw=turn_sign * yaw_rate, target=(vx, vy, z), horizontal=BODY_VELOCITY, vertical=POSITION)
        case commands.Z_DISTANCE_SETPOINT | commands.OLD_Z_DISTANCE_SETPOINT:
            roll, pitch, yaw_rate, z = _FOUR_FLOATS.unpack_from(payload)
            return Setpoint(roll, pitch, turn_sign * yaw_rate, target=(0.0, 0.0, z), vertical=POSITION)
        case commands.FULL_STATE_SETPOINT:
            x, y, z, attitude = _FULL_STATE.unpack_from(payload)
            yaw = math.degrees(euler_angles(decompress_quaternion(attitude))[2])
            return pose_setpoint((1e-3 * x, 1e-3 * y, 1e-3 * z), yaw)._replace(heading=QUATERNION)
        case commands.MANUAL_SETPOINT:
            roll, pitch, yaw_rate, thrust, is_rate = _MANUAL.unpack_from(payload)
            return Setpoint(roll, pitch, yaw_rate, float(thrust), horizontal=RATE if is_rate else ANGLE)
    return IDLE


def pose_setpoint(position: Vec3, yaw: float) -> Setpoint:
    """The setpoint of a position in m and a heading in °."""
    return Setpoint(yaw=yaw, target=position, horizontal=POSITION, vertical=POSITION, heading=ANGLE)
