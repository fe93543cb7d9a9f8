"""What boxes and capsules share: a core that is a rectangular block, in any orientation.

A capsule's block has no width and no depth. The distance to a block is convex, and everything here rests on that.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cfsafe.flight.compiled import Record, entry_point, kernel
from cfsafe.flight.geometry.cores import CORE, Block, block_of, core_table, in_world, line_distance, locate
from cfsafe.flight.geometry.primitives import Bounds, Extent, Mesh, grid_mesh
from cfsafe.flight.geometry.shape import Group, Obstacle
from cfsafe.flight.vectors import ZERO, Array, Vec3, add, dot, subtract, vector_of

_ANCHOR_SPACING = 0.02  # m; the middle of an opening is found to within half of this
_WAY_SPACING = 0.4  # m between the roadmap's points along an edge


class RoundedBlock(Obstacle, frozen=True, dict=True):
    """A block with `safe_radius` all round it."""

    def _make_block(self) -> Block:
        raise NotImplementedError

    @functools.cached_property
    def block(self) -> Block:
        return self._make_block()

    @property
    def own_radius(self) -> float:
        """The distance from the block to the surface of the obstacle itself."""
        raise NotImplementedError

    def clearance(self, t: Array, points: Array) -> Array:
        return _signed_distances(self._local(points), np.array(self.block.half)) - self.safe_radius

    def clearance_at(self, t: float, point: Vec3) -> float:
        return locate(self.block, point)[0] - self.safe_radius

    def chord_clearance(self, t0: Array, t1: Array, p0: Array, p1: Array) -> Array:
        return _line_distances(core_table([self]), p0, p1)[:, 0] - self.safe_radius

    def middle(self, t: float) -> Vec3:
        return self.block.center

    def core_near(self, t: float, point: Vec3) -> Vec3:
        distance, normal = locate(self.block, point)
        return add(point, in_world(self.block, normal), -max(distance, 0.0))

    def ball_near(self, t: float, point: Vec3) -> tuple[Vec3, float]:
        """A ball on the block's longest axis, so that the way round is never along it."""
        center, axes, half = self.block
        thin, wide, long = sorted(half)
        axis = axes[half.index(long)]
        travel = long - wide
        along = min(max(dot(axis, subtract(point, center)), -travel), travel)
        return add(center, axis, along), math.hypot(thin, wide, wide) + self.safe_radius

    def anchors(self, extent: Extent) -> Array:
        edges = {(start, end): None for start, end, _, _ in self._edges()}  # a capsule's coincide
        return np.concatenate([extent.points_along(*edge, _ANCHOR_SPACING) for edge in edges])

    def points_around(self, reach: float, extent: Extent) -> Array:
        points = []
        for start, end, one, other in self._edges():
            along = extent.points_along(start, end, _WAY_SPACING)
            normals = np.array([one, other])
            for direction in (*normals, normals.sum(axis=0) / math.sqrt(2.0)):
                points.append(along + reach * direction)
        corners = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))
        points.append(self._world(corners * (np.array(self.block.half) + reach / math.sqrt(3.0))))
        return np.unique(np.concatenate(points).round(6), axis=0)

    def mesh(self, t: float, bounds: Bounds, with_margin: bool = True) -> Mesh:
        # A ball, cut into octants that are moved out to the block's corners.
        quarter = np.linspace(0.0, math.pi / 2, 7)
        longitude = np.concatenate([quarter + turn * math.pi / 2 for turn in range(4)])
        latitude = np.concatenate([[-math.pi / 2], quarter - math.pi / 2, quarter, [math.pi / 2]])[:, None]
        ball = np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)
        sides = np.repeat([(1.0, 1.0), (-1.0, 1.0), (-1.0, -1.0), (1.0, -1.0)], len(quarter), axis=0)
        corners = np.empty((len(latitude), len(longitude), 3))
        corners[..., :2] = sides
        corners[..., 2] = np.repeat([-1.0, 1.0], len(latitude) // 2)[:, None]
        corners[[0, -1], :, :2] = 0.0  # closes the bottom and the top
        radius = self.safe_radius if with_margin else self.own_radius
        return grid_mesh(self._world(corners * self.block.half + radius * np.stack(np.broadcast_arrays(*ball), -1)))

    @classmethod
    def group(cls, members: Sequence["RoundedBlock"], buffer: float) -> Group:
        return _Blocks(members, buffer)

    def _local(self, points: Array) -> Array:
        return np.asarray((points - self.block.center) @ np.array(self.block.axes).T)

    def _world(self, local: Array) -> Array:
        return np.asarray(local @ np.array(self.block.axes) + self.block.center)

    def _edges(self) -> list[tuple[Vec3, Vec3, Vec3, Vec3]]:
        """The ends of each of the twelve edges, and the normals of the two faces that meet there."""
        center, axes, half = self.block
        edges = []
        for k, first, second in itertools.product(range(3), (-1.0, 1.0), (-1.0, 1.0)):
            one = add(ZERO, axes[k - 1], first)
            other = add(ZERO, axes[k - 2], second)
            middle = add(add(center, one, half[k - 1]), other, half[k - 2])
            edges.append((add(middle, axes[k], -half[k]), add(middle, axes[k], half[k]), one, other))
        return edges


class _Blocks(Group):
    """The boxes, or the capsules."""

    _TABLES = ("_cores",)

    def __init__(self, members: Sequence[RoundedBlock], buffer: float) -> None:
        super().__init__(members, buffer)
        self._cores = core_table(members)
        _compiled_line_table()  # so that no tick waits for it

    def offsets(self, points: Array) -> Array:
        axes = self._cores["axes"]
        halves = self._cores["half"][:, None]
        local = (points - self._cores["center"][:, None]) @ axes.swapaxes(1, 2)  # shape (N, M, 3)
        return np.asarray((local - np.clip(local, -halves, halves)) @ axes).swapaxes(0, 1)

    def distances(self, points: Array) -> Array:
        return np.asarray(_line_distances(self._cores, points, points) - self.radii)

    def passing_distances(self, starts: Array, ends: Array, exact_within: float) -> Array:
        return np.asarray(_line_distances(self._cores, starts, ends) - self.radii)

    def clearance_below(self, points: Array, floor: float) -> Array:
        feet = points.copy()
        feet[:, 2] = floor
        return np.asarray(self.passing_distances(points, feet, math.inf).min(axis=1, initial=math.inf))


def _signed_distances(local: Array, half: Array) -> Array:
    """The distances to a block from points in its frame, along the last axis; negative inside."""
    excess = np.abs(local) - half
    x, y, z = np.moveaxis(excess, -1, 0)
    outside = np.maximum(excess, 0.0)
    length = np.sqrt(np.einsum("...i,...i->...", outside, outside))
    return np.asarray(length + np.minimum(np.maximum(np.maximum(x, y), z), 0.0))


def _line_distances(cores: Record, starts: Array, ends: Array) -> Array:
    """The distance from each line to each core's block, shape (M, N). One start may serve many ends."""
    table = np.empty((len(ends), len(cores)))
    _compiled_line_table()(cores, np.array(starts, float, order="C"), np.array(ends, float, order="C"), table)
    return table


@kernel
def _fill_line_table(cores: Record, starts: Array, ends: Array, table: Array) -> None:
    for column in range(len(cores)):
        block = block_of(cores[column])
        for row in range(len(ends)):
            table[row, column] = line_distance(block, vector_of(starts[row % len(starts)]), vector_of(ends[row]))


@functools.cache
def _compiled_line_table() -> Any:
    matrix = np.zeros((1, 1))
    return entry_point(_fill_line_table, np.zeros(1, CORE), matrix, matrix, matrix)
