"""Shapes as the filter sees them: a distance and its derivatives. They know nothing of barriers.

The vehicle follows ȧ = (u + d - a)/τ per axis. For a distance D the barrier is put on g = D + τḊ, which
has relative degree 2 in u; while g ≥ 0, D ≥ 0 follows.
"""

import math
from collections.abc import Sequence

import numpy as np

from flight.records import Situation
from flight.scene import Arena, Cylinder, Sphere
from flight.vectors import ZERO, Vec3, add, dot, subtract

# The outward unit normal, g, ġ, and what curvature and the shape's motion add to g̈.
Gap = tuple[float, float, float, float, float, float]

_MANY_SPHERES = 40  # above this one matrix product beats a Python loop


def ball_gap(offset: Vec3, velocity: Vec3, acceleration: Vec3 | None, radius: float, lag: float) -> Gap:
    """Of a point at `offset` from a ball's centre, with velocity and acceleration relative to it."""
    x, y, z = offset
    vx, vy, vz = velocity
    distance = math.sqrt(x * x + y * y + z * z)
    nx, ny, nz = (x / distance, y / distance, z / distance) if distance > 1e-9 else (1.0, 0.0, 0.0)
    rate = nx * vx + ny * vy + nz * vz
    lever = distance if distance > radius else radius  # finite at the centre; understates the turn's help
    turning = (vx * vx + vy * vy + vz * vz - rate * rate) / lever
    gap = distance - radius + lag * rate
    if acceleration is None:
        return nx, ny, nz, gap, rate, turning
    ax, ay, az = acceleration
    second = nx * ax + ny * ay + nz * az + turning
    twist = 3.0 * (vx * ax + vy * ay + vz * az - rate * second) / lever
    return nx, ny, nz, gap, rate + lag * second, turning + lag * twist


def _moving_gap(sphere: Sphere, state: Situation, radius: float, lag: float) -> Gap:
    center, velocity, acceleration, jerk = sphere.motion(state.t)
    relative = None if state.acceleration is None else subtract(state.acceleration, acceleration)
    nx, ny, nz, gap, rate, drift = ball_gap(
        subtract(state.position, center), subtract(state.velocity, velocity), relative, radius, lag
    )
    return nx, ny, nz, gap, rate, drift - dot((nx, ny, nz), add(acceleration, jerk, lag))


def _flat(vector: Vec3) -> Vec3:
    return vector[0], vector[1], 0.0


class Shapes:
    """The obstacles and the arena, grown by the buffer."""

    def __init__(self, obstacles: Sequence[Sphere | Cylinder], arena: Arena | None, buffer: float, lag: float) -> None:
        self._lag = lag
        spheres = [(shape, shape.safe_radius + buffer) for shape in obstacles if isinstance(shape, Sphere)]
        self.moving = [(sphere, radius) for sphere, radius in spheres if sphere.path]
        self._still = [
            ((float(s.center[0]), float(s.center[1]), float(s.center[2])), float(radius))
            for s, radius in spheres
            if not s.path
        ]
        self._cylinders = [
            (float(shape.center[0]), float(shape.center[1]), float(shape.safe_radius + buffer))
            for shape in obstacles
            if isinstance(shape, Cylinder)
        ]
        # |c - p|² - (r + reach)² is linear in these five terms.
        self._terms = np.array([(*c, dot(c, c) - radius * radius, radius) for c, radius in self._still])
        self._walls = [] if arena is None else self._faces(arena, buffer)

    @staticmethod
    def _faces(arena: Arena, buffer: float) -> list[tuple[int, float, float, Vec3]]:
        """Axis, inward sign, coordinate and normal of each face. The floor comes last."""
        low, high = arena.min, arena.max
        return [
            (0, 1.0, low[0] + buffer, (1.0, 0.0, 0.0)),
            (0, -1.0, high[0] - buffer, (-1.0, 0.0, 0.0)),
            (1, 1.0, low[1] + buffer, (0.0, 1.0, 0.0)),
            (1, -1.0, high[1] - buffer, (0.0, -1.0, 0.0)),
            (2, -1.0, high[2] - buffer, (0.0, 0.0, -1.0)),
            (2, 1.0, low[2] + arena.min_height, (0.0, 0.0, 1.0)),
        ]

    def gaps(self, state: Situation, reach: float) -> list[Gap]:
        """Of every moving shape, and of each still one whose distance is less than `reach`."""
        position, velocity, acceleration = state.position, state.velocity, state.acceleration
        x, y, z = position
        lag, extra = self._lag, state.extra_buffer
        reach += extra
        gaps = [
            ball_gap((x - cx, y - cy, z - cz), velocity, acceleration, radius + extra, lag)
            for (cx, cy, cz), radius in self._near(position, reach)
        ]
        for cx, cy, radius in self._cylinders:
            if math.hypot(x - cx, y - cy) < radius + reach:
                level = None if acceleration is None else _flat(acceleration)
                gaps.append(ball_gap((x - cx, y - cy, 0.0), _flat(velocity), level, radius + extra, lag))
        for sphere, radius in self.moving:
            gaps.append(_moving_gap(sphere, state, radius + extra, lag))
        for axis, sign, place, (nx, ny, nz) in self._walls if state.floor else self._walls[:-1]:
            distance = sign * (position[axis] - place)
            if distance < reach:
                rate, second = sign * velocity[axis], sign * (acceleration or ZERO)[axis]
                gaps.append((nx, ny, nz, distance - extra + lag * rate, rate + lag * second, 0.0))
        return gaps

    def _near(self, position: Vec3, reach: float) -> list[tuple[Vec3, float]]:
        still = self._still
        if len(still) <= _MANY_SPHERES or reach == math.inf:
            return [ball for ball in still if math.dist(ball[0], position) < ball[1] + reach]
        x, y, z = position
        excess = self._terms.dot(np.array((-2.0 * x, -2.0 * y, -2.0 * z, 1.0, -2.0 * reach)))
        return [still[i] for i in (excess < reach * reach - x * x - y * y - z * z).nonzero()[0].tolist()]
