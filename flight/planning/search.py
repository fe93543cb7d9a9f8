"""Searches the roadmap, a bounded piece in each tick.

The pieces are counted and never timed, so replay stays exact. With few obstacles, one piece is the whole search.
"""

import math
from collections.abc import Generator
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from cfsafe.flight.planning.free_space import as_point
from cfsafe.flight.planning.roadmap import SIGHT_ROOM, TIGHTEST, Indices, Roadmap, lengths_of
from cfsafe.flight.vectors import ZERO, Array, Vec3

_ROUND_THE_GOAL = 400  # points that may lead straight to it
_BEST, _NEAREST = 192, 48  # points that are tried for being in sight of the drone
_LINES = 48  # tested for sight at once
_PAIRS = 6000  # of a line and an obstacle, in one tick of a crowded room

_Found = TypeVar("_Found")
Pieces = Generator[None, None, _Found]  # pauses wherever a tick has done enough


class Via(NamedTuple):
    point: Vec3  # the best in sight
    remaining: float  # m of the way through it


class RoadmapSearch:
    """For one goal. `via` is the newest answer: None before the first, and if there is no way."""

    def __init__(self, roadmap: Roadmap) -> None:
        self._roadmap, self._position, self._velocity = roadmap, ZERO, ZERO
        self._costs, self._costs_are_for = np.empty(0), (ZERO, math.nan)
        self._search: Pieces[None] | None = None
        self.via: Via | None = None
        self._has_answered = False

    @property
    def is_undecided(self) -> bool:
        return self._search is not None and not self._has_answered

    def look(self, goal: Vec3, extra: float) -> None:
        """With the buffer `extra` wider. A search under way is finished first, or none might ever be."""
        self._search = self._search or self._find(goal, extra)

    def stop(self) -> None:
        self._search = self.via = None

    def work(self, position: Vec3, velocity: Vec3) -> None:
        if self._search is not None:
            self._position, self._velocity = position, velocity
            next(self._search, None)

    def _find(self, goal: Vec3, extra: float) -> Pieces[None]:
        if (goal, extra) != self._costs_are_for:
            self._costs = yield from self._costs_to(goal, extra)
            self._costs_are_for = goal, extra
        self.via = yield from self._next_point(extra)
        self._search, self._has_answered = None, True

    def _costs_to(self, goal: Vec3, extra: float) -> Pieces[Array]:
        """The length of the way from each point to the goal; infinite if there is none."""
        roadmap, points = self._roadmap, self._roadmap.points
        direct = lengths_of(points - goal) + 1e-6
        costs, waiting = np.full(len(points), math.inf), np.full(len(roadmap.districts), math.inf)
        for batch in self._batches(_least(direct, _ROUND_THE_GOAL), _ROUND_THE_GOAL):
            yield from self._pause()
            batch = batch[self._in_sight(goal, batch, SIGHT_ROOM + extra)]
            batch = batch[roadmap.space.near(points[batch], extra).room(points[batch]) >= extra]
            costs[batch] = direct[batch]
            np.minimum.at(waiting, roadmap.district_of[batch], costs[batch])
        while np.isfinite(waiting).any():  # of each district, the least cost that it has yet to pass on
            yield from self._pause()
            district = roadmap.districts[index := waiting.argmin()]
            spread = district.spread(costs[district.members], extra)
            bettered = district.members[spread < costs[district.members]]
            costs[district.members] = spread
            np.minimum.at(waiting, roadmap.district_of[bettered], costs[bettered])
            waiting[index] = math.inf
        yield from self._pause()
        return costs

    def _next_point(self, extra: float) -> Pieces[Via | None]:
        points, costs = self._roadmap.points, self._costs
        spans = points - self._position
        lengths = lengths_of(spans)
        # Favour points further on, and those that the drone is already heading for.
        scores = 0.95 * lengths + costs - 0.15 * (spans @ self._velocity) / (lengths + 1e-6)
        scores[lengths < 0.08] = math.inf
        # Near points are the likeliest to be in sight, which bounds the time that this can take.
        near = _least(np.where(np.isfinite(scores), lengths, math.inf), _NEAREST)
        for batch in self._batches(
            np.concatenate([_least(scores, _BEST), near[_least(scores[near], _NEAREST)]]), _LINES
        ):
            yield from self._pause()
            if len(visible := batch[self._in_sight(self._position, batch, TIGHTEST + 0.01 + extra)]):
                return Via(as_point(points[visible[0]]), float(lengths[visible[0]] + costs[visible[0]]))
        return None

    def _in_sight(self, start: Vec3, batch: Indices, room: float) -> NDArray[np.bool_]:
        ends = self._roadmap.points[batch]
        return self._roadmap.space.near(np.vstack([start, ends]), room).in_sight(np.array(start), ends, room)

    def _batches(self, indices: Indices, most: int) -> list[Indices]:
        space = self._roadmap.space
        size = min(most, _PAIRS // len(space.still)) if space.is_crowded else most
        return [indices[first : first + size] for first in range(0, len(indices), size)]

    def _pause(self) -> Pieces[None]:
        if self._roadmap.space.is_crowded or len(self._roadmap.districts) > 1:
            yield


def _least(values: Array, count: int) -> Indices:
    """Where the least finite values are, in rising order. Ties go to the lowest index."""
    bound = np.partition(values, count - 1)[count - 1] if len(values) > count else math.inf
    kept = np.flatnonzero((values <= bound) & (values < math.inf))
    return kept[values[kept].argsort(kind="stable")[:count]]
