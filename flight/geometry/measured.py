"""A sphere that follows a mocap body, after the flight: where the log says that it was."""

import math

import numpy as np

from cfsafe.flight.geometry.primitives import Bounds, Mesh, ball_mesh, line_distances
from cfsafe.flight.geometry.shape import Metres, Obstacle
from cfsafe.flight.vectors import UNKNOWN, ZERO, Array, Vec3, subtract

HIDDEN = 0.1  # s between sightings, beyond which the straight line between them is only a guess
_FARTHEST = 1e5  # m; a coordinate beyond this is garbage


def unseen_for(times: Array, t: Array) -> tuple[Array, Array]:
    """Seconds since the sighting before each `t`, and until the one after; a very long time where there is none."""
    marks = np.concatenate([[-1e12], times, [1e12]])
    return t - marks[np.searchsorted(times, t, side="right")], marks[np.searchsorted(times, t, side="left") + 1] - t


def longest_unseen(times: Array, start: float, end: float) -> float:
    """The longest time without a sighting that touches a stretch."""
    marks = np.concatenate([[min(start, *times[:1], end)], times, [max(end, *times[-1:], start)]])
    return float(np.diff(marks)[(marks[1:] >= start) & (marks[:-1] <= end)].max(initial=0.0))


class MeasuredSphere(Obstacle, frozen=True, eq=False):
    """A sphere that moves through its sightings.

    Between two it is drawn on a straight line, and may have been anywhere that its limits allow.
    """

    kind = "sphere"
    sphere: Obstacle  # gives the size and the limits
    radius: float
    times: Array  # (N,) s, rising
    positions: Array  # (N, 3) m
    uncertainty: float  # m, of each sighting

    @classmethod
    def of(cls, sphere: Obstacle, radius: float, t: Array, positions: Array, uncertainty: float) -> "MeasuredSphere":
        t = np.asarray(t, dtype=float)
        positions = np.asarray(positions, dtype=float).reshape(-1, 3)
        usable = np.isfinite(t) & (np.abs(positions) < _FARTHEST).all(axis=1)
        times, first = np.unique(t[usable], return_index=True)
        return cls(sphere, radius, times, positions[usable][first], uncertainty)

    @property
    def safe_radius(self) -> float:
        return self.sphere.safe_radius

    @property
    def moves(self) -> bool:
        return True

    def clearance(self, t: Array, points: Array) -> Array:
        """The clearance. While it is hidden, that is negative only if no motion within its limits was clear."""
        if not len(self.times):
            return np.full(len(t), math.inf)
        clearance: Array = np.linalg.norm(points - self._centers(t), axis=1) - self.safe_radius
        before, after = unseen_for(self.times, t)
        guessed = (clearance <= 0.0) & (before + after > HIDDEN)
        return np.where(guessed, np.minimum(clearance + self._stray(t), 1e-9), clearance)

    def chord_clearance(self, t0: Array, t1: Array, p0: Array, p1: Array) -> Array:
        if not len(self.times):
            return np.full(len(t0), -math.inf)
        start = p0 - self._centers(t0)
        end = p1 - self._centers(t1)
        stray = np.maximum(self._stray(t0), self._stray(t1)) + self.sphere.motion_limits[1] * (t1 - t0) ** 2 / 8
        return np.asarray(line_distances(start, end - start) - self.safe_radius - stray - self.uncertainty)

    def hidden_for(self, start: float, end: float) -> float:
        return longest_unseen(self.times, start, end)

    def papers_h(self, clearance: Metres) -> Metres | None:
        return self.sphere.papers_h(clearance)

    def core_near(self, t: float, point: Vec3) -> Vec3:
        x, y, z = self._centers(np.array([t]))[0].tolist() if len(self.times) else UNKNOWN
        return x, y, z

    def displacement(self, t: float) -> Vec3:
        return subtract(self.core_near(t, ZERO), self.core_near(0.0, ZERO))

    def mesh(self, t: float, bounds: Bounds, with_margin: bool = True) -> Mesh | None:
        radius = self.safe_radius if with_margin else self.radius
        return ball_mesh(self.core_near(t, ZERO), radius) if len(self.times) else None

    def _centers(self, t: Array) -> Array:
        return np.column_stack([np.interp(t, self.times, axis) for axis in self.positions.T])

    def _stray(self, t: Array) -> Array:
        """How far from the straight line between two sightings it can have been."""
        before, after = unseen_for(self.times, t)
        speed, acceleration = self.sphere.motion_limits
        outside = (t < self.times[0]) | (t > self.times[-1])
        by_speed = 2.0 * speed * before * after / np.maximum(before + after, 1e-12)
        between = np.minimum(by_speed, acceleration * before * after / 2)
        return np.where(outside, speed * np.minimum(before, after), between)
