"""Vertical cylinders."""

import math
from collections.abc import Sequence
from typing import Annotated, ClassVar

import numpy as np

from cfsafe.flight.geometry.cores import WORLD_AXES, Block
from cfsafe.flight.geometry.primitives import Bounds, Extent, Mesh, grid_mesh, line_distances, ring_points
from cfsafe.flight.geometry.shape import (
    Group,
    Margin,
    Obstacle,
    Radius,
    require_point,
    require_size,
)
from cfsafe.flight.schema import key
from cfsafe.flight.vectors import Array, Vec3

_LEVEL = np.array([1.0, 1.0, 0.0])  # height does not count


class Cylinder(Obstacle, frozen=True):
    """A vertical cylinder of unlimited height."""

    kind: ClassVar[str] = "cylinder"
    is_round: ClassVar[bool] = True
    center: Annotated[tuple[float, float], key("x and y of the axis", "m")]
    radius: Radius
    margin: Margin = 0.0

    def __post_init__(self) -> None:
        require_point("center", self.center, 2)
        require_size(self.radius, self.margin)

    @property
    def safe_radius(self) -> float:
        return self.radius + self.margin

    @property
    def block(self) -> Block:
        return Block((*self.center, 0.0), WORLD_AXES, (0.0, 0.0, math.inf))

    def clearance(self, t: Array, points: Array) -> Array:
        distance: Array = np.hypot(points[:, 0] - self.center[0], points[:, 1] - self.center[1])
        return distance - self.safe_radius

    def chord_clearance(self, t0: Array, t1: Array, p0: Array, p1: Array) -> Array:
        return line_distances(p0[:, :2] - self.center, (p1 - p0)[:, :2]) - self.safe_radius

    def core_near(self, t: float, point: Vec3) -> Vec3:
        return self.center[0], self.center[1], point[2]

    def anchors(self, extent: Extent) -> Array:
        return self._axis(extent.heights)

    def _axis(self, heights: Array) -> Array:
        return np.array([(*self.center, height) for height in heights.tolist()], dtype=float)

    def points_around(self, reach: float, extent: Extent) -> Array:
        return (self.anchors(extent) + reach * ring_points(12)[:, None]).reshape(-1, 3)

    def mesh(self, t: float, bounds: Bounds, with_margin: bool = True) -> Mesh:
        radii = (self.safe_radius if with_margin else self.radius) * np.array([0.0, 1.0, 1.0, 0.0])
        return grid_mesh(
            self._axis(np.repeat([bounds[0][2], bounds[1][2]], 2))[:, None] + radii[:, None, None] * ring_points(32)
        )

    @classmethod
    def group(cls, members: Sequence["Cylinder"], buffer: float) -> Group:
        return _Cylinders(members, buffer)


class _Cylinders(Group):
    _TABLES = ("_feet",)

    def __init__(self, members: Sequence[Cylinder], buffer: float) -> None:
        super().__init__(members, buffer)
        self._feet = np.array([(*cylinder.center, 0.0) for cylinder in members], dtype=float)

    def offsets(self, points: Array) -> Array:
        return np.asarray((points[:, None] - self._feet) * _LEVEL)

    def passing_distances(self, starts: Array, ends: Array, exact_within: float) -> Array:
        return np.asarray(line_distances(self.offsets(starts), (ends - starts)[:, None] * _LEVEL) - self.radii)

    def clearance_below(self, points: Array, floor: float) -> Array:
        return np.full(len(points), math.inf)  # the way down runs beside it, never towards it
