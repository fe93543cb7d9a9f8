"""How well a figure or a trajectory was flown."""

import math

import numpy as np

from cfsafe.flight.planning.trajectory import Trajectory
from cfsafe.flight.vectors import Vec3

_STEP = 0.05  # s between the points of the path that are looked for
_NEAR = 0.3  # m within which a point counts as flown
_WINDOW = 30  # steps, early or late


class PathScore:
    def __init__(self, trajectory: Trajectory) -> None:
        self._points, velocities = trajectory.samples(_STEP)
        self._lengths = _STEP * np.linalg.norm(velocities, axis=1) + 1e-9
        self._is_flown = np.zeros(len(self._points), dtype=bool)
        self._index, self._squares, self._count = -1, 0.0, 0

    @property
    def error(self) -> float | None:
        """m RMS from where the path was at the same time; None if none of it has been flown."""
        return math.sqrt(self._squares / self._count) if self._count else None

    @property
    def flown_share(self) -> float:
        """Of the path's length."""
        return float(self._lengths[self._is_flown].sum() / self._lengths.sum())

    def add(self, t: float, position: Vec3, wanted: Vec3) -> None:
        self._squares, self._count = self._squares + math.dist(position, wanted) ** 2, self._count + 1
        if (index := int(t / _STEP)) > self._index:
            self._index, near = index, slice(max(index - _WINDOW, 0), index + _WINDOW)
            self._is_flown[near] |= np.linalg.norm(self._points[near] - position, axis=1) < _NEAR
