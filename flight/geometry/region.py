"""Regions: a user's own formula h(x, y, z, t). The drone stays where it is positive."""

import functools
import itertools
import math
from collections.abc import Sequence
from random import Random
from typing import TYPE_CHECKING, Annotated, ClassVar

import numpy as np
from msgspec.structs import force_setattr

from cfsafe.flight.errors import InputError
from cfsafe.flight.geometry.formula.columns import CONTACT_WIDTH, DISTANCE, NORMAL, SPEED
from cfsafe.flight.geometry.formula.contacts import MOST_CONTACTS
from cfsafe.flight.geometry.formula.parser import parse
from cfsafe.flight.geometry.formula.solid import FAR, Solid, solid_for
from cfsafe.flight.geometry.formula.survey import flaw
from cfsafe.flight.geometry.formula.tape import OPERATION, T
from cfsafe.flight.geometry.primitives import Bounds, Extent, Mesh
from cfsafe.flight.geometry.shape import BarrierTerms, Group, Obstacle, require_margin
from cfsafe.flight.records import FilterInput
from cfsafe.flight.schema import key
from cfsafe.flight.vectors import Array, Vec3, add, dot, subtract

if TYPE_CHECKING:
    from cfsafe.flight.geometry.formula.field import Field

MAX_REGIONS = 16
_BORDER = 0.5  # m beyond the free space, in which a surface still narrows it
_ROUTE_NODES, _PICTURE_NODES, _SWEPT_NODES = 150_000, 25_000, 25_000
_LARGEST_BALL = 1.5  # m, that is steered round


@functools.lru_cache(maxsize=64)
def _has_time(formula: str) -> bool:
    try:
        return bool((parse(formula)[:, OPERATION] == T).any())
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
        _has_time(self.h)
        require_margin(self.margin)

    @property
    def safe_radius(self) -> float:
        return self.margin

    @property
    def moves(self) -> bool:
        return _has_time(self.h)

    @property
    def solid(self) -> Solid:
        return solid_for(self.h)

    def flaw_within(self, bounds: Bounds) -> str:
        return flaw(self.h, *_floats(bounds))

    def clearance(self, t: Array, points: Array) -> Array:
        return self.solid.distances(t, points) - self.margin

    def clearance_at(self, t: float, point: Vec3) -> float:
        return self.solid.foot(t, point)[0] - self.margin

    def chord_clearance(self, t0: Array, t1: Array, p0: Array, p1: Array) -> Array:
        return self.solid.lower_bounds(t0, t1, p0, p1) - self.margin

    def proven_clearance(self, t: Array, points: Array, estimates: Array) -> Array:
        """The search for the surface goes by the formula's sign, so it misses one where that only touches 0."""
        bounds = self.chord_clearance(t, t, points, points)
        return np.where((bounds <= 0.0) & (estimates > 0.0), np.maximum(bounds, -self.margin), estimates)

    def core_near(self, t: float, point: Vec3) -> Vec3:
        """The core is all that lies where h ≤ 0."""
        distance, foot, _ = self.solid.foot(t, point)
        return foot if 0.0 < distance < FAR else add(point, (0.0, 0.0, -FAR), distance > 0.0)

    def ball_near(self, t: float, point: Vec3) -> tuple[Vec3, float] | None:
        """It spans the solid, from the nearest point straight through. None if that is no way to steer round."""
        distance, foot, normal = self.solid.foot(t, point)
        if not 0.0 < distance < FAR:
            return None
        depths = np.arange(0.005, 2.0 * _LARGEST_BALL, 0.01)
        if not (is_through := self.solid.values(foot - np.outer(depths, normal), t)[:, 0] > 0.0).any():
            return None
        radius = float(depths[is_through.argmax()]) / 2
        return add(foot, normal, -radius), radius + self.margin

    def is_in_line(self, t: float, start: Vec3, end: Vec3, ball: tuple[Vec3, float], room: float) -> bool:
        span = subtract(end, start)
        return self.clearance_at(t, add(start, span, dot(subtract(ball[0], start), span) / dot(span, span))) < room

    def ramming_target(self, chance: Random, t: float, origin: Vec3) -> Vec3:
        aside = add(origin, (chance.uniform(-1, 1), chance.uniform(-1, 1), chance.uniform(-0.3, 0.6)))
        distance, foot, normal = self.solid.foot(t, aside)
        return add(foot, normal, -0.3) if abs(distance) < FAR else aside

    def anchors(self, extent: Extent) -> Array:
        return self.route_field(extent.low, extent.high).spread_seeds()[:, :3]

    def points_around(self, reach: float, extent: Extent) -> Array:
        return self.route_field(extent.low, extent.high).points_around(reach)

    def route_field(self, low: Array, high: Array) -> "Field":
        """If it moves, of wherever it will be."""
        bounds = (low - _BORDER).tolist(), (high + _BORDER).tolist()
        return self._field(bounds, _SWEPT_NODES, None) if self.moves else self._field(bounds, _ROUTE_NODES, 0.0)

    def mesh(self, t: float, bounds: Bounds, with_margin: bool = True) -> Mesh | None:
        return self._field(bounds, _PICTURE_NODES, t * self.moves).mesh(self.margin * with_margin)

    def _field(self, bounds: Bounds, nodes: int, t: float | None) -> "Field":
        from cfsafe.flight.geometry.formula.field import field_for  # it needs scipy, which a filter alone does not

        return field_for(self.h, *_floats(bounds), nodes, t)

    @classmethod
    def group(cls, members: Sequence["Region"], buffer: float) -> Group:
        return _Regions(members, buffer)


def _floats(bounds: Bounds) -> Bounds:
    (a, b, c), (x, y, z) = (map(float, corner) for corner in bounds)
    return (a, b, c), (x, y, z)


class _Regions(Group):
    def __init__(self, members: Sequence[Region], buffer: float) -> None:
        super().__init__(members, buffer)
        self._members = members
        self._solids = [(region.solid, region.margin + buffer) for region in members]
        self._contacts = np.empty((MOST_CONTACTS, CONTACT_WIDTH))
        self._fields: list[Field] = []
        self._still: list[Field] = []

    def cover(self, low: Array, high: Array) -> None:
        self._fields = [region.route_field(low, high) for region in self._members]
        self._still = [field for field, region in zip(self._fields, self._members, strict=True) if not region.moves]

    def gaps(self, state: FilterInput, reach: float, lag: float) -> list[BarrierTerms]:
        gaps: list[BarrierTerms] = []
        for solid, radius in self._solids:
            gaps += itertools.starmap(
                BarrierTerms, solid.gaps(state, radius + state.extra_buffer, reach, lag, self._contacts)
            )
        return gaps

    def offsets(self, points: Array) -> Array:
        feet = [solid.feet(np.zeros(len(points)), points) for solid, _ in self._solids if not solid.moves]
        offsets = [
            np.nan_to_num(foot[:, NORMAL:SPEED], nan=1.0) * np.maximum(foot[:, [DISTANCE]], 0.0) for foot in feet
        ]
        return np.reshape(offsets, (len(feet), len(points), 3)).swapaxes(0, 1)

    def distances(self, points: Array) -> Array:
        return self._side_by_side([field.at(points) for field in self._still], len(points))

    def passing_distances(self, starts: Array, ends: Array, exact_within: float) -> Array:
        return self._side_by_side([field.along(starts, ends) for field in self._still], len(ends))

    def room_below(self, points: Array, floor: float) -> Array:
        down = np.column_stack([points[:, :2], np.minimum(points[:, 2], floor)])
        rooms = (
            field.along(points, down) - radius for field, (_, radius) in zip(self._fields, self._solids, strict=True)
        )
        return np.asarray(functools.reduce(np.minimum, rooms, np.full(len(points), math.inf)))

    def _side_by_side(self, distances: list[Array], count: int) -> Array:
        return np.asarray(np.reshape(distances, (len(distances), count)).T - self.radii)
