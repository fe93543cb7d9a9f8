"""Vectors and quaternions (x, y, z, w) for the kernels."""

import math

from cfsafe.flight.compiled import Record, kernel
from cfsafe.flight.vectors import Quaternion, Vec3

GRAVITY = 9.81  # m/s²
UP = (0.0, 0.0, 1.0)
LEVEL = (0.0, 0.0, 0.0, 1.0)


@kernel
def as_vector(field: Record) -> Vec3:
    return field[0], field[1], field[2]


@kernel
def as_quaternion(field: Record) -> Quaternion:
    return field[0], field[1], field[2], field[3]


@kernel
def store(field: Record, values: tuple[float, ...]) -> None:
    for index in range(len(values)):
        field[index] = values[index]


@kernel
def add_scaled(a: Vec3, b: Vec3, scale: float) -> Vec3:
    """a + scale · b"""
    return a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2]


@kernel
def scaled(a: Vec3, scale: float) -> Vec3:
    return scale * a[0], scale * a[1], scale * a[2]


@kernel
def dot(a: Vec3, b: Vec3) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Vec3, b: Vec3) -> Vec3:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def clamp(value: float, limit: float) -> float:
    return limit if value > limit else -limit if value < -limit else value


@kernel
def to_world(attitude: Quaternion, v: Vec3) -> Vec3:
    x, y, z, w = attitude
    a, b, c = 2.0 * (y * v[2] - z * v[1]), 2.0 * (z * v[0] - x * v[2]), 2.0 * (x * v[1] - y * v[0])
    return v[0] + w * a + y * c - z * b, v[1] + w * b + z * a - x * c, v[2] + w * c + x * b - y * a


@kernel
def to_body(attitude: Quaternion, v: Vec3) -> Vec3:
    x, y, z, w = attitude
    return to_world((-x, -y, -z, w), v)


@kernel
def quaternion_product(p: Quaternion, q: Quaternion) -> Quaternion:
    (a, b, c, d), (x, y, z, w) = p, q
    return (
        d * x + a * w + b * z - c * y,
        d * y - a * z + b * w + c * x,
        d * z + a * y - b * x + c * w,
        d * w - a * x - b * y - c * z,
    )


@kernel
def normalised(q: Quaternion) -> Quaternion:
    x, y, z, w = q
    size = math.sqrt(x * x + y * y + z * z + w * w)
    return x / size, y / size, z / size, w / size


@kernel
def rotated_by(attitude: Quaternion, turn: Vec3) -> Quaternion:
    """The attitude after a rotation vector in its own body frame."""
    x, y, z = turn
    angle = math.sqrt(x * x + y * y + z * z) + 1e-30
    share = math.sin(angle / 2) / angle
    return normalised(quaternion_product(attitude, (share * x, share * y, share * z, math.cos(angle / 2))))


@kernel
def euler_angles(attitude: Quaternion) -> Vec3:
    """Right-handed roll, pitch and yaw."""
    x, y, z, w = attitude
    return (
        math.atan2(2.0 * (y * z + w * x), 1.0 - 2.0 * (x * x + y * y)),
        math.asin(clamp(2.0 * (w * y - x * z), 1.0)),
        math.atan2(2.0 * (x * y + w * z), 1.0 - 2.0 * (y * y + z * z)),
    )
