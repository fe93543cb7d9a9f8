"""Regions: a user's own formula h(x, y, z, t). The drone stays where it is positive."""

import copy
import functools
import math
from collections.abc import Sequence
from random import Random
from typing import TYPE_CHECKING, Annotated, ClassVar

import numpy as np
from msgspec.structs import force_setattr
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from cfsafe.flight.errors import InputError
from cfsafe.flight.geometry.formula.barrier import MAX_CONTACTS, TERM_COUNT
from cfsafe.flight.geometry.formula.parser import depends_on_time, parse
from cfsafe.flight.geometry.formula.solid import FAR, Solid, solid_for
from cfsafe.flight.geometry.formula.survey import find_flaw
from cfsafe.flight.geometry.passing import BERTH, COASTING, comes_quickly, leading_velocity
from cfsafe.flight.geometry.primitives import Bounds, Extent, Mesh
from cfsafe.flight.geometry.shape import Group, Obstacle, require_margin
from cfsafe.flight.geometry.terms import BarrierTerms
from cfsafe.flight.records import FilterInput
from cfsafe.flight.schema import key
from cfsafe.flight.vectors import Array, Vec3, add, dot, scaled, subtract, vector_of

if TYPE_CHECKING:
    from cfsafe.flight.geometry.formula.field import DistanceField
    from cfsafe.flight.geometry.formula.grid import Grid

MAX_REGIONS = 16
_BORDER = 0.5  # m beyond the free space, in which a surface still narrows it
_ROUTE_NODES = 150_000  # of the distance field by which routes are planned
_SWEPT_NODES = 60_000  # of the field of wherever a moving surface will be
_PICTURE_NODES = 25_000  # of the field from which a mesh is drawn
_MAX_BALL_RADIUS = 1.5  # m; a thicker solid is not steered round
_DEPTHS = np.arange(0.005, 2.0 * _MAX_BALL_RADIUS, 0.01)  # m under the surface, at which its far side is looked for
_RAMMING_DEPTH = 0.3  # m under the surface
_PATH_STRIDE = 16  # samples of a true path that one search may stand for
_USUAL_DURATION = 30.0  # s of a flight, for whoever does not say
_APPROACH = 1.5  # m from a point, within which the surface's acceleration towards it counts
_DIFFERENCE_TIME = 0.04  # s, for the finite differences that give that acceleration

# Whether a quick surface will miss the drone is tried at these moments, once as it stands and once as it coasts.
_MOMENTS = np.arange(0.0, 2.5, 0.04)  # s from now
_PASSING_TIMES = np.tile(_MOMENTS, 2)
_TRAVEL_TIMES = np.concatenate([np.zeros_like(_MOMENTS), np.minimum(_MOMENTS, COASTING)])


@functools.lru_cache(maxsize=64)
def _depends_on_time(formula: str) -> bool:
    """Whether t is in the formula. Raises InputError if that cannot be read."""
    try:
        return depends_on_time(parse(formula))
    except InputError as error:
        raise InputError(f"`h` {error}") from None


class Region(Obstacle, frozen=True):
    """The drone stays where the formula is positive, and `margin` metres from where it is 0.

    `h` is text or a sympy expression in x, y, z and t. Only its sign matters, so its scale and units do not.
    """

    kind: ClassVar[str] = "region"
    is_convex: ClassVar[bool] = False
    h: Annotated[str, key("A formula in x, y, z and t that is positive where the drone may be")]
    margin: Annotated[float, key("Kept from where it is 0; include the drone's own size", "m", ge=0)] = 0.0

    def __post_init__(self) -> None:
        given: object = self.h
        if type(given).__module__.startswith("sympy."):
            force_setattr(self, "h", str(given))
        elif not isinstance(given, str):
            raise InputError(f"`h` must be text or a sympy expression, got a {type(given).__name__}")
        _depends_on_time(self.h)  # it refuses what is no formula
        require_margin(self.margin)

    @property
    def safe_radius(self) -> float:
        return self.margin

    @property
    def moves(self) -> bool:
        return _depends_on_time(self.h)

    @property
    def solid(self) -> Solid:
        return solid_for(self.h)

    def flaw_within(self, bounds: Bounds) -> str:
        return find_flaw(self.h, *_as_floats(bounds))

    def clearance(self, t: Array, points: Array) -> Array:
        return self.solid.distances(t, points) - self.margin

    def clearance_at(self, t: float, point: Vec3) -> float:
        return self.solid.closest_point(t, point).distance - self.margin

    def chord_clearance(self, t0: Array, t1: Array, p0: Array, p1: Array) -> Array:
        return self.solid.lower_bounds(t0, t1, p0, p1) - self.margin

    def proven_clearance(self, t: Array, points: Array, estimates: Array) -> Array:
        """The estimates, but not positive where no clearance can be proven.

        The search for the surface goes by the formula's sign, so it misses one where that only touches 0.
        """
        bounds = self.solid.lower_bounds_at(t, points, estimates + self.margin) - self.margin
        return np.where((bounds <= 0.0) & (estimates > 0.0), np.maximum(bounds, -self.margin), estimates)

    def least_clearance(self, t: Array, points: Array) -> float:
        """As for any shape. But beside a still surface, it skips the stretches that cannot hold the least."""
        if self.moves:
            return super().least_clearance(t, points)
        firsts = np.arange(0, len(t), _PATH_STRIDE)
        at_firsts = self.proven_clearance(t[firsts], points[firsts], self.clearance(t[firsts], points[firsts]))
        steps = np.linalg.norm(np.diff(points, axis=0, append=points[-1:]), axis=1)
        is_ruled_out = at_firsts - np.add.reduceat(steps, firsts) > max(at_firsts.min(), 0.0)
        kept = np.flatnonzero(~is_ruled_out)
        least = math.inf
        for run in np.split(kept, np.flatnonzero(np.diff(kept) > 1) + 1):
            rows = slice(run[0] * _PATH_STRIDE, (run[-1] + 1) * _PATH_STRIDE + 1)
            least = min(super().least_clearance(t[rows], points[rows]), least)
        return least

    def rough_clearance(self, t: Array, points: Array, within: float) -> Array:
        return self.solid.rough_distances(t, points, within + self.margin) - self.margin

    def may_come_near(self, points: Array, within: float, duration: float) -> NDArray[np.bool_]:
        return ~self.solid.stay_clear(points, within + self.margin, duration)

    def acceleration_near(self, points: Array, duration: float) -> float:
        """By second differences of the distance from each point."""
        t = np.arange(0.0, duration, _DIFFERENCE_TIME)
        greatest = 0.0
        for point in points:
            distances = self.solid.rough_distances(t, np.tile(point, (len(t), 1)), _APPROACH)
            is_known = (distances > 0.0) & (distances < _APPROACH)
            towards = -np.diff(np.where(is_known, distances, math.nan), 2) / _DIFFERENCE_TIME**2
            # Where another part becomes the nearest the distance has a kink, which shows in two differences at most.
            lasting = sliding_window_view(towards, 3).min(axis=1)
            greatest = float(np.nanmax(lasting, initial=greatest))
        return greatest

    def core_near(self, t: float, point: Vec3) -> Vec3:
        """The nearest point at which h ≤ 0. If there is none in reach, it is one far below."""
        closest = self.solid.closest_point(t, point)
        if not closest.distance > 0.0:
            return point
        return closest.position if closest.distance < FAR else add(point, (0.0, 0.0, -FAR))

    def ball_near(self, t: float, point: Vec3) -> tuple[Vec3, float] | None:
        """The ball that spans the solid, from the closest point straight through. None if it is too thick for that."""
        distance, position, normal = self.solid.closest_point(t, point)
        if not 0.0 < distance < FAR:
            return None
        thickness = self.solid.first_outside(position, scaled(normal, -1.0), _DEPTHS, t)
        if thickness == math.inf:
            return None
        radius = thickness / 2
        return add(position, normal, -radius), radius + self.margin

    def is_in_line(self, t: float, start: Vec3, end: Vec3, ball: tuple[Vec3, float], room: float) -> bool:
        """Whether the line has less clearance than `room` where it passes the ball's centre."""
        center, _ = ball
        span = subtract(end, start)
        abreast = add(start, span, dot(subtract(center, start), span) / dot(span, span))
        return self.clearance_at(t, abreast) < room

    def ramming_target(self, chance: Random, t: float, origin: Vec3) -> Vec3:
        """A point under the surface, near a random point round `origin`."""
        nearby = add(origin, (chance.uniform(-1, 1), chance.uniform(-1, 1), chance.uniform(-0.3, 0.6)))
        distance, position, normal = self.solid.closest_point(t, nearby)
        return add(position, normal, -_RAMMING_DEPTH) if abs(distance) < FAR else nearby

    def anchors(self, extent: Extent) -> Array:
        return self.route_field(extent.low, extent.high).surface_points()

    def points_around(self, reach: float, extent: Extent) -> Array:
        return self.route_field(extent.low, extent.high).points_around(reach)

    def route_field(self, low: Array, high: Array) -> "DistanceField":
        """The distances by which routes are planned in that box, if it stands still."""
        return self._field(_with_border(low, high), _ROUTE_NODES, 0.0)

    def swept_distances(self, low: Array, high: Array, duration: float) -> "Grid":
        """The distances in that box from wherever it is from time 0 to `duration`."""
        from cfsafe.flight.geometry.formula.field import swept_distances

        if not self.moves:
            return self.route_field(low, high).distances
        return swept_distances(self.h, *_with_border(low, high), _SWEPT_NODES, duration)

    def mesh(self, t: float, bounds: Bounds, with_margin: bool = True) -> Mesh | None:
        field = self._field(bounds, _PICTURE_NODES, t if self.moves else 0.0)
        return field.mesh(self.margin if with_margin else 0.0)

    def _field(self, bounds: Bounds, node_count: int, t: float) -> "DistanceField":
        from cfsafe.flight.geometry.formula.field import field_for  # it needs scipy, which a filter alone does not

        return field_for(self.h, *_as_floats(bounds), node_count, t)

    @classmethod
    def group(cls, members: Sequence["Region"], buffer: float) -> Group:
        return _Regions(members, buffer)


def _as_floats(bounds: Bounds) -> Bounds:
    """The corners as tuples of floats, which is what the kernels and the caches take."""
    low, high = ((float(x), float(y), float(z)) for x, y, z in bounds)
    return low, high


def _with_border(low: Array, high: Array) -> Bounds:
    return vector_of((low - _BORDER).tolist()), vector_of((high + _BORDER).tolist())


def _without_passing(
    walls: list[BarrierTerms], solid: Solid, radius: float, state: FilterInput, lag: float
) -> list[BarrierTerms]:
    """A moving solid's barriers, less the quick ones if it will miss the drone whether that stops or coasts."""
    velocity = leading_velocity(state, lag)
    gentle = [terms for terms in walls if not comes_quickly(terms, velocity)]
    if len(gentle) == len(walls):
        return walls
    needed = radius + state.extra_buffer + BERTH
    points = state.position + np.outer(_TRAVEL_TIMES, velocity)
    will_miss = solid.rough_distances(state.t + _PASSING_TIMES, points, needed).min() >= needed
    return gentle if will_miss else walls


class _Regions(Group):
    """The regions of a scene. The filter asks their solids, and the planner their distance fields."""

    def __init__(self, members: Sequence[Region], buffer: float) -> None:
        super().__init__(members, buffer)
        self._members = members
        self._solids_and_radii = [(region.solid, region.margin + buffer) for region in members]
        self._terms = np.empty((MAX_CONTACTS, TERM_COUNT))
        self._still_fields: list[Grid] = []
        self._swept_fields: list[Grid] = []

    def cover(self, low: Array, high: Array) -> None:
        self._corners = low, high
        self._still_fields = [region.route_field(low, high).distances for region in self._members if not region.moves]
        self._sweep(_USUAL_DURATION)

    def until(self, duration: float) -> Group:
        group = copy.copy(self)
        group._sweep(_USUAL_DURATION * math.ceil(duration / _USUAL_DURATION))  # so that like flights share a field
        return group

    def barrier_terms(self, state: FilterInput, reach: float, lag: float) -> list[BarrierTerms]:
        terms = []
        for solid, radius in self._solids_and_radii:
            count = solid.barrier_terms(state, radius + state.extra_buffer, reach, lag, self._terms)
            rows = self._terms[:count].tolist()
            walls = [BarrierTerms((x, y, z), value, rate, drift, False) for x, y, z, value, rate, drift in rows]
            terms += _without_passing(walls, solid, radius, state, lag) if solid.moves else walls
        return terms

    def offsets(self, points: Array) -> Array:
        still_solids = [solid for solid, _ in self._solids_and_radii if not solid.moves]
        offsets = np.empty((len(points), len(still_solids), 3))
        for column, solid in enumerate(still_solids):
            distances, normals = solid.distances_and_normals(np.zeros(len(points)), points)
            normals = np.nan_to_num(normals, nan=1.0)  # any direction will do if no surface is in reach
            offsets[:, column] = normals * np.maximum(distances, 0.0)[:, None]
        return offsets

    def distances(self, points: Array) -> Array:
        return self._beyond_radii([field.at(points) for field in self._still_fields], len(points))

    def passing_distances(self, starts: Array, ends: Array, exact_within: float) -> Array:
        return self._beyond_radii([field.least_along(starts, ends) for field in self._still_fields], len(ends))

    def clearance_below(self, points: Array, floor: float) -> Array:
        on_floor = np.column_stack([points[:, :2], np.minimum(points[:, 2], floor)])
        clearances = np.full(len(points), math.inf)
        for field, (_, radius) in zip(self._swept_fields, self._solids_and_radii, strict=True):
            clearances = np.minimum(clearances, field.least_along(points, on_floor) - radius)
        return clearances

    def _sweep(self, duration: float) -> None:
        self._swept_fields = [region.swept_distances(*self._corners, duration) for region in self._members]

    def _beyond_radii(self, distances: list[Array], count: int) -> Array:
        """The `count` distances from each still region's surface as a column, less its margin and the buffer."""
        return np.asarray(np.reshape(distances, (len(distances), count)).T - self.radii)
