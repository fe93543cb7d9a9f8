"""Another drone's ellipsoid, after the flight: where the log says that it was."""

import numpy as np

from cfsafe.flight.geometry.measured import HIDDEN, longest_unseen, unseen_for
from cfsafe.flight.geometry.primitives import Bounds, Mesh, ball_mesh
from cfsafe.flight.geometry.separation import Separation
from cfsafe.flight.geometry.shape import Obstacle
from cfsafe.flight.vectors import ZERO, Array, Vec3, subtract

_SIZE = 0.06  # m, the radius with which the drone itself is drawn


class OtherDrone(Obstacle, frozen=True, eq=False):
    """An ellipsoid that moves through another drone's samples.

    Between two it is drawn on a straight line, and may have been anywhere that `acceleration` allows.
    """

    kind = "drone"
    separation: Separation
    times: Array  # (N,) s, rising; there is at least one
    positions: Array  # (N, 3) m
    errors: Array  # (N,) m
    acceleration: float  # m/s²
    end_speeds: tuple[float, float]  # m/s, the most that it can have had at its first sample and its last

    @property
    def safe_radius(self) -> float:
        return min(self.separation.sideways, self.separation.vertical)

    @property
    def moves(self) -> bool:
        return True

    def clearance(self, t: Array, points: Array) -> Array:
        """The clearance. While it is unseen, that is negative only if no motion within its limit was clear."""
        clearance = self.separation.clearance(points - self._centers(t))
        guessed = (clearance <= 0.0) & (np.add(*unseen_for(self.times, t)) > HIDDEN)
        return np.where(guessed, np.minimum(clearance + self._stray(t), 1e-9), clearance)

    def chord_clearance(self, t0: Array, t1: Array, p0: Array, p1: Array) -> Array:
        start = p0 - self._centers(t0)
        end = p1 - self._centers(t1)
        errors_at_ends = (self._stray(t) + np.interp(t, self.times, self.errors) for t in (t0, t1))
        uncertainty = np.maximum(*errors_at_ends) + self.acceleration * (t1 - t0) ** 2 / 8
        return np.asarray(self.separation.line_clearance(start, end - start) - uncertainty)

    def hidden_for(self, start: float, end: float) -> float:
        return longest_unseen(self.times, start, end)

    def core_near(self, t: float, point: Vec3) -> Vec3:
        x, y, z = self._centers(np.array([t]))[0].tolist()
        return x, y, z

    def displacement(self, t: float) -> Vec3:
        return subtract(self.core_near(t, ZERO), self.core_near(0.0, ZERO))

    def mesh(self, t: float, bounds: Bounds, with_margin: bool = True) -> Mesh | None:
        center = self.core_near(t, ZERO)
        return self.separation.mesh(center) if with_margin else ball_mesh(center, _SIZE)

    def _centers(self, t: Array) -> Array:
        return np.column_stack([np.interp(t, self.times, axis) for axis in self.positions.T])

    def _stray(self, t: Array) -> Array:
        """How far from the straight line between two samples, or from the first or the last, it can have been."""
        before, after = unseen_for(self.times, t)
        first, last = self.times[0], self.times[-1]
        unseen = np.minimum(before, after)
        speed = np.where(t < first, *self.end_speeds)
        beyond = unseen * (speed + self.acceleration * unseen / 2)
        return np.where((t < first) | (t > last), beyond, self.acceleration * before * after / 2)
