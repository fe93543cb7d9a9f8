"""The room that the filter leaves, as arrays: what is free, what is in sight, and where to land."""

import math

import numpy as np
from numpy.typing import NDArray

from flight.scene import Arena, Cylinder, Sphere
from flight.vectors import Array, Vec3

_LANDING_ROOM = 0.1  # m between the way down and any sphere


def sphere_points(count: int) -> Array:
    """Evenly spread unit vectors, on a Fibonacci spiral."""
    index = np.arange(count)
    z = 1.0 - (2.0 * index + 1.0) / count
    angle, flat = index * math.pi * (3.0 - math.sqrt(5.0)), np.sqrt(1.0 - z * z)
    return np.column_stack([flat * np.cos(angle), flat * np.sin(angle), z])


def ring_points(count: int) -> Array:
    angle = np.arange(count) * math.tau / count
    return np.column_stack([np.cos(angle), np.sin(angle), np.zeros(count)])


def as_point(row: Array) -> Vec3:
    x, y, z = row.tolist()
    return x, y, z


def _swept_balls(sphere: Sphere) -> Array:
    """Rows of centre and radius that cover every place where the sphere will ever be."""
    corners = np.array([sphere.center, *(row[1:] for row in sphere.path)], dtype=float)
    travelled = np.concatenate([[0.0], np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))])
    marks, spacing = np.linspace(0.0, travelled[-1], min(int(travelled[-1] / 0.1), 200) + 2, retstep=True)
    centers = [np.interp(marks, travelled, axis) for axis in corners.T]
    balls = np.column_stack([*centers, np.full(len(marks), sphere.safe_radius + spacing / 2)])
    return balls if sphere.path else balls[:1]


class FreeSpace:
    """The arena less the still obstacles, all grown by the buffer."""

    def __init__(self, obstacles: tuple[Sphere | Cylinder, ...], arena: Arena, buffer: float) -> None:
        still = [shape for shape in obstacles if isinstance(shape, Cylinder) or not shape.path]
        self.centers = np.array([(*shape.center, 0.0)[:3] for shape in still], dtype=float).reshape(-1, 3)
        self.radii = np.array([shape.safe_radius + buffer for shape in still])
        # A cylinder is a sphere for which height does not count.
        self.axes = np.array([(1, 1, isinstance(shape, Sphere)) for shape in still], dtype=float).reshape(-1, 3)
        self.low = np.add(arena.min, (buffer, buffer, arena.min_height))
        self.high = np.subtract(arena.max, buffer)
        self._floor = arena.min[2]
        swept = [_swept_balls(shape) for shape in obstacles if isinstance(shape, Sphere)]
        self._swept = np.concatenate([np.empty((0, 4)), *swept]) + np.array([0.0, 0.0, 0.0, buffer])

    def distances(self, points: Array) -> Array:
        """From each point (M, 3) to each obstacle, shape (M, N)."""
        offsets = (points[:, None] - self.centers) * self.axes
        distances: Array = np.sqrt((offsets * offsets).sum(axis=2)) - self.radii
        return distances

    def room(self, points: Array) -> Array:
        walls = np.minimum(points - self.low, self.high - points).min(axis=1)
        room: Array = np.minimum(walls, self.distances(points).min(axis=1, initial=math.inf))
        return room

    def passing_distances(self, starts: Array, ends: Array) -> Array:
        """From each straight line to each obstacle, shape (M, N). One start may serve many ends."""
        offsets, spans = (self.centers - starts[:, None]) * self.axes, (ends - starts)[:, None] * self.axes
        share = (offsets * spans).sum(axis=2) / ((spans * spans).sum(axis=2) + 1e-12)
        misses = offsets - np.minimum(np.maximum(share, 0.0), 1.0)[:, :, None] * spans
        distances: Array = np.sqrt((misses * misses).sum(axis=2)) - self.radii
        return distances

    def in_sight(self, start: Array, ends: Array, room: float) -> NDArray[np.bool_]:
        """Whether each line keeps `room`, or at least comes no nearer to an obstacle than its ends are."""
        passing = self.passing_distances(start[None], ends)
        if passing.min(initial=math.inf) >= room:
            return np.ones(len(ends), dtype=bool)
        needed = np.minimum(np.minimum(self.distances(start[None]), self.distances(ends)) - 0.005, room)
        return np.asarray((passing >= needed).all(axis=1))

    def nearest_free(self, point: Vec3, room: float, towards: Vec3) -> Vec3 | None:
        """The nearest point with that much room. Of equally near ones, the one on the side of `towards`."""
        wanted = np.array(point, dtype=float)
        boxed = np.clip(wanted, self.low + room, self.high - room)
        directions = np.concatenate([sphere_points(300), np.eye(3), -np.eye(3)])
        radius = 0.0
        while radius < np.linalg.norm(self.high - self.low):
            shell = np.clip(boxed + radius * directions, self.low + room, self.high - room)
            shell = shell if radius else shell[:1]
            free = shell[self.room(shell) >= room - 1e-9]
            if len(free):
                cost = np.linalg.norm(free - wanted, axis=1) + 0.01 * np.linalg.norm(free - towards, axis=1)
                return as_point(free[cost.argmin()])
            radius += max(0.005, 0.02 * radius)
        return None

    def room_below(self, points: Array) -> Array:
        """Between the straight way down from each point and any sphere, now or later."""
        offsets = points[:, None] - self._swept[:, :3]
        offsets[:, :, 2] = np.clip(self._swept[:, 2], self._floor, np.maximum(points[:, 2:], self._floor))
        offsets[:, :, 2] -= self._swept[:, 2]
        room: Array = (np.linalg.norm(offsets, axis=2) - self._swept[:, 3]).min(axis=1, initial=math.inf)
        return room

    def landing_spot(self, position: Vec3, extra: float) -> Vec3 | None:
        """The nearest point in sight at this height with a clear way down; failing that, the clearest."""
        here = np.array(position)
        if self.room_below(here[None])[0] >= _LANDING_ROOM + extra:
            return position
        best, best_room, radius = None, 0.0, 0.1
        while radius < np.linalg.norm(self.high - self.low):
            ring = here + radius * ring_points(16)
            walls = np.minimum(ring - self.low, self.high - ring)[:, :2].min(axis=1)
            room = np.minimum(self.room_below(ring), self.distances(ring).min(axis=1, initial=math.inf))
            room = np.where(self.in_sight(here, ring, 0.0), np.minimum(room, walls + _LANDING_ROOM / 2), -1.0)
            if room.max() > best_room:
                best, best_room = as_point(ring[room.argmax()]), room.max()
            if best_room >= _LANDING_ROOM + extra:
                break
            radius += max(0.1, 0.2 * radius)
        return best
