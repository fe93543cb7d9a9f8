"""The room that the filter leaves, as arrays: what is free, what is in sight, and where to land."""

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
from cfsafe.flight.vectors import Array, Vec3

_LANDING_ROOM = 0.1  # m between the way down and any obstacle
_ROOM_PER_METRE = 0.1  # m of room that a refuge must gain for each metre flown to it
_FEW = 24  # still obstacles; with more, it pays to leave out those that are far off
_CELL = 1.5  # m, the edge of the cubes in which many points are taken together
_MOST_ROWS = 2000  # at once, which bounds the memory
_RINGS_AT_ONCE = 6
_ROOMY = 1.5  # m round a way down; more makes no difference to a landing
_RING = ring_points(16)
_DIRECTIONS = np.concatenate([sphere_points(300), np.eye(3), -np.eye(3)])


class Column(NamedTuple):
    """Another drone's place, from the floor up."""

    x: float
    y: float
    radius: float


def as_point(row: Array) -> Vec3:
    x, y, z = row.tolist()
    return x, y, z


def _side_by_side(parts: list[Array], empty: tuple[int, ...]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate([np.empty(empty), *parts], axis=1)


class FreeSpace:
    """The arena less the still obstacles, all grown by the buffer."""

    def __init__(self, obstacles: tuple[Obstacle, ...], arena: Arena, buffer: float) -> None:
        self._groups = grouped(obstacles, buffer)
        self.followed = Followed(obstacles, buffer)
        self.still = [shape for group in self._groups for shape in group.still]
        low, high = arena.safe_bounds
        self.low = np.add(low, (buffer, buffer, arena.min_height))
        self.high = np.subtract(high, buffer)
        self._floor, self._columns = arena.min[2], list[Column]()
        for group in self._groups:
            group.cover(self.low, self.high)

    @property
    def radii(self) -> Array:
        return np.concatenate([np.empty(0), *(group.radii for group in self._groups)])

    @property
    def is_crowded(self) -> bool:
        return len(self.still) > _FEW

    def near(self, points: Array, reach: float) -> "FreeSpace":
        """For questions about these points and the lines between them. It may lack obstacles beyond `reach`."""
        if not (self.is_crowded and len(points)):
            return self
        space, center = copy.copy(self), (points.min(axis=0) + points.max(axis=0)) / 2
        reach += float(np.linalg.norm(points - center, axis=1).max())
        space._groups = [group.near(center, reach) for group in self._groups]
        return space

    def by_place(self, function: Callable[["FreeSpace", Array], Array], rows: Array, reach: float) -> Array:
        """`function` of very many points or lines, a neighbourhood at a time, and of the space `near` each."""
        order, cuts = np.arange(len(rows)), np.arange(_MOST_ROWS, len(rows), _MOST_ROWS)
        if self.is_crowded:
            cells = np.floor(rows[:, :3] / _CELL) @ (1e10, 1e5, 1.0)
            order = cells.argsort(kind="stable")
            cuts = np.union1d(cuts, np.flatnonzero(np.diff(cells[order])) + 1)
        parts = [function(self.near(part.reshape(-1, 3), reach), part) for part in np.split(rows[order], cuts)]
        return np.asarray(np.concatenate(parts)[order.argsort()])

    def beside(self, columns: list[Column]) -> "FreeSpace":
        """The same room, in which there is no way down within these columns."""
        space = copy.copy(self)
        space._columns = columns
        return space

    def offsets(self, points: Array) -> Array:
        """From the core of each still obstacle to each point (M, 3), shape (M, N, 3)."""
        return _side_by_side([group.offsets(points) for group in self._groups], (len(points), 0, 3))

    def distances(self, points: Array) -> Array:
        """From each point to each still obstacle, shape (M, N)."""
        return _side_by_side([group.distances(points) for group in self._groups], (len(points), 0))

    def room(self, points: Array) -> Array:
        walls = np.minimum(points - self.low, self.high - points).min(axis=1)
        room: Array = np.minimum(walls, self.distances(points).min(axis=1, initial=math.inf))
        return room

    def passing_distances(self, starts: Array, ends: Array, exact_within: float) -> Array:
        """From each straight line to each obstacle, shape (M, N). One start may serve many ends."""
        parts = [group.passing_distances(starts, ends, exact_within) for group in self._groups]
        return _side_by_side(parts, (len(ends), 0))

    def in_sight(self, start: Array, ends: Array, room: float) -> NDArray[np.bool_]:
        """Whether each line keeps `room`, or at least comes no nearer to an obstacle than its ends are."""
        passing = self.passing_distances(start[None], ends, room)
        if passing.min(initial=math.inf) >= room:
            return np.ones(len(ends), dtype=bool)
        needed = np.minimum(np.minimum(self.distances(start[None]), self.distances(ends)) - 0.005, room)
        return np.asarray((passing >= needed).all(axis=1))

    def nearest_free(self, point: Vec3, room: float, towards: Vec3) -> Vec3 | None:
        """The nearest point with that much room. Of equally near ones, the one on the side of `towards`."""
        wanted = np.array(point, dtype=float)
        boxed = np.clip(wanted, self.low + room, self.high - room)
        radius = 0.0
        while radius < np.linalg.norm(self.high - self.low):
            shell = np.clip(boxed + radius * _DIRECTIONS, self.low + room, self.high - room)
            shell = shell if radius else shell[:1]
            rooms = self.near(shell, room).room(shell)
            free = shell[rooms >= room - 1e-9]
            if len(free):
                cost = np.linalg.norm(free - wanted, axis=1) + 0.01 * np.linalg.norm(free - towards, axis=1)
                return as_point(free[cost.argmin()])
            radius += max(0.005, 0.02 * radius, 0.9 * (room - rooms.max()))  # room grows no faster than the radius
        return None

    def room_below(self, points: Array, bodies: Sequence[Body] = ()) -> Array:
        """Between the straight way down from each point and any obstacle, now or on its known path."""
        rooms = [group.room_below(points, self._floor) for group in self._groups]
        rooms += [np.hypot(points[:, 0] - x, points[:, 1] - y) - radius for x, y, radius in self._columns]
        room: Array = np.min([self.followed.room_below(points, self._floor, bodies), *rooms], axis=0)
        return room

    def landing_spot(self, position: Vec3, extra: float, bodies: Sequence[Body] = ()) -> Vec3 | None:
        """The nearest point in sight at this height with a clear way down; failing that, the clearest.

        The search starts away from any body that is lost, as far as the room allows.
        """
        if (
            away := self.followed.away_from_lost(position, bodies, as_point((self.low + self.high) / 2))
        ) is not position:
            position = self._furthest_towards(position, away)
        here = np.array(position)
        if self.room_below(here[None], bodies)[0] >= _LANDING_ROOM + extra:
            return position
        best, best_room = None, 0.0
        for _, ring, room in self._rings(here, float(np.linalg.norm(self.high - self.low)), bodies, _LANDING_ROOM / 2):
            if room.max() > best_room:
                best, best_room = as_point(ring[room.argmax()]), room.max()
            if best_room >= _LANDING_ROOM + extra:
                break
        return best

    def refuge(self, position: Vec3, room: float, extra: float = 0.0, bodies: Sequence[Body] = ()) -> Vec3:
        """Where to back away to: the nearest point in sight at this height with that much room all the way down.

        Room is to walls and obstacles, beyond `extra`. If no point nearby has it, the roomiest that is worth the way.
        """
        here, needed = np.array(position), room + extra
        best, best_worth = position, float(self._room_to_descend(here, here[None], bodies)[0])
        if best_worth >= needed:
            return position
        for radius, ring, rooms in self._rings(here, 2.0 * (needed - best_worth) + 0.5, bodies):
            if rooms.max() >= needed:
                return as_point(ring[rooms.argmax()])
            if (worth := rooms.max() - _ROOM_PER_METRE * radius) > best_worth:
                best, best_worth = as_point(ring[rooms.argmax()]), worth
        return best

    def _furthest_towards(self, start: Vec3, end: Vec3) -> Vec3:
        """The last point of the straight way that has room beside it; `start` if none has."""
        way = np.linspace(start, end, 21)
        roomy = np.flatnonzero(self._room_to_descend(way[0], way, ()) >= _LANDING_ROOM)
        return as_point(way[roomy[-1]]) if len(roomy) else start

    def _rings(
        self, center: Array, furthest: float, bodies: Sequence[Body], wall_credit: float = 0.0
    ) -> Iterator[tuple[float, Array, Array]]:
        """Level rings of points, from the inside out, with their radii and their room to descend."""
        radii, radius = [], 0.1
        while radius < furthest:
            radii.append(radius)
            radius += max(0.1, 0.2 * radius)
        for first in range(0, len(radii), _RINGS_AT_ONCE):
            some = radii[first : first + _RINGS_AT_ONCE]
            rings = center + np.multiply.outer(some, _RING)
            rooms = self._room_to_descend(center, rings.reshape(-1, 3), bodies, wall_credit)
            yield from zip(some, rings, rooms.reshape(len(some), -1), strict=True)

    def _room_to_descend(self, here: Array, points: Array, bodies: Sequence[Body], wall_credit: float = 0.0) -> Array:
        """The least room at each point and below it; minus infinity where it cannot be flown to straight."""
        walls = np.minimum(points - self.low, self.high - points)[:, :2].min(axis=1) + wall_credit
        space = self.near(np.vstack([here, points, (*here[:2], self._floor)]), _ROOMY)
        room = np.minimum(space.room_below(points, bodies), space.distances(points).min(axis=1, initial=math.inf))
        return np.where(space.in_sight(here, points, 0.0), np.minimum(room, walls), -math.inf)
