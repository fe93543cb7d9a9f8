"""The shapes that define the safe set. World frame, metres, seconds of flight time.

`clearance(t, points)` is the signed distance to h = 0 for times (N,) and points (N, 3). It includes the
margin and knows nothing of the filter's buffer.
"""

import math
from bisect import bisect_right
from itertools import pairwise
from typing import Annotated

import numpy as np

from flight.errors import InputError
from flight.settings.schema import Table, key
from flight.vectors import ZERO, Array, Vec3, add, scaled, subtract

MAX_OBSTACLES = 200  # of each kind in a scenario
MAX_EXTENT = 1e4  # m; keeps every square and cube of a length finite

Radius = Annotated[float, key("Of the obstacle itself", "m", gt=0)]
Margin = Annotated[float, key("Added to the radius to define h; include the drone's own size", "m", ge=0)]


def _require_point(name: str, point: tuple[float, ...], size: int) -> None:
    if len(point) != size or not all(abs(value) <= MAX_EXTENT for value in point):
        raise InputError(f"`{name}` must be {size} finite numbers within ±{MAX_EXTENT:g}, got {list(point)}")


def _require_size(radius: float, margin: float) -> None:
    if not 0 < radius <= MAX_EXTENT:
        raise InputError(f"`radius` must be above 0 and at most {MAX_EXTENT:g} m, got {radius}")
    if not 0 <= margin <= MAX_EXTENT:
        raise InputError(f"`margin` must be from 0 to {MAX_EXTENT:g} m, got {margin}")


class Sphere(Table, frozen=True):
    """A sphere with h = |p - c|² - (radius + margin)².

    With a `path` it leaves `center` at t = 0 and moves from rest to rest along straight lines, on a
    minimum-jerk profile, to reach each row's point at that row's time.
    """

    center: Annotated[Vec3, key("Centre; at t = 0 if it moves", "m")]
    radius: Radius
    margin: Margin = 0.0
    path: Annotated[
        tuple[tuple[float, float, float, float], ...],
        key("Rows of t, x, y, z that the centre moves through", "s, m", max_length=1000),
    ] = ()
    repeat: Annotated[bool, key("Repeat the path, which must then end at `center`")] = False

    def __post_init__(self) -> None:
        _require_point("center", self.center, 3)
        _require_size(self.radius, self.margin)
        for row in self.path:
            _require_point("path", row, 4)
        if any(late[0] - early[0] < 0.01 for early, late in pairwise(self._knots())):
            raise InputError("`path` times must be above 0 and rise by at least 0.01 s a row")
        if self.repeat and (not self.path or math.dist(self.path[-1][1:], self.center) > 1e-9):
            raise InputError("`repeat` needs a `path` that ends at `center`")

    @property
    def safe_radius(self) -> float:
        return self.radius + self.margin

    @property
    def max_acceleration(self) -> float:
        """Largest acceleration of the centre, in m/s²."""
        peak = 10.0 / math.sqrt(3.0)  # of the minimum-jerk profile, per length over duration squared
        legs = pairwise(self._knots())
        return max((peak * math.dist(a[1:], b[1:]) / (b[0] - a[0]) ** 2 for a, b in legs), default=0.0)

    def _knots(self) -> tuple[tuple[float, float, float, float], ...]:
        return ((0.0, *self.center), *self.path)

    def motion(self, t: float) -> tuple[Vec3, Vec3, Vec3, Vec3]:
        """Position, velocity, acceleration and jerk of the centre."""
        if not self.path or t <= 0.0:
            return self.center, ZERO, ZERO, ZERO
        if self.repeat:
            t %= self.path[-1][0]
        leg = bisect_right(self.path, t, key=lambda row: row[0])
        if leg == len(self.path):
            return self.path[-1][1:], ZERO, ZERO, ZERO
        first = self.path[leg - 1] if leg else (0.0, *self.center)
        span = self.path[leg][0] - first[0]
        step = subtract(self.path[leg][1:], first[1:])
        s = (t - first[0]) / span
        return (
            add(first[1:], step, s**3 * (10.0 - 15.0 * s + 6.0 * s * s)),
            scaled(step, 30.0 * (s * (1.0 - s)) ** 2 / span),
            scaled(step, 60.0 * s * (1.0 - s) * (1.0 - 2.0 * s) / span**2),
            scaled(step, 60.0 * (1.0 - 6.0 * s + 6.0 * s * s) / span**3),
        )

    def centers(self, t: Array) -> Array:
        """The centre at each time, shape (N, 3)."""
        if not self.path:
            return np.broadcast_to(np.asarray(self.center, dtype=float), (len(t), 3))
        knots = np.array(self._knots())
        t = np.where(t > 0, t % knots[-1, 0], 0.0) if self.repeat else np.clip(t, 0.0, knots[-1, 0])
        leg = np.clip(np.searchsorted(knots[:, 0], t, side="right") - 1, 0, len(knots) - 2)
        step = knots[leg + 1] - knots[leg]
        s = ((t - knots[leg, 0]) / step[:, 0])[:, None]
        centers: Array = knots[leg, 1:] + step[:, 1:] * s**3 * (10.0 - 15.0 * s + 6.0 * s * s)
        return centers

    def clearance(self, t: Array, points: Array) -> Array:
        distance: Array = np.linalg.norm(points - self.centers(t), axis=1)
        return distance - self.safe_radius


class Cylinder(Table, frozen=True):
    """A vertical cylinder of unlimited height."""

    center: Annotated[tuple[float, float], key("x and y of the axis", "m")]
    radius: Radius
    margin: Margin = 0.0

    def __post_init__(self) -> None:
        _require_point("center", self.center, 2)
        _require_size(self.radius, self.margin)

    @property
    def safe_radius(self) -> float:
        return self.radius + self.margin

    def clearance(self, t: Array, points: Array) -> Array:
        distance: Array = np.hypot(points[:, 0] - self.center[0], points[:, 1] - self.center[1])
        return distance - self.safe_radius


class Arena(Table, frozen=True):
    """The box to stay in. Its floor has no clearance, since every flight begins and ends on it."""

    min: Annotated[Vec3, key("Lowest corner; its z is the floor", "m")]
    max: Annotated[Vec3, key("Highest corner", "m")]
    min_height: Annotated[float, key("Kept above the floor, except at take-off and landing", "m", ge=0)] = 0.1

    def __post_init__(self) -> None:
        _require_point("min", self.min, 3)
        _require_point("max", self.max, 3)
        if not all(low < high for low, high in zip(self.min, self.max, strict=True)):
            raise InputError(f"`min` {list(self.min)} must be below `max` {list(self.max)} on every axis")
        if not 0 <= self.min_height < self.max[2] - self.min[2]:
            raise InputError(f"`min_height` must lie between floor and ceiling, got {self.min_height}")

    def clearance(self, t: Array, points: Array) -> Array:
        """Distance to the nearest wall or the ceiling."""
        inside: Array = np.minimum((points[:, :2] - self.min[:2]).min(axis=1), (self.max - points).min(axis=1))
        return inside


Obstacle = Sphere | Cylinder | Arena
