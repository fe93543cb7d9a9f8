"""Measures how well a figure or a trajectory was flown."""

import math

import numpy as np

from cfsafe.flight.planning.trajectory import Trajectory
from cfsafe.flight.vectors import Vec3

_STEP = 0.05  # s between the points of the path that are looked for
_NEAR = 0.3  # m within which a point counts as flown
_WINDOW = 30  # steps by which the drone may pass a point early or late


class PathScore:
    """The tracking error, and the share of the path that the drone came near to."""

    def __init__(self, trajectory: Trajectory) -> None:
        self._points, velocities = trajectory.samples(_STEP)
        self._lengths = _STEP * np.linalg.norm(velocities, axis=1) + 1e-9  # m of the path at each point
        self._is_flown = np.zeros(len(self._points), dtype=bool)
        self._last_step = -1
        self._unscored: dict[int, Vec3] = {}  # the drone's position, at each step since `flown_share` was last asked
        self._squared_errors = 0.0
        self._count = 0

    @property
    def error(self) -> float | None:
        """The RMS distance in metres from where the path was at the same time; None if none of it has been flown."""
        return math.sqrt(self._squared_errors / self._count) if self._count else None

    @property
    def flown_share(self) -> float:
        """The share of the path's length that was flown, from 0 to 1."""
        if self._unscored:
            steps = np.array(list(self._unscored))
            positions = np.array(list(self._unscored.values()))
            windows = steps[:, None] + np.arange(-_WINDOW, _WINDOW)
            rows, columns = np.nonzero((windows >= 0) & (windows < len(self._points)))
            indices = windows[rows, columns]
            is_near = np.linalg.norm(self._points[indices] - positions[rows], axis=1) < _NEAR
            self._is_flown[indices[is_near]] = True
            self._unscored.clear()
        return float(self._lengths[self._is_flown].sum() / self._lengths.sum())

    def add(self, t: float, position: Vec3, wanted: Vec3) -> None:
        """Records where the drone is at this time of the trajectory, and where it should be."""
        self._squared_errors += math.dist(position, wanted) ** 2
        self._count += 1
        step = int(t / _STEP)
        if step > self._last_step:
            self._last_step = step
            self._unscored[step] = position
