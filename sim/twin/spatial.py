"""Vectors and quaternions for the twin's kernels. A quaternion is (x, y, z, w), and turns body into world.

They are kept apart from the ground side's on purpose: a mistake that both shared would cancel in simulation.
"""

import math

from cfsafe.flight.compiled import Record, kernel
from cfsafe.flight.vectors import Quaternion, Vec3

GRAVITY = 9.81  # m/s²
UP = (0.0, 0.0, 1.0)
AXES = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
LEVEL = (0.0, 0.0, 0.0, 1.0)  # the attitude of a level drone that faces along x

_TINY_ANGLE = 1e-30  # rad, which keeps a rotation of zero from dividing by zero


@kernel
def as_vector(field: Record) -> Vec3:
    """The first three numbers of an array."""
    return field[0], field[1], field[2]


@kernel
def as_quaternion(field: Record) -> Quaternion:
    """The first four numbers of an array."""
    return field[0], field[1], field[2], field[3]


@kernel
def store(field: Record, values: tuple[float, ...]) -> None:
    """Write a tuple into an array."""
    for index in range(len(values)):
        field[index] = values[index]


@kernel
def add_scaled(a: Vec3, b: Vec3, scale: float) -> Vec3:
    """a + scale · b"""
    return a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2]


@kernel
def add(a: Vec3, b: Vec3) -> Vec3:
    return add_scaled(a, b, 1.0)


@kernel
def subtract(a: Vec3, b: Vec3) -> Vec3:
    return add_scaled(a, b, -1.0)


@kernel
def scaled(a: Vec3, scale: float) -> Vec3:
    return scale * a[0], scale * a[1], scale * a[2]


@kernel
def dot(a: Vec3, b: Vec3) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def norm(a: Vec3) -> float:
    return math.sqrt(dot(a, a))


@kernel
def cross(a: Vec3, b: Vec3) -> Vec3:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def clamp(value: float, limit: float) -> float:
    """The value, held between −limit and limit. NaN stays NaN."""
    if value > limit:
        return limit
    if value < -limit:
        return -limit
    return value


@kernel
def conjugate(q: Quaternion) -> Quaternion:
    """The opposite rotation."""
    x, y, z, w = q
    return -x, -y, -z, w


@kernel
def to_world(attitude: Quaternion, v: Vec3) -> Vec3:
    """A vector of the body frame, in the world frame: v + w t + u × t, where u = (x, y, z) and t = 2 u × v."""
    x, y, z, w = attitude
    tx, ty, tz = scaled(cross((x, y, z), v), 2.0)
    return v[0] + w * tx + y * tz - z * ty, v[1] + w * ty + z * tx - x * tz, v[2] + w * tz + x * ty - y * tx


@kernel
def to_body(attitude: Quaternion, v: Vec3) -> Vec3:
    """A vector of the world frame, in the body frame."""
    return to_world(conjugate(attitude), v)


@kernel
def quaternion_product(p: Quaternion, q: Quaternion) -> Quaternion:
    """Hamilton's product: the rotation q, in the frame that p leads to."""
    px, py, pz, pw = p
    qx, qy, qz, qw = q
    return (
        pw * qx + px * qw + py * qz - pz * qy,
        pw * qy - px * qz + py * qw + pz * qx,
        pw * qz + px * qy - py * qx + pz * qw,
        pw * qw - px * qx - py * qy - pz * qz,
    )


@kernel
def normalised(q: Quaternion) -> Quaternion:
    x, y, z, w = q
    size = math.sqrt(x * x + y * y + z * z + w * w)
    return x / size, y / size, z / size, w / size


@kernel
def rotated_by(attitude: Quaternion, rotation: Vec3) -> Quaternion:
    """The attitude after a rotation vector in its own body frame."""
    angle = norm(rotation) + _TINY_ANGLE
    x, y, z = scaled(rotation, math.sin(angle / 2) / angle)
    return normalised(quaternion_product(attitude, (x, y, z, math.cos(angle / 2))))


@kernel
def euler_angles(attitude: Quaternion) -> Vec3:
    """Right-handed roll, pitch and yaw (ZYX), in rad."""
    x, y, z, w = attitude
    roll = math.atan2(2.0 * (y * z + w * x), 1.0 - 2.0 * (x * x + y * y))
    pitch = math.asin(clamp(2.0 * (w * y - x * z), 1.0))
    yaw = math.atan2(2.0 * (x * y + w * z), 1.0 - 2.0 * (y * y + z * z))
    return roll, pitch, yaw
