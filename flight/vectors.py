"""Vectors and quaternions as tuples of floats, for Python and for compiled code alike."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from cfsafe.flight.compiled import Record, kernel

Array = NDArray[np.float64]
Vec3 = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]  # x, y, z, w; body to world

GRAVITY = 9.81  # m/s²
ZERO: Vec3 = (0.0, 0.0, 0.0)
UNKNOWN: Vec3 = (math.nan, math.nan, math.nan)


@kernel
def add(a: Vec3, b: Vec3, scale: float = 1.0) -> Vec3:
    """Return a + scale·b."""
    return a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2]


@kernel
def subtract(a: Vec3, b: Vec3) -> Vec3:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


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
def length(a: Vec3) -> float:
    return math.sqrt(dot(a, a))


@kernel
def wrapped(angle: float) -> float:
    """The same angle, from −π to π."""
    return (angle + math.pi) % (2.0 * math.pi) - math.pi


@kernel
def vector_of(field: Record) -> Vec3:
    """The first three numbers of an array."""
    return field[0], field[1], field[2]


@kernel
def quaternion_of(field: Record) -> Quaternion:
    """The first four numbers of an array."""
    return field[0], field[1], field[2], field[3]


@kernel
def store(field: Record, values: tuple[float, ...]) -> None:
    """Writes a tuple into an array."""
    for index in range(len(values)):
        field[index] = values[index]


@kernel
def limited(a: Vec3, longest: float) -> Vec3:
    """Shorten a to at most `longest`, keeping its direction."""
    norm = math.hypot(math.hypot(a[0], a[1]), a[2])  # unlike `length`, this cannot overflow
    return a if norm <= longest else scaled(a, longest / norm)


@kernel
def clamped(value: float, low: float, high: float) -> float:
    """The nearest value from `low` to `high`. NaN stays NaN."""
    return low if value < low else high if value > high else value


def as_text(point: Iterable[float], digits: int = 2) -> str:
    """For a message. Adding 0 turns -0.00 into 0.00."""
    return "(" + ", ".join(f"{round(value, digits) + 0.0:.{digits}f}" for value in point) + ")"


@kernel
def heading(q: Quaternion) -> float:
    """ZYX yaw in rad."""
    x, y, z, w = q
    return math.atan2(2.0 * (w * z + x * y), 1.0 - 2.0 * (y * y + z * z))


@kernel
def body_up(q: Quaternion) -> Vec3:
    """The body's z axis, along which the rotors push, in the world frame."""
    x, y, z, w = q
    return 2.0 * (x * z + w * y), 2.0 * (y * z - w * x), 1.0 - 2.0 * (x * x + y * y)


def euler_angles(q: Quaternion) -> Vec3:
    """Roll, pitch and yaw (ZYX) in rad."""
    x, y, z, w = q
    roll, pitch = math.atan2(2.0 * (w * x + y * z), body_up(q)[2]), math.asin(clamped(2.0 * (w * y - x * z), -1.0, 1.0))
    return roll, pitch, heading(q)


@kernel
def product(a: Quaternion, b: Quaternion) -> Quaternion:
    """The turn b, in the frame that a leads to. The result has length 1, so that rounding does not add up."""
    (ax, ay, az, aw), (bx, by, bz, bw) = a, b
    x, y = aw * bx + ax * bw + ay * bz - az * by, aw * by + ay * bw + az * bx - ax * bz
    z, w = aw * bz + az * bw + ax * by - ay * bx, aw * bw - ax * bx - ay * by - az * bz
    size = math.sqrt(x * x + y * y + z * z + w * w) or 1.0
    return x / size, y / size, z / size, w / size


@kernel
def rotation(turn: Vec3) -> Quaternion:
    """From an axis whose length is the angle."""
    angle = length(turn)
    share = math.sin(0.5 * angle) / angle if angle else 0.0
    return share * turn[0], share * turn[1], share * turn[2], math.cos(0.5 * angle)


@kernel
def between(a: Quaternion, b: Quaternion) -> Vec3:
    """The shortest turn from a to b, in a's frame, as an axis whose length is the angle."""
    x, y, z, w = product((-a[0], -a[1], -a[2], a[3]), b)
    sine = length((x, y, z))
    return scaled((x, y, z), math.copysign(2.0, w) * math.atan2(sine, abs(w)) / sine) if sine else ZERO


@kernel
def rotated(q: Quaternion, v: Vec3) -> Vec3:
    """From the body's frame to the world's."""
    (x, y, z, w), (a, b, c) = q, v
    d, e, f = 2.0 * (y * c - z * b), 2.0 * (z * a - x * c), 2.0 * (x * b - y * a)
    return a + w * d + y * f - z * e, b + w * e + z * d - x * f, c + w * f + x * e - y * d
