"""The planner's piecewise polynomials: those that it fits itself, and those that a client uploads.

A pose is x, y and z in m, and the yaw in rad. A state has three rows: a pose, its velocity and its acceleration.
"""

import bisect
import itertools
import math
import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from cfsafe.flight.vectors import Array

YAW = 3  # its place in a pose
_POSE_SIZE = 4
_TERMS = 8  # of a polynomial of the seventh degree
_POWERS = np.arange(_TERMS)[:, None]
_SHORTEST_MOVE = 1e-3  # s; a move without duration is a step

# From a polynomial's coefficients to its value and first three derivatives, at 0 and then at 1.
_END_CONDITIONS = np.array(
    [polynomial.polyval(end, polynomial.polyder(np.eye(_TERMS), order)) for end in (0.0, 1.0) for order in range(4)]
)

_PLAIN_PIECE = struct.Struct(f"<{_POSE_SIZE * _TERMS}ff")  # each axis's coefficients in seconds, and the duration
_COMPRESSED_POSE = struct.Struct("<4h")
_COMPRESSED_HEAD = struct.Struct("<BH")  # two bits for each axis, and the duration in ms
_CONTROL_POINT_COUNTS = (0, 1, 3, 7)  # by those two bits
_COMPRESSED_SCALE = np.array([1e-3, 1e-3, 1e-3, math.radians(0.1)])  # m and rad for each count


class Piece(NamedTuple):
    """One polynomial for each axis of the pose, in a time that runs from 0 to 1."""

    duration: float  # s
    coefficients: Array  # a row for each power, the constant first, and a column for each axis

    def reversed(self) -> "Piece":
        """The same curve from its end to its start, by putting 1 − u for u."""
        substitution = [[(-1) ** row * math.comb(power, row) for power in range(_TERMS)] for row in range(_TERMS)]
        return Piece(self.duration, np.array(substitution) @ self.coefficients)

    def moved(self, turn: float, shift: Array) -> "Piece":
        """The curve turned by that angle about the z axis, heading included, and then shifted by x, y and z."""
        rotation = np.eye(_POSE_SIZE)
        rotation[:2, :2] = [[math.cos(turn), -math.sin(turn)], [math.sin(turn), math.cos(turn)]]
        coefficients = self.coefficients @ rotation.T
        coefficients[0] += [*shift, turn]
        return Piece(self.duration, coefficients)


class Trajectory:
    """Pieces that are flown one after another. After the last, it rests at that one's end."""

    def __init__(self, pieces: Sequence[Piece], began_at: float) -> None:
        self._pieces = pieces
        *self._starts, self.ends_at = itertools.accumulate((piece.duration for piece in pieces), initial=began_at)

    @np.errstate(all="ignore")  # as on the drone, what is not finite goes on to the controller
    def derivative(self, now: float, order: int) -> Array:
        """The pose at that time for an order of 0, its velocity for 1, and its acceleration for 2."""
        if now >= self.ends_at and order > 0:
            return np.zeros(_POSE_SIZE)
        index = bisect.bisect_right(self._starts, now) - 1
        duration, coefficients = self._pieces[index]
        progress = min((now - self._starts[index]) / duration, 1.0)
        return np.asarray(polynomial.polyval(progress, polynomial.polyder(coefficients, order, 1.0 / duration)))


def resting(pose: Array) -> Array:
    """The state of standing still at a pose."""
    state = np.zeros((3, _POSE_SIZE))
    state[0] = pose
    return state


def smooth_piece(start: Array, end: Array, duration: float) -> Piece:
    """The polynomial that joins two states, and has no jerk at either."""
    duration = max(duration, _SHORTEST_MOVE)
    conditions = np.zeros((2, 4, _POSE_SIZE))
    conditions[:, :3] = np.array([start, end]) * duration ** _POWERS[:3]
    return Piece(duration, np.linalg.solve(_END_CONDITIONS, conditions.reshape(_TERMS, _POSE_SIZE)))


def straight_piece(start: Array, end: Array, duration: float) -> Piece:
    """The line from one pose to another, at constant velocity."""
    coefficients = np.zeros((_TERMS, _POSE_SIZE))
    coefficients[0] = start
    coefficients[1] = end - start
    return Piece(max(duration, _SHORTEST_MOVE), coefficients)


def spiral_piece(
    start: Array, outward: float, turn: float, radii: tuple[float, float], climb: float, duration: float
) -> Piece:
    """The one polynomial that the firmware fits to both ends of a spiral, along which the heading turns too.

    The pose `start` lies in the direction `outward` from the axis. That and `turn` are anticlockwise, in rad.
    """
    duration = max(duration, _SHORTEST_MOVE)
    turn_rate = turn / duration
    growth_rate = (radii[1] - radii[0]) / duration
    axis = start[:2] - radii[0] * np.array([np.cos(outward), np.sin(outward)])
    ends = []
    for progress, radius in enumerate(radii):
        direction = outward + progress * turn
        radial = np.array([np.cos(direction), np.sin(direction)])
        tangential = np.array([-radial[1], radial[0]])
        state = np.zeros((3, _POSE_SIZE))
        state[0, :2] = axis + radius * radial
        state[1, :2] = growth_rate * radial + turn_rate * radius * tangential
        state[2, :2] = 2.0 * growth_rate * turn_rate * tangential - turn_rate**2 * radius * radial
        state[0, 2:] = start[2:] + progress * np.array([climb, turn])
        state[1, 2:] = climb / duration, turn_rate
        ends.append(state)
    return smooth_piece(ends[0], ends[1], duration)


def read_plain(memory: bytes, offset: int, count: int) -> list[Piece]:
    """Read so many pieces of 32-bit coefficients. Raises struct.error if they reach past the memory's end."""
    pieces = []
    for index in range(count):
        *numbers, duration = _PLAIN_PIECE.unpack_from(memory, offset + index * _PLAIN_PIECE.size)
        if duration != 0.0:
            pieces.append(Piece(duration, np.reshape(numbers, (_POSE_SIZE, _TERMS)).T * duration**_POWERS))
    return pieces


def read_compressed(memory: bytes, offset: int) -> list[Piece]:
    """Read Bézier curves up to one without duration. Raises struct.error if they reach past the memory's end.

    As on the drone, that is the only end, so what a longer upload has left behind is flown too.
    """
    last_pose = list(_COMPRESSED_POSE.unpack_from(memory, offset))
    offset += _COMPRESSED_POSE.size
    pieces: list[Piece] = []
    while True:
        codes, duration_ms = _COMPRESSED_HEAD.unpack_from(memory, offset)
        offset += _COMPRESSED_HEAD.size
        if duration_ms == 0:
            return pieces
        columns = []
        for axis in range(_POSE_SIZE):
            points = struct.Struct(f"<{_CONTROL_POINT_COUNTS[codes >> 2 * axis & 0b11]}h")
            control_points = [last_pose[axis], *points.unpack_from(memory, offset)]
            offset += points.size
            last_pose[axis] = control_points[-1]
            columns.append(_bezier_coefficients(control_points))
        pieces.append(Piece(1e-3 * duration_ms, np.column_stack(columns) * _COMPRESSED_SCALE))


def _bezier_coefficients(control_points: Sequence[int]) -> Array:
    """Sum the Bernstein polynomials C(n, k) uᵏ (1 − u)ⁿ⁻ᵏ, each weighted by its control point."""
    degree = len(control_points) - 1
    coefficients = np.zeros(_TERMS)
    for k, point in enumerate(control_points):
        coefficients[k : degree + 1] += point * math.comb(degree, k) * polynomial.polypow([1.0, -1.0], degree - k)
    return coefficients
