"""A way round still obstacles: a graph of points near their surfaces, built before the flight."""

import functools

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from flight.guidance.free_space import FreeSpace, as_point
from flight.shapes import Arena, Obstacle
from flight.vectors import Array, Vec3

SIGHT_ROOM = 0.06  # m that a straight line keeps from obstacles, where there is that much
_TIGHTEST = 0.02  # m, the least room of any way
_NEIGHBOURS = 20
_BATCH = 48  # points tested for sight at once
_EFFORT = np.array([1.0, 1.0, 1.3])  # height costs more, as a Crazyflie has little spare thrust


def _lengths(spans: Array) -> Array:
    lengths: Array = np.linalg.norm(spans * _EFFORT, axis=1)
    return lengths


def _candidate_points(space: FreeSpace) -> Array:
    size = np.maximum(space.high - space.low, 0.0)
    spacing = max(0.6, float(np.cbrt(size.prod() / 300)), float(size.max()) / 40)
    ticks = [
        low + np.linspace(0, span, int(span / spacing) + 3)[1:-1] for low, span in zip(space.low, size, strict=True)
    ]
    points = [np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, 3)]
    for index, (shape, radius) in enumerate(zip(space.still, space.radii, strict=True)):
        points.append(shape.points_around(radius + max(0.2, 0.12 * radius), ticks[2]))
        # The middle of the gap to each later neighbour opens narrow passages.
        anchors = shape.anchors(ticks[2])
        spans = -space.offsets(anchors)[:, index + 1 :].swapaxes(0, 1)
        apart = np.linalg.norm(spans, axis=2)
        gaps = apart - radius - space.radii[index + 1 :, None]
        middles = anchors + spans * ((radius + gaps / 2) / np.maximum(apart, 1e-9))[:, :, None]
        points.append(middles[(gaps > 0) & (gaps < 0.4)])
    return np.asarray(np.clip(np.concatenate(points), space.low + SIGHT_ROOM, space.high - SIGHT_ROOM))


class Roadmap:
    def __init__(self, space: FreeSpace) -> None:
        self.space = space
        points = _candidate_points(space)
        self._points = points = points[space.room(points) >= _TIGHTEST]
        pairs = np.empty((0, 2), dtype=int)
        if len(points) > 1:
            near = KDTree(points).query(points, k=min(_NEIGHBOURS + 1, len(points)))[1]
            pairs = np.column_stack([np.repeat(np.arange(len(points)), near.shape[1]), near.ravel()])
            pairs = np.unique(np.sort(pairs, axis=1), axis=0)
        room = np.concatenate(
            [
                space.passing_distances(points[part[:, 0]], points[part[:, 1]]).min(axis=1, initial=1.0)
                for part in np.array_split(pairs, len(pairs) // 2000 + 1)
            ]
        )
        first, second = pairs[room >= _TIGHTEST].T
        squeeze = 1.0 + np.maximum(0.15 - room[room >= _TIGHTEST], 0.0) * 15.0  # tight ways are slow
        costs = _lengths(points[first] - points[second]) * squeeze + 1e-6
        ends = np.concatenate([first, second]), np.concatenate([second, first])
        self._edges = csr_array((np.tile(costs, 2), ends), shape=(len(points), len(points)))

    def costs_to(self, goal: Vec3) -> Array:
        """The length of the way from each point to the goal; infinite where there is none."""
        count, edges = len(self._points), self._edges
        direct = _lengths(self._points - goal) + 1e-6
        near = np.argsort(direct)[:400]
        near = near[self.space.in_sight(np.array(goal), self._points[near], SIGHT_ROOM)]
        with_goal = csr_array(
            (
                np.concatenate([edges.data, direct[near]]),
                np.concatenate([edges.indices, near]),
                np.append(edges.indptr, edges.nnz + len(near)),
            ),
            shape=(count + 1, count + 1),
        )
        costs: Array = dijkstra(with_goal, indices=count)[:count]
        return costs

    def next_point(self, position: Vec3, velocity: Vec3, costs: Array) -> tuple[Vec3, float] | None:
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
            visible = batch[self.space.in_sight(here, self._points[batch], _TIGHTEST + 0.01)]
            if len(visible):
                return as_point(self._points[visible[0]]), float(lengths[visible[0]] + costs[visible[0]])
        return None


@functools.lru_cache(maxsize=8)
def roadmap_for(obstacles: tuple[Obstacle, ...], arena: Arena, buffer: float) -> Roadmap:
    """Cached, because a campaign flies one scene thousands of times."""
    return Roadmap(FreeSpace(obstacles, arena, buffer))
