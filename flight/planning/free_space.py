"""The space in which the filter lets the drone fly: what is free, what is in sight, and where to land.

Here a clearance is the distance to the nearest obstacle or wall beyond its margin and the buffer. Points are arrays
of shape (M, 3) in the world frame, and N is the number of still obstacles.
"""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfsafe.flight.geometry import Arena, Obstacle, grouped
from cfsafe.flight.geometry.followed import Followed
from cfsafe.flight.geometry.primitives import ring_points, sphere_points
from cfsafe.flight.records import Body
from cfsafe.flight.vectors import Array, Vec3, vector_of

_CROWDED_ABOVE = 24  # still obstacles; with more, it pays to leave out those that are far off
_CELL_SIZE = 1.5  # m, the edge of the cubes in which many points are taken together
_CELL_KEY = (1e10, 1e5, 1.0)  # weights that turn a cube's three indices into one number
_MAX_ROWS = 2000  # points or lines at once, which bounds the memory
_SIGHT_TOLERANCE = 0.005  # m by which a line may come nearer to an obstacle than its ends are

# The search for the nearest free point tries spherical shells of growing radius.
_SHELL_DIRECTIONS = np.concatenate([sphere_points(300), np.eye(3), -np.eye(3)])
_MIN_SHELL_STEP = 0.005  # m
_MIN_SHELL_GROWTH = 0.02  # share of the radius
_SHORTFALL_STEP = 0.9  # share of the missing clearance by which the radius grows
_TIE_BREAK = 0.01  # weight of the distance from `towards`

# The search for a place to land tries level rings of growing radius.
_RING_DIRECTIONS = ring_points(16)
_MIN_RING_STEP = 0.1  # m
_RING_GROWTH = 0.2  # share of the radius
_RINGS_AT_ONCE = 6
_LANDING_CLEARANCE = 0.1  # m between the way down and any obstacle
_LANDING_WALL_CREDIT = 0.05  # m by which a landing may be nearer to a wall than to an obstacle
_AMPLE_CLEARANCE = 1.5  # m round a way down; more makes no difference to a landing
_REFUGE_GAIN = 0.1  # m of clearance that a refuge must gain for each metre flown to it
_REFUGE_REACH = 0.5  # m that are searched beyond twice the missing clearance
_LINE_SAMPLES = 21  # points of the way that leads away from a lost body


class Column(NamedTuple):
    """An upright cylinder round another drone, in which this one must not land."""

    x: float
    y: float
    radius: float


class _Ring(NamedTuple):
    """Candidates for a place to land, all equally far from the drone."""

    radius: float
    points: Array
    clearances: Array  # of the descent from each point

    @property
    def best_clearance(self) -> float:
        return float(self.clearances.max())

    @property
    def best_point(self) -> Vec3:
        return as_point(self.points[self.clearances.argmax()])


def as_point(row: Array) -> Vec3:
    """An array of three numbers as a tuple of plain floats."""
    return vector_of(row.tolist())


class FreeSpace:
    """The arena less the still obstacles, all grown by the buffer. `low` and `high` are its corners."""

    def __init__(self, obstacles: tuple[Obstacle, ...], arena: Arena, buffer: float) -> None:
        self._groups = grouped(obstacles, buffer)
        self.followed = Followed(obstacles, buffer)
        self.still = [shape for group in self._groups for shape in group.still]
        low, high = arena.safe_bounds
        self.low = np.add(low, (buffer, buffer, arena.min_height))
        self.high = np.subtract(high, buffer)
        self._floor = arena.min[2]
        self._columns: list[Column] = []
        for group in self._groups:
            group.cover(self.low, self.high)

    @property
    def radii(self) -> Array:
        """From the core of each still obstacle to the edge of its buffer, shape (N,)."""
        return np.concatenate([np.empty(0), *(group.radii for group in self._groups)])

    @property
    def is_crowded(self) -> bool:
        return len(self.still) > _CROWDED_ABOVE

    def near(self, points: Array, reach: float) -> "FreeSpace":
        """A copy for queries about these points and the lines between them. It may lack obstacles beyond `reach`."""
        if not self.is_crowded or len(points) == 0:
            return self
        center = (points.min(axis=0) + points.max(axis=0)) / 2
        extent = float(np.linalg.norm(points - center, axis=1).max())
        space = copy.copy(self)
        space._groups = [group.near(center, reach + extent) for group in self._groups]
        return space

    def map_by_cell(self, query: Callable[["FreeSpace", Array], Array], rows: Array, reach: float) -> Array:
        """Answers a query about very many points (M, 3) or lines (M, 6), one cell of space at a time.

        `query` is given the rows of a cell, and the space `near` them.
        """
        order = np.arange(len(rows))
        cuts = np.arange(_MAX_ROWS, len(rows), _MAX_ROWS)
        if self.is_crowded:
            cells = np.floor(rows[:, :3] / _CELL_SIZE) @ _CELL_KEY
            order = cells.argsort(kind="stable")
            cuts = np.union1d(cuts, np.flatnonzero(np.diff(cells[order])) + 1)
        answers = [query(self.near(batch.reshape(-1, 3), reach), batch) for batch in np.split(rows[order], cuts)]
        return np.asarray(np.concatenate(answers)[order.argsort()])

    def until(self, duration: float) -> "FreeSpace":
        """A copy whose ways down are clear of all that moves on a known path, from time 0 to `duration`."""
        space = copy.copy(self)
        space._groups = [group.until(duration) for group in self._groups]
        return space

    def beside(self, columns: list[Column]) -> "FreeSpace":
        """A copy in which there is no way down within these columns."""
        space = copy.copy(self)
        space._columns = columns
        return space

    def offsets(self, points: Array) -> Array:
        """The vector from the core of each still obstacle to each point, shape (M, N, 3)."""
        return _join_groups([group.offsets(points) for group in self._groups], (len(points), 0, 3))

    def distances(self, points: Array) -> Array:
        """The distance from each point to each still obstacle, shape (M, N)."""
        return _join_groups([group.distances(points) for group in self._groups], (len(points), 0))

    def clearance(self, points: Array) -> Array:
        """The distance from each point to the nearest still obstacle or face of the arena, shape (M,)."""
        to_faces = np.minimum(points - self.low, self.high - points).min(axis=1)
        to_obstacles = self.distances(points).min(axis=1, initial=math.inf)
        return np.asarray(np.minimum(to_faces, to_obstacles))

    def passing_distances(self, starts: Array, ends: Array, exact_within: float) -> Array:
        """The distance from each straight line to each still obstacle, shape (M, N).

        One start may serve many ends. A distance of more than `exact_within` may be too low.
        """
        by_group = [group.passing_distances(starts, ends, exact_within) for group in self._groups]
        return _join_groups(by_group, (len(ends), 0))

    def in_sight(self, start: Array, ends: Array, clearance: float) -> NDArray[np.bool_]:
        """Whether each line keeps that clearance, or at least comes no nearer to an obstacle than its ends are."""
        passing = self.passing_distances(start[None], ends, clearance)
        if passing.min(initial=math.inf) >= clearance:
            return np.ones(len(ends), dtype=bool)
        at_ends = self.distances(np.concatenate([start[None], ends]))
        needed = np.minimum(np.minimum(at_ends[0], at_ends[1:]) - _SIGHT_TOLERANCE, clearance)
        return np.asarray((passing >= needed).all(axis=1))

    def nearest_free(self, point: Vec3, clearance: float, towards: Vec3) -> Vec3 | None:
        """The nearest point with that clearance, if there is any. A tie goes to the side of `towards`."""
        wanted = np.array(point, dtype=float)
        low = self.low + clearance
        high = self.high - clearance
        center = np.clip(wanted, low, high)
        radius = 0.0
        while radius < self._diagonal:
            directions = _SHELL_DIRECTIONS if radius > 0.0 else _SHELL_DIRECTIONS[:1]
            shell = np.clip(center + radius * directions, low, high)
            clearances = self.near(shell, clearance).clearance(shell)
            free = shell[clearances >= clearance - 1e-9]
            if len(free):
                costs = np.linalg.norm(free - wanted, axis=1) + _TIE_BREAK * np.linalg.norm(free - towards, axis=1)
                return as_point(free[costs.argmin()])
            shortfall = clearance - clearances.max()  # clearance grows no faster than the radius
            radius += max(_MIN_SHELL_STEP, _MIN_SHELL_GROWTH * radius, _SHORTFALL_STEP * shortfall)
        return None

    def clearance_below(self, points: Array, bodies: Sequence[Body] = ()) -> Array:
        """The clearance of the straight way down from each point, to any obstacle now or on its known path."""
        clearances = [self.followed.clearance_below(points, self._floor, bodies)]
        clearances += [group.clearance_below(points, self._floor) for group in self._groups]
        clearances += [np.hypot(points[:, 0] - x, points[:, 1] - y) - radius for x, y, radius in self._columns]
        return np.asarray(np.min(clearances, axis=0))

    def landing_spot(self, position: Vec3, extra: float, bodies: Sequence[Body] = ()) -> Vec3 | None:
        """The nearest point in sight at this height with a clear way down; failing that, the clearest.

        `extra` widens the buffer. The search starts away from any body that is lost, as far as the space allows.
        """
        middle = as_point((self.low + self.high) / 2)
        away = self.followed.away_from_lost(position, bodies, middle)
        if away is not position:
            position = self._furthest_towards(position, away)
        here = np.array(position)
        needed = _LANDING_CLEARANCE + extra
        if self.clearance_below(here[None], bodies)[0] >= needed:
            return position
        best = None
        best_clearance = 0.0
        for ring in self._rings(here, self._diagonal, bodies, _LANDING_WALL_CREDIT):
            if ring.best_clearance > best_clearance:
                best = ring.best_point
                best_clearance = ring.best_clearance
            if best_clearance >= needed:
                break
        return best

    def refuge(self, position: Vec3, clearance: float, extra: float = 0.0, bodies: Sequence[Body] = ()) -> Vec3:
        """Where to back away to: the nearest point in sight at this height with that clearance all the way down.

        The clearance is to walls and obstacles, beyond `extra`. If no point nearby has it, this is the clearest point
        that is worth the way.
        """
        here = np.array(position)
        needed = clearance + extra
        present = float(self._descent_clearance(here, here[None], bodies)[0])
        if present >= needed:
            return position
        best = position
        best_worth = present
        for ring in self._rings(here, 2.0 * (needed - present) + _REFUGE_REACH, bodies):
            if ring.best_clearance >= needed:
                return ring.best_point
            worth = ring.best_clearance - _REFUGE_GAIN * ring.radius
            if worth > best_worth:
                best = ring.best_point
                best_worth = worth
        return best

    @property
    def _diagonal(self) -> float:
        return float(np.linalg.norm(self.high - self.low))

    def _furthest_towards(self, start: Vec3, end: Vec3) -> Vec3:
        """The last point of the straight way from which the drone could land; `start` if there is none."""
        line = np.linspace(start, end, _LINE_SAMPLES)
        clear = np.flatnonzero(self._descent_clearance(line[0], line, ()) >= _LANDING_CLEARANCE)
        return as_point(line[clear[-1]]) if len(clear) else start

    def _rings(
        self, center: Array, max_radius: float, bodies: Sequence[Body], wall_credit: float = 0.0
    ) -> Iterator[_Ring]:
        """Level rings round a point, from the inside out."""
        radii = []
        radius = _MIN_RING_STEP
        while radius < max_radius:
            radii.append(radius)
            radius += max(_MIN_RING_STEP, _RING_GROWTH * radius)
        for first in range(0, len(radii), _RINGS_AT_ONCE):
            batch = radii[first : first + _RINGS_AT_ONCE]
            points = center + np.multiply.outer(batch, _RING_DIRECTIONS)
            clearances = self._descent_clearance(center, points.reshape(-1, 3), bodies, wall_credit)
            yield from map(_Ring, batch, points, clearances.reshape(len(batch), -1))

    def _descent_clearance(self, here: Array, points: Array, bodies: Sequence[Body], wall_credit: float = 0.0) -> Array:
        """The least clearance at each point and below it; minus infinity where it is not in sight from `here`."""
        to_walls = np.minimum(points - self.low, self.high - points)[:, :2].min(axis=1) + wall_credit
        space = self.near(np.vstack([here, points, (*here[:2], self._floor)]), _AMPLE_CLEARANCE)
        at_points = space.distances(points).min(axis=1, initial=math.inf)
        to_obstacles = np.minimum(space.clearance_below(points, bodies), at_points)
        return np.where(space.in_sight(here, points, 0.0), np.minimum(to_obstacles, to_walls), -math.inf)


def _join_groups(tables: list[Array], empty_shape: tuple[int, ...]) -> Array:
    """Joins the groups' tables, each of which has a column for each of its obstacles."""
    if len(tables) == 1:
        return tables[0]
    return np.concatenate([np.empty(empty_shape), *tables], axis=1)
