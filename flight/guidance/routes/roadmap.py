"""A way round still obstacles: a graph of points near their surfaces, built before the flight."""

import functools

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from flight.guidance.routes.free_space import FreeSpace, as_point, in_parts
from flight.guidance.routes.passages import passage_points
from flight.shapes import Arena, Obstacle
from flight.shapes.geometry import Extent
from flight.vectors import Array, Vec3

SIGHT_ROOM = 0.06  # m that a straight line keeps from obstacles, where there is that much
_TIGHTEST = 0.02  # m, the least room of any way
_NEIGHBOURS = 20
_BATCH = 48  # points tested for sight at once
_EFFORT = np.array([1.0, 1.0, 1.3])  # height costs more, as a Crazyflie has little spare thrust


def _lengths(spans: Array) -> Array:
    lengths: Array = np.linalg.norm(spans * _EFFORT, axis=1)
    return lengths


def _open_points(space: FreeSpace) -> tuple[Array, Extent]:
    """A coarse grid and points round each obstacle; and the extent that the grid spans."""
    size = np.maximum(space.high - space.low, 0.0)
    spacing = max(0.6, float(np.cbrt(size.prod() / 300)), float(size.max()) / 40)
    ticks = [
        low + np.linspace(0, span, int(span / spacing) + 3)[1:-1] for low, span in zip(space.low, size, strict=True)
    ]
    extent = Extent(space.low, space.high, ticks[2])
    points = [np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, 3)]
    for shape, radius in zip(space.still, space.radii, strict=True):
        points.append(shape.points_around(radius + max(0.2, 0.12 * radius), extent))
    return np.concatenate(points), extent


def _usable(points: Array, space: FreeSpace) -> Array:
    points = np.clip(points, space.low + SIGHT_ROOM, space.high - SIGHT_ROOM)
    return np.asarray(points[in_parts(space.room, points) >= _TIGHTEST])


def _near_pairs(points: Array) -> NDArray[np.intp]:
    if len(points) < 2:
        return np.empty((0, 2), dtype=int)
    near = KDTree(points).query(points, k=min(_NEIGHBOURS + 1, len(points)))[1]
    return np.column_stack([np.repeat(np.arange(len(points)), near.shape[1]), near.ravel()])


class Roadmap:
    def __init__(self, space: FreeSpace) -> None:
        self.space = space
        spread, extent = _open_points(space)
        passages = _usable(passage_points(space, extent), space)
        self._points = points = np.concatenate([passages, _usable(spread, space)])
        # The two ends of a tunnel may be far from being each other's nearest points.
        pairs = np.unique(np.sort(np.concatenate([_near_pairs(points), _near_pairs(passages)]), axis=1), axis=0)
        ends = np.hstack([points[pairs[:, 0]], points[pairs[:, 1]]])
        room = in_parts(lambda part: space.passing_distances(part[:, :3], part[:, 3:]).min(axis=1, initial=1.0), ends)
        first, second = pairs[room >= _TIGHTEST].T
        room = room[room >= _TIGHTEST]
        squeeze = 1.0 + np.maximum(0.15 - room, 0.0) * 15.0  # tight ways are slow
        costs = _lengths(points[first] - points[second]) * squeeze + 1e-6
        both_ways = np.concatenate([first, second]), np.concatenate([second, first])
        self._edges, rooms = (
            csr_array((np.tile(values, 2), both_ways), shape=(len(points), len(points))) for values in (costs, room)
        )
        self._rooms = rooms.data  # of each edge, in the order of `_edges.data`

    def costs_to(self, goal: Vec3, extra: float = 0.0) -> Array:
        """The length of the way from each point to the goal, with the buffer `extra` wider; infinite if none."""
        count, edges = len(self._points), self._edges
        direct = _lengths(self._points - goal) + 1e-6
        near = np.argsort(direct)[:400]
        near = near[self.space.in_sight(np.array(goal), self._points[near], SIGHT_ROOM + extra)]
        near = near[self.space.room(self._points[near]) >= extra]
        with_goal = csr_array(
            (
                np.concatenate([np.where(self._rooms >= _TIGHTEST + extra, edges.data, np.inf), direct[near]]),
                np.concatenate([edges.indices, near]),
                np.append(edges.indptr, edges.nnz + len(near)),
            ),
            shape=(count + 1, count + 1),
        )
        costs: Array = dijkstra(with_goal, indices=count)[:count]
        return costs

    def next_point(self, position: Vec3, velocity: Vec3, costs: Array, extra: float = 0.0) -> tuple[Vec3, float] | None:
        """The best point in sight, and the length of the way through it. Ties go to the lowest index."""
        here = np.array(position)
        spans = self._points - here
        lengths = _lengths(spans)
        # Favour points further on, and those that the drone is already heading for.
        scores = 0.95 * lengths + costs - 0.15 * (spans @ velocity) / (lengths + 1e-6)
        scores[lengths < 0.08] = np.inf
        order = np.argsort(scores, kind="stable")[: np.isfinite(scores).sum()]
        # Near points are the likeliest to be in sight, which bounds the time that this can take.
        order = np.concatenate([order[: 4 * _BATCH], order[np.sort(np.argsort(lengths[order])[:_BATCH])]])
        for start in range(0, len(order), _BATCH):
            batch = order[start : start + _BATCH]
            visible = batch[self.space.in_sight(here, self._points[batch], _TIGHTEST + 0.01 + extra)]
            if len(visible):
                return as_point(self._points[visible[0]]), float(lengths[visible[0]] + costs[visible[0]])
        return None


@functools.lru_cache(maxsize=8)
def roadmap_for(obstacles: tuple[Obstacle, ...], arena: Arena, buffer: float) -> Roadmap:
    """Cached, because a campaign flies one scene thousands of times."""
    return Roadmap(FreeSpace(obstacles, arena, buffer))
