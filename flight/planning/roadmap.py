"""The roadmap: a graph of free points round the still obstacles, built before the flight."""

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

SIGHT_CLEARANCE = 0.06  # m of clearance that a straight line keeps, where there is that much
MIN_CLEARANCE = 0.02  # m, of any point or edge
MIN_COST = 1e-6  # m; a sparse graph would take an edge that costs 0 for no edge

_MIN_GRID_SPACING = 0.6  # m
_GRID_POINTS = 300  # in a large arena, about
_MAX_GRID_STEPS = 40  # along the arena's longest side
_MIN_STANDOFF = 0.2  # m from an obstacle to the points round it
_STANDOFF_SHARE = 0.12  # of its radius, if that is more

_NEIGHBOURS = 20  # nearest points to which each point may have an edge
_EXACT_CLEARANCE = 0.5  # m; an edge with more may be taken for having only this much
_OPEN_CLEARANCE = 1.0  # m, the most that is kept for an edge in a room that is not crowded
_TIGHT_CLEARANCE = 0.15  # m; an edge with less is slow to fly, and so costs more
_TIGHTNESS_COST = 15.0  # share of its length that such an edge costs more, for each metre that is missing
_AXIS_WEIGHTS = np.array([1.0, 1.0, 1.3])  # height costs more, as a Crazyflie has little spare thrust

_MAX_PARTITION = 2000  # points, which one tick can search

Indices = NDArray[np.intp]


def weighted_lengths(spans: Array) -> Array:
    """The cost in metres of flying each of these vectors (M, 3) in the open."""
    x, y, z = (spans * _AXIS_WEIGHTS).T
    return np.asarray(np.sqrt(x * x + y * y + z * z))


class GraphPartition(NamedTuple):
    """A part of the roadmap that one tick can search: some points, and the edges that leave them."""

    members: Indices  # its points, and then those of other partitions that the edges reach
    edges: csr_array  # costs, indexed by place in `members`
    clearances: Array  # m, of each edge, in the order of `edges.data`

    def relax(self, costs: Array, extra: float) -> Array:
        """Lowers the members' costs as far as the edges allow that stay open with the buffer `extra` wider.

        This is Dijkstra's algorithm from an added source, whose edge to each member costs what that member does.
        """
        source = len(self.members)
        reached = np.flatnonzero(np.isfinite(costs))
        open_costs = np.where(self.clearances >= MIN_CLEARANCE + extra, self.edges.data, np.inf)
        data = np.concatenate([open_costs, costs[reached]])
        indices = np.concatenate([self.edges.indices, reached])
        indptr = np.append(self.edges.indptr, len(data))
        graph = csr_array((data, indices, indptr), shape=(source + 1, source + 1))
        return np.asarray(dijkstra(graph, indices=source)[:source])


class Roadmap:
    """Points of the free space, (P, 3), and the straight edges between them, cut into partitions."""

    def __init__(self, space: FreeSpace) -> None:
        self.space = space
        open_points, extent = _open_points(space)
        passages = _free_points(passage_points(space, extent), space)
        self.points = np.concatenate([passages, _free_points(open_points, space)])
        # The two ends of a tunnel may be far from being each other's nearest points.
        pairs = np.concatenate([_near_pairs(self.points), _near_pairs(passages)])
        costs, clearances = _edges(self.points, pairs, space)
        parts = _bisect(np.arange(len(self.points)), self.points)
        self.partitions = [_partition(indices, costs, clearances) for indices in parts]
        self.partition_of = np.zeros(len(self.points), dtype=int)  # for each point
        for number, indices in enumerate(parts):
            self.partition_of[indices] = number


@functools.lru_cache(maxsize=8)
def roadmap_for(obstacles: tuple[Obstacle, ...], arena: Arena, buffer: float) -> Roadmap:
    """The roadmap of a scene. It is cached, because a campaign flies one scene thousands of times."""
    return Roadmap(FreeSpace(obstacles, arena, buffer))


def _open_points(space: FreeSpace) -> tuple[Array, Extent]:
    """A coarse grid and points round each obstacle; and the extent that the grid spans."""
    size = np.maximum(space.high - space.low, 0.0)
    spacing = max(_MIN_GRID_SPACING, float(np.cbrt(size.prod() / _GRID_POINTS)), float(size.max()) / _MAX_GRID_STEPS)
    axes = [
        low + np.linspace(0, span, int(span / spacing) + 3)[1:-1] for low, span in zip(space.low, size, strict=True)
    ]
    extent = Extent(space.low, space.high, axes[2])
    points = [np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)]
    for shape, radius in zip(space.still, space.radii, strict=True):
        standoff = max(_MIN_STANDOFF, _STANDOFF_SHARE * radius)
        points.append(shape.points_around(radius + standoff, extent))
    return np.concatenate(points), extent


def _free_points(points: Array, space: FreeSpace) -> Array:
    """These points moved into the arena, without those that are too near an obstacle."""
    points = np.clip(points, space.low + SIGHT_CLEARANCE, space.high - SIGHT_CLEARANCE)
    clearances = space.map_by_cell(FreeSpace.clearance, points, MIN_CLEARANCE)
    return np.asarray(points[clearances >= MIN_CLEARANCE])


def _near_pairs(points: Array) -> Indices:
    """Rows of the index of a point and of one of its nearest neighbours, among which is the point itself."""
    if len(points) < 2:
        return np.empty((0, 2), dtype=int)
    _, neighbours = KDTree(points).query(points, k=min(_NEIGHBOURS + 1, len(points)))
    return np.column_stack([np.repeat(np.arange(len(points)), neighbours.shape[1]), neighbours.ravel()])


def _edges(points: Array, pairs: Indices, space: FreeSpace) -> tuple[csr_array, csr_array]:
    """Symmetric matrices of the cost and of the clearance of each pair that can be flown between."""
    first, second = _distinct_pairs(pairs, len(points))
    clearances = space.map_by_cell(_line_clearances, np.hstack([points[first], points[second]]), _EXACT_CLEARANCE)
    is_open = clearances >= MIN_CLEARANCE
    first = first[is_open]
    second = second[is_open]
    clearances = clearances[is_open]
    slowness = 1.0 + np.maximum(_TIGHT_CLEARANCE - clearances, 0.0) * _TIGHTNESS_COST
    costs = weighted_lengths(points[first] - points[second]) * slowness + MIN_COST
    both_ways = np.concatenate([first, second]), np.concatenate([second, first])
    shape = len(points), len(points)
    return csr_array((np.tile(costs, 2), both_ways), shape), csr_array((np.tile(clearances, 2), both_ways), shape)


def _distinct_pairs(pairs: Indices, point_count: int) -> tuple[Indices, Indices]:
    """The lower and the higher index of each pair, whichever way round and however often it is listed."""
    base = max(point_count, 1)
    keys = np.sort(np.minimum(*pairs.T) * base + np.maximum(*pairs.T))
    is_first = np.diff(keys, prepend=-1) > 0
    return np.divmod(keys[is_first], base)


def _line_clearances(space: FreeSpace, lines: Array) -> Array:
    """The clearance of each line, which is a row of its start and its end."""
    distances = space.passing_distances(lines[:, :3], lines[:, 3:], _EXACT_CLEARANCE)
    return np.asarray(distances.min(axis=1, initial=_EXACT_CLEARANCE if space.is_crowded else _OPEN_CLEARANCE))


def _bisect(indices: Indices, points: Array) -> list[Indices]:
    """Halves a set of points across its longest side, until each part is small enough."""
    if len(indices) <= _MAX_PARTITION:
        return [indices]
    longest_axis = np.ptp(points[indices], axis=0).argmax()
    order = points[indices, longest_axis].argsort(kind="stable")
    return [part for half in np.array_split(indices[order], 2) for part in _bisect(half, points)]


def _partition(indices: Indices, costs: csr_array, clearances: csr_array) -> GraphPartition:
    """The partition that owns these points, cut out of the whole graph's matrices."""
    leaving = costs[indices]
    members = np.concatenate([indices, np.setdiff1d(leaving.indices, indices)])
    place_of = np.zeros(costs.shape[0], dtype=np.int32)
    place_of[members] = np.arange(len(members))
    indptr = np.pad(leaving.indptr, (0, len(members) - len(indices)), mode="edge")  # no edge leaves a foreign point
    edges = csr_array((leaving.data, place_of[leaving.indices], indptr), shape=(len(members), len(members)))
    return GraphPartition(members, edges, clearances[indices].data)
