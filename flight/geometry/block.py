"""What boxes and capsules share: a core that is a rectangular block, in any orientation.

A capsule's block has no width and no depth. The distance to a block is convex, and everything here rests on that.
"""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from cfsafe.flight.geometry.cores import Block, in_world, locate
from cfsafe.flight.geometry.primitives import Bounds, Extent, Mesh, grid_mesh, line_distances
from cfsafe.flight.geometry.shape import Group, Obstacle
from cfsafe.flight.vectors import ZERO, Array, Vec3, add, dot, subtract

_ANCHOR_SPACING = 0.02  # m; the middle of an opening is found to within half of this
_WAY_SPACING = 0.4  # m between the roadmap's points along an edge
_EXACT_WITHIN = 0.5  # m; a line that passes further off than this gets a cheaper lower bound
_CHUNK = 20_000  # lines at once, which bounds the memory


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
        starts = self._local(p0)
        ends = self._local(p1)
        half = np.array(self.block.half)
        lengths = np.linalg.norm(ends - starts, axis=1)
        bound = _signed_distances((starts + ends) / 2, half) - lengths / 2
        # Exact where it can matter: on long steps, near the shape, and at the closest approach however far off.
        near = (lengths > 0.05) | (bound < max(bound.min(initial=math.inf), self.safe_radius) + _EXACT_WITHIN)
        bound[near] = _line_distances(starts[near], ends[near], half)
        return np.asarray(bound - self.safe_radius)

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

    _TABLES = "_centers", "_axes", "_halves", "_diagonals"

    def __init__(self, members: Sequence[RoundedBlock], buffer: float) -> None:
        super().__init__(members, buffer)
        blocks = [shape.block for shape in members]
        self._centers, self._axes, self._halves = (np.array(part, dtype=float) for part in zip(*blocks, strict=True))
        self._diagonals = np.linalg.norm(self._halves, axis=1)  # from centre to corner

    def offsets(self, points: Array) -> Array:
        local = self._local(points)
        outside = local - np.clip(local, -self._halves, self._halves)
        return np.asarray(outside.swapaxes(0, 1) @ self._axes).swapaxes(0, 1)

    def distances(self, points: Array) -> Array:
        return np.asarray(_signed_distances(self._local(points), self._halves) - self.radii)

    def passing_distances(self, starts: Array, ends: Array, exact_within: float) -> Array:
        bound = line_distances(starts[:, None] - self._centers, (ends - starts)[:, None]) - self._diagonals
        line, block = np.nonzero(bound - self.radii < exact_within)
        axes, centers = self._axes[block], self._centers[block]
        starts, ends = (
            np.einsum("kij,kj->ki", axes, points[line] - centers) for points in np.broadcast_arrays(starts, ends)
        )
        bound[line, block] = _line_distances(starts, ends, self._halves[block])
        return np.asarray(bound - self.radii)

    def clearance_below(self, points: Array, floor: float) -> Array:
        feet = points.copy()
        feet[:, 2] = floor
        return np.asarray(self.passing_distances(points, feet, _EXACT_WITHIN).min(axis=1, initial=math.inf))

    def _local(self, points: Array) -> Array:
        """Each point in the frame of each block, shape (M, N, 3)."""
        return np.asarray((points - self._centers[:, None]) @ self._axes.swapaxes(1, 2)).swapaxes(0, 1)


def _signed_distances(local: Array, half: Array) -> Array:
    """The distances to a block from points in its frame, along the last axis; negative inside."""
    excess = np.abs(local) - half
    x, y, z = np.moveaxis(excess, -1, 0)
    outside = np.maximum(excess, 0.0)
    length = np.sqrt(np.einsum("...i,...i->...", outside, outside))
    return np.asarray(length + np.minimum(np.maximum(np.maximum(x, y), z), 0.0))


def _line_distances(starts: Array, ends: Array, half: Array) -> Array:
    """The distances to a block from lines, (K, 3) in its frame. For one that enters it, this is a lower bound."""
    half = np.broadcast_to(half, starts.shape)
    distances = np.empty(len(starts))
    for first in range(0, len(starts), _CHUNK):
        part = slice(first, first + _CHUNK)
        start, end, size = starts[part], ends[part], half[part]
        nearest = _signed_distances(start + _nearest_shares(start, end - start, size)[:, None] * (end - start), size)
        # Inside, take each axis where the line comes nearest to the block's middle on that axis alone.
        inmost = np.maximum(np.maximum(np.minimum(start, end), -np.maximum(start, end)), 0.0)
        distances[part] = np.where(nearest > 1e-9, nearest, np.minimum((inmost - size).max(axis=1), 0.0))
    return distances


def _nearest_shares(starts: Array, spans: Array, half: Array) -> Array:
    """How far along each line its nearest point lies, from 0 to 1.

    The slope of the squared distance only rises, and is linear between the places where the line crosses a face's
    plane. So its zero lies between the last of those places where it is negative and the first where it is not.
    """
    steps = np.where(np.abs(spans) > 1e-12, spans, 1e-12)
    ends = np.tile((0.0, 1.0), (len(starts), 1))
    shares = np.sort(np.clip(np.hstack([ends, (half - starts) / steps, (-half - starts) / steps]), 0.0, 1.0))
    points = starts[:, None] + shares[..., None] * spans[:, None]
    slopes = np.einsum("kni,ki->kn", points - np.clip(points, -half[:, None], half[:, None]), spans)
    rows = np.arange(len(starts))
    after = np.clip((slopes < 0.0).sum(axis=1), 1, shares.shape[1] - 1)
    early = shares[rows, after - 1]
    late = shares[rows, after]
    falling = -slopes[rows, after - 1]
    rise = np.maximum(slopes[rows, after] + falling, 1e-30)
    return np.asarray(early + (late - early) * np.clip(falling / rise, 0.0, 1.0))
