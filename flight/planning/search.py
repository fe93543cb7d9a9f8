"""Searches the roadmap for the way to a goal, doing a bounded share of the work in each tick.

A search is a generator, which yields wherever a tick has done enough. The work is counted and never timed, so replay
stays exact. With few obstacles it never yields, and one tick does the whole search.
"""

import math
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfsafe.flight.planning.free_space import as_point
from cfsafe.flight.planning.roadmap import MIN_CLEARANCE, MIN_COST, SIGHT_CLEARANCE, Indices, Roadmap, weighted_lengths
from cfsafe.flight.vectors import ZERO, Array, Vec3

_GOAL_NEIGHBOURS = 400  # points that may lead straight to the goal
_BEST_CANDIDATES = 192  # points with the best scores, which are tried for being in sight of the drone
_NEAREST_CANDIDATES = 48  # points near the drone, which are tried after those
_LINES_PER_BATCH = 48  # that are tested for sight at once
_PAIRS_PER_TICK = 6000  # of a line and an obstacle, in a crowded room

_FIRST_LEG_CLEARANCE = MIN_CLEARANCE + 0.01  # m, of the line from the drone to the roadmap
_FIRST_LEG_WEIGHT = 0.95  # below 1, so that points further on are favoured
_HEADING_BONUS = 0.15  # m off a point's score, for each m/s at which the drone is already heading for it
_REACHED = 0.08  # m; a point this near is no longer flown to


class Via(NamedTuple):
    """The point of the roadmap to fly at next."""

    point: Vec3
    remaining: float  # m to the goal by way of it


class RoadmapSearch:
    """The search for one goal. `via` is the newest answer: None before the first, and if there is no way."""

    def __init__(self, roadmap: Roadmap) -> None:
        self.via: Via | None = None
        self._roadmap = roadmap
        self._position = ZERO
        self._velocity = ZERO
        self._costs_to_go = np.empty(0)  # m from each point to the goal
        self._costs_key: tuple[Vec3, float] | None = None  # the goal and the extra buffer for which those hold
        self._running: Iterator[None] | None = None
        self._has_answered = False

    @property
    def is_undecided(self) -> bool:
        """Whether the first search is still under way."""
        return self._running is not None and not self._has_answered

    def start(self, goal: Vec3, extra: float) -> None:
        """Starts a search with the buffer `extra` wider. One under way is finished first, or none might ever be."""
        if self._running is None:
            self._running = self._search(goal, extra)

    def stop(self) -> None:
        """Drops the search and its answer."""
        self._running = None
        self.via = None

    def advance(self, position: Vec3, velocity: Vec3) -> None:
        """Does one tick's share of the search, if one is under way."""
        if self._running is not None:
            self._position = position
            self._velocity = velocity
            next(self._running, None)

    def _search(self, goal: Vec3, extra: float) -> Iterator[None]:
        if (goal, extra) != self._costs_key:
            self._costs_to_go = yield from self._find_costs_to_go(goal, extra)
            self._costs_key = goal, extra
        self.via = yield from self._find_via(extra)
        self._running = None
        self._has_answered = True

    def _find_costs_to_go(self, goal: Vec3, extra: float) -> Generator[None, None, Array]:
        """The length of the way from each point to the goal; infinite if there is none.

        The points that see the goal get their costs first. These then spread, one partition at a time.
        """
        roadmap = self._roadmap
        points = roadmap.points
        costs = np.full(len(points), math.inf)
        pending = np.full(len(roadmap.partitions), math.inf)  # of each partition, the least cost that it has to pass on

        direct = weighted_lengths(points - goal) + MIN_COST
        for batch in self._batches(_smallest(direct, _GOAL_NEIGHBOURS), _GOAL_NEIGHBOURS):
            yield from self._end_of_tick()
            visible = batch[self._in_sight(goal, batch, SIGHT_CLEARANCE + extra)]
            clearances = roadmap.space.near(points[visible], extra).clearance(points[visible])
            entries = visible[clearances >= extra]
            costs[entries] = direct[entries]
            np.minimum.at(pending, roadmap.partition_of[entries], costs[entries])

        while np.isfinite(pending).any():
            yield from self._end_of_tick()
            number = pending.argmin()
            partition = roadmap.partitions[number]
            relaxed = partition.relax(costs[partition.members], extra)
            improved = partition.members[relaxed < costs[partition.members]]
            costs[partition.members] = relaxed
            np.minimum.at(pending, roadmap.partition_of[improved], costs[improved])
            pending[number] = math.inf
        yield from self._end_of_tick()
        return costs

    def _find_via(self, extra: float) -> Generator[None, None, Via | None]:
        """The point in sight of the drone that leads best to the goal."""
        points = self._roadmap.points
        spans = points - self._position
        lengths = weighted_lengths(spans)
        heading_bonus = _HEADING_BONUS * (spans @ self._velocity) / (lengths + 1e-6)
        scores = _FIRST_LEG_WEIGHT * lengths + self._costs_to_go - heading_bonus
        scores[lengths < _REACHED] = math.inf
        for batch in self._batches(_candidates(scores, lengths), _LINES_PER_BATCH):
            yield from self._end_of_tick()
            visible = batch[self._in_sight(self._position, batch, _FIRST_LEG_CLEARANCE + extra)]
            if len(visible):
                best = visible[0]
                return Via(as_point(points[best]), float(lengths[best] + self._costs_to_go[best]))
        return None

    def _in_sight(self, start: Vec3, indices: Indices, clearance: float) -> NDArray[np.bool_]:
        space = self._roadmap.space
        ends = self._roadmap.points[indices]
        if space.is_crowded:
            space = space.near(np.vstack([start, ends]), clearance)
        return space.in_sight(np.array(start), ends, clearance)

    def _batches(self, indices: Indices, max_size: int) -> list[Indices]:
        """Cuts these points into batches, each of which one tick can test for sight."""
        space = self._roadmap.space
        size = min(max_size, _PAIRS_PER_TICK // len(space.still)) if space.is_crowded else max_size
        return [indices[first : first + size] for first in range(0, len(indices), size)]

    def _end_of_tick(self) -> Iterator[None]:
        """Yields once, unless the roadmap is small enough to be searched in one tick."""
        if self._roadmap.space.is_crowded or len(self._roadmap.partitions) > 1:
            yield


def _candidates(scores: Array, lengths: Array) -> Indices:
    """The points to try for sight, in order: those with the best scores, and then the nearest.

    Near points are the likeliest to be in sight, which bounds the time that a search can take.
    """
    nearest = _smallest(np.where(np.isfinite(scores), lengths, math.inf), _NEAREST_CANDIDATES)
    nearest_by_score = nearest[scores[nearest].argsort(kind="stable")]
    return np.concatenate([_smallest(scores, _BEST_CANDIDATES), nearest_by_score])


def _smallest(values: Array, count: int) -> Indices:
    """The indices of the smallest finite values, in rising order. Ties go to the lowest index."""
    bound = np.partition(values, count - 1)[count - 1] if len(values) > count else math.inf
    kept = np.flatnonzero((values <= bound) & (values < math.inf))
    return kept[values[kept].argsort(kind="stable")[:count]]
