"""Spheres, still, moving along a known path, or following a mocap body."""

import functools
import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from itertools import accumulate, compress, pairwise
from typing import Annotated, ClassVar

import numpy as np
from msgspec.structs import force_setattr, replace
from numpy.typing import NDArray

from cfsafe.flight.errors import InputError
from cfsafe.flight.geometry.cores import WORLD_AXES, Block, ball_h, locate
from cfsafe.flight.geometry.followed import growth, likely_position
from cfsafe.flight.geometry.measured import MeasuredSphere
from cfsafe.flight.geometry.passing import BERTH, COASTING, comes_quickly, leading_velocity
from cfsafe.flight.geometry.primitives import SHELL, Bounds, Extent, Mesh, ball_mesh, line_distances
from cfsafe.flight.geometry.shape import (
    Group,
    Margin,
    Metres,
    Obstacle,
    ObstacleState,
    Radius,
    is_point,
    require_point,
    require_size,
)
from cfsafe.flight.geometry.terms import BarrierTerms, ball_terms
from cfsafe.flight.records import Body, FilterInput
from cfsafe.flight.schema import key
from cfsafe.flight.vectors import ZERO, Array, Vec3, add, dot, scaled, subtract

_USUAL_BODY_SPEED = 1.0  # m/s
_USUAL_BODY_ACCELERATION = 2.0  # m/s²
_SWEPT_SPACING = 0.1  # m between the balls that cover a path
_MOST_SWEPT_BALLS = 200


class Sphere(Obstacle, frozen=True):
    """A sphere with h = |p - c|² - (radius + margin)².

    With a `path` it leaves `center` at t = 0 and moves from rest to rest along straight lines, on a
    minimum-jerk profile, to reach each row's point at that row's time.

    With a `body` it is wherever mocap sees that body. `center` and `path` then only say how the twin moves it.
    """

    kind: ClassVar[str] = "sphere"
    is_round: ClassVar[bool] = True
    center: Annotated[Vec3, key("Centre; at t = 0 if it moves", "m")]
    radius: Radius
    margin: Margin = 0.0
    path: Annotated[
        tuple[tuple[float, float, float, float], ...],
        key("Rows of t, x, y, z that the centre moves through", "s, m", max_length=1000),
    ] = ()
    repeat: Annotated[bool, key("Repeat the path, which must then end at `center`")] = False
    body: Annotated[str, key("Name of the mocap body that it follows", max_length=255)] = ""
    max_speed: Annotated[float, key("The fastest that `body` moves; 1 if left out", "m/s")] | None = None
    max_acceleration: Annotated[float, key("The hardest that `body` accelerates; 2 if left out", "m/s²")] | None = None

    def __post_init__(self) -> None:
        require_point("center", self.center, 3)
        require_size(self.radius, self.margin)
        for row in self.path:
            require_point("path", row, 4)
        if any(late[0] - early[0] < 0.01 for early, late in pairwise(self._knots())):
            raise InputError("`path` times must be above 0 and rise by at least 0.01 s a row")
        if self.repeat and (not self.path or math.dist(self.path[-1][1:], self.center) > 1e-9):
            raise InputError("`repeat` needs a `path` that ends at `center`")
        if self.body:
            for name, limit in zip(("max_speed", "max_acceleration"), self.motion_limits, strict=True):
                if not 0.01 <= limit <= 100:
                    raise InputError(f"`{name}` must be from 0.01 to 100, got {limit}")
        elif self.max_speed is not None:
            raise InputError("`max_speed` needs a `body`, the name of the mocap body to follow")
        else:
            force_setattr(self, "max_acceleration", self._path_acceleration())  # a known path gives its own

    @property
    def safe_radius(self) -> float:
        return self.radius + self.margin

    @property
    def moves(self) -> bool:
        return bool(self.path or self.body)

    @property
    def block(self) -> Block | None:
        return None if self.moves else Block(self.center, WORLD_AXES, ZERO)

    @property
    def motion_limits(self) -> tuple[float, float]:
        speed, acceleration = (_USUAL_BODY_SPEED, _USUAL_BODY_ACCELERATION) if self.body else (0.0, 0.0)
        return (
            speed if self.max_speed is None else self.max_speed,
            acceleration if self.max_acceleration is None else self.max_acceleration,
        )

    def as_seen(self, positions: Mapping[str, Vec3]) -> "Sphere | None":
        if not self.body:
            return self
        position = positions.get(self.body)
        return Sphere(position, self.radius, self.margin) if position and is_point(position, 3) else None

    def without_truth(self) -> "Sphere":
        return replace(self, center=ZERO, path=(), repeat=False) if self.body else self

    def as_measured(self, t: Array, positions: Array, uncertainty: float = 0.0) -> Obstacle:
        return MeasuredSphere.of(self, self.radius, t, positions, uncertainty) if self.body else self

    def state(self, t: float, bodies: Sequence[Body] = ()) -> ObstacleState | None:
        if not self.body:
            return ObstacleState(*self.motion(t)[:2], self.safe_radius)
        body = next((body for body in bodies if body.name == self.body), None)
        if body is None:
            return None
        grown = growth(body, *self.motion_limits)
        return ObstacleState(likely_position(body), body.velocity, self.safe_radius, body.age, grown)

    def _path_acceleration(self) -> float:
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

    def chord_clearance(self, t0: Array, t1: Array, p0: Array, p1: Array) -> Array:
        start = p0 - self.centers(t0)
        end = p1 - self.centers(t1)
        bend = self._path_acceleration() * (t1 - t0) ** 2 / 8  # of the sphere's own path
        return line_distances(start, end - start) - self.safe_radius - bend

    def may_come_near(self, points: Array, within: float, duration: float) -> NDArray[np.bool_]:
        knots = np.array(self._knots())
        corners = knots[: np.searchsorted(knots[:, 0], duration) + 1, 1:]
        legs = np.diff(corners, axis=0, append=corners[-1:])
        return np.asarray(line_distances(corners - points[:, None], legs).min(axis=1) < self.safe_radius + within)

    def acceleration_near(self, points: Array, duration: float) -> float:
        return self._path_acceleration()

    def papers_h(self, clearance: Metres) -> Metres:
        h: Metres = ball_h(clearance, self.safe_radius)
        return h

    def displacement(self, t: float) -> Vec3:
        return subtract(self.motion(t)[0], self.center)

    def core_near(self, t: float, point: Vec3) -> Vec3:
        return self.motion(t)[0] if self.path else self.center

    def anchors(self, extent: Extent) -> Array:
        return np.array([self.center], dtype=float)

    def points_around(self, reach: float, extent: Extent) -> Array:
        return self.anchors(extent) + reach * SHELL

    def mesh(self, t: float, bounds: Bounds, with_margin: bool = True) -> Mesh:
        return ball_mesh(self.motion(t)[0], self.safe_radius if with_margin else self.radius)

    @classmethod
    def group(cls, members: Sequence["Sphere"], buffer: float) -> Group:
        return _Spheres(members, buffer)


class _Spheres(Group):
    """The spheres that follow no body."""

    _TABLES = ("_centers",)

    def __init__(self, members: Sequence[Sphere], buffer: float) -> None:
        super().__init__(members, buffer)
        self._members = members
        self._buffer = buffer
        self._moving = [sphere for sphere in members if sphere.moves]
        self._centers = np.array([sphere.center for sphere in members if not sphere.moves], dtype=float).reshape(-1, 3)

    def barrier_terms(self, state: FilterInput, reach: float, lag: float) -> list[BarrierTerms]:
        buffer = self._buffer + state.extra_buffer
        barriers = [_moving_terms(sphere, state, buffer, lag) for sphere in self._moving]
        velocity = leading_velocity(state, lag)
        is_quick = [comes_quickly(terms, velocity) for terms in barriers]
        if not any(is_quick):
            return barriers
        is_kept = (self._path_clearances(state.position, velocity) < buffer + BERTH) | np.logical_not(is_quick)
        return list(compress(barriers, is_kept))

    def _path_clearances(self, position: Vec3, velocity: Vec3) -> Array:
        """The clearance of a coasting drone from the whole path of each moving sphere."""
        balls, firsts = self._paths
        distances = line_distances(position - balls[:, :3], COASTING * np.array(velocity))
        return np.minimum.reduceat(distances - balls[:, 3], firsts)

    @functools.cached_property
    def _paths(self) -> tuple[Array, list[int]]:
        """The balls that cover the moving spheres' paths, and the first row of each sphere."""
        balls = [_swept_balls(sphere) for sphere in self._moving]
        return np.concatenate(balls), [0, *accumulate(map(len, balls[:-1]))]

    def cover(self, low: Array, high: Array) -> None:
        self._swept = np.concatenate([_swept_balls(sphere) for sphere in self._members])
        self._swept[:, 3] += self._buffer

    def offsets(self, points: Array) -> Array:
        return np.asarray(points[:, None] - self._centers)

    def passing_distances(self, starts: Array, ends: Array, exact_within: float) -> Array:
        return np.asarray(line_distances(self.offsets(starts), (ends - starts)[:, None]) - self.radii)

    def clearance_below(self, points: Array, floor: float) -> Array:
        swept = self._swept
        offsets = points[:, None] - swept[:, :3]
        offsets[:, :, 2] = np.clip(swept[:, 2], floor, np.maximum(points[:, 2:], floor)) - swept[:, 2]
        room: Array = (np.linalg.norm(offsets, axis=2) - swept[:, 3]).min(axis=1)
        return room


def _moving_terms(sphere: Sphere, state: FilterInput, buffer: float, lag: float) -> BarrierTerms:
    """The barrier of a sphere on its known path: that of a ball, for the motion relative to it."""
    center, velocity, acceleration, jerk = sphere.motion(state.t)
    distance, normal = locate(Block(center, WORLD_AXES, ZERO), state.position)
    terms = ball_terms(
        distance,
        normal,
        subtract(state.velocity, velocity),
        subtract(state.acceleration or ZERO, acceleration),
        state.acceleration is not None,
        sphere.safe_radius + buffer,
        lag,
    )
    approach = dot(normal, add(acceleration, jerk, lag))
    return terms._replace(drift=terms.drift - approach)


def _swept_balls(sphere: Sphere) -> Array:
    """Rows of centre and radius that cover every place where the sphere will ever be."""
    corners = np.array([sphere.center, *(row[1:] for row in sphere.path)], dtype=float)
    travelled = np.concatenate([[0.0], np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))])
    count = min(int(travelled[-1] / _SWEPT_SPACING), _MOST_SWEPT_BALLS) + 2
    marks, spacing = np.linspace(0.0, travelled[-1], count, retstep=True)
    centers = [np.interp(marks, travelled, axis) for axis in corners.T]
    balls = np.column_stack([*centers, np.full(len(marks), sphere.safe_radius + spacing / 2)])
    return balls if sphere.path else balls[:1]
