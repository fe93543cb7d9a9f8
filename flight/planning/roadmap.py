"""A graph of points round still obstacles, built before the flight."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from cfsafe.flight.geometry import Arena, Obstacle
from cfsafe.flight.geometry.primitives import Extent
from cfsafe.flight.planning.free_space import FreeSpace
from cfsafe.flight.planning.passages import passage_points
from cfsafe.flight.vectors import Array

SIGHT_ROOM = 0.06  # m that a straight line keeps from obstacles, where there is that much
TIGHTEST = 0.02  # m, the least room of any way
_KNOWN_ROOM = 0.5  # m; an edge with more may be taken for having only this much
_NEIGHBOURS = 20
_DISTRICT = 2000  # points at most, which one tick can search
_EFFORT = np.array([1.0, 1.0, 1.3])  # height costs more, as a Crazyflie has little spare thrust

Indices = NDArray[np.intp]


def lengths_of(spans: Array) -> Array:
    x, y, z = (spans * _EFFORT).T
    return np.asarray(np.sqrt(x * x + y * y + z * z))


class GraphPartition(NamedTuple):
    """A part of the graph: the edges that leave its own points."""

    members: Indices  # its own points, and then those of other districts that the edges reach
    edges: csr_array  # costs, between places in `members`
    rooms: Array  # m, of each edge, in the order of `edges.data`

    def spread(self, costs: Array, extra: float) -> Array:
        """The members' costs, given these to begin with, by the edges that have `extra` room."""
        count, edges, known = len(self.members), self.edges, np.flatnonzero(np.isfinite(costs))
        with_source = csr_array(
            (
                np.concatenate([np.where(self.rooms >= TIGHTEST + extra, edges.data, np.inf), costs[known]]),
                np.concatenate([edges.indices, known]),
                np.append(edges.indptr, edges.nnz + len(known)),
            ),
            shape=(count + 1, count + 1),
        )
        return np.asarray(dijkstra(with_source, indices=count)[:count])


class Roadmap:
    def __init__(self, space: FreeSpace) -> None:
        self.space = space
        spread, extent = _open_points(space)
        passages = _usable(passage_points(space, extent), space)
        self.points = np.concatenate([passages, _usable(spread, space)])
        # The two ends of a tunnel may be far from being each other's nearest points.
        costs, rooms = _edges(self.points, np.concatenate([_near_pairs(self.points), _near_pairs(passages)]), space)
        parts = _halved(np.arange(len(self.points)), self.points)
        self.districts = [_district(own, costs, rooms) for own in parts]
        self.district_of = np.zeros(len(self.points), dtype=int)
        for index, own in enumerate(parts):
            self.district_of[own] = index


@functools.lru_cache(maxsize=8)
def roadmap_for(obstacles: tuple[Obstacle, ...], arena: Arena, buffer: float) -> Roadmap:
    """Cached, because a campaign flies one scene thousands of times."""
    return Roadmap(FreeSpace(obstacles, arena, buffer))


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
    return np.asarray(points[space.by_place(FreeSpace.room, points, TIGHTEST) >= TIGHTEST])


def _near_pairs(points: Array) -> Indices:
    if len(points) < 2:
        return np.empty((0, 2), dtype=int)
    near = KDTree(points).query(points, k=min(_NEIGHBOURS + 1, len(points)))[1]
    return np.column_stack([np.repeat(np.arange(len(points)), near.shape[1]), near.ravel()])


def _edges(points: Array, pairs: Indices, space: FreeSpace) -> tuple[csr_array, csr_array]:
    """The cost and the room of each pair that can be flown between, both ways."""
    count = max(len(points), 1)
    keys = np.sort(np.minimum(*pairs.T) * count + np.maximum(*pairs.T))
    first, second = np.divmod(keys[np.diff(keys, prepend=-1) > 0], count)
    room = space.by_place(_least_room, np.hstack([points[first], points[second]]), _KNOWN_ROOM)
    first, second, room = (values[room >= TIGHTEST] for values in (first, second, room))
    squeeze = 1.0 + np.maximum(0.15 - room, 0.0) * 15.0  # tight ways are slow
    cost = lengths_of(points[first] - points[second]) * squeeze + 1e-6
    both_ways, shape = (np.concatenate([first, second]), np.concatenate([second, first])), (len(points), len(points))
    return csr_array((np.tile(cost, 2), both_ways), shape), csr_array((np.tile(room, 2), both_ways), shape)


def _least_room(space: FreeSpace, lines: Array) -> Array:
    most = _KNOWN_ROOM if space.is_crowded else 1.0
    return np.asarray(space.passing_distances(lines[:, :3], lines[:, 3:], _KNOWN_ROOM).min(axis=1, initial=most))


def _halved(indices: Indices, points: Array) -> list[Indices]:
    """Cut across its longest side until each part is small enough."""
    if len(indices) <= _DISTRICT:
        return [indices]
    order = points[indices, np.ptp(points[indices], axis=0).argmax()].argsort(kind="stable")
    return [part for half in np.array_split(indices[order], 2) for part in _halved(half, points)]


def _district(own: Indices, costs: csr_array, rooms: csr_array) -> GraphPartition:
    leaving = costs[own]
    members = np.concatenate([own, np.setdiff1d(leaving.indices, own)])
    place = np.zeros(costs.shape[0], dtype=np.int32)
    place[members] = np.arange(len(members))
    rows = np.pad(leaving.indptr, (0, len(members) - len(own)), mode="edge")
    edges = csr_array((leaving.data, place[leaving.indices], rows), shape=(len(members), len(members)))
    return GraphPartition(members, edges, rooms[own].data)
