"""Reference trajectories, tabulated before the flight."""

import math

import numpy as np

from flight.settings.nominal import NominalSettings
from flight.vectors import Array, Vec3

_STEP = 0.005  # s between rows
_EASE = 1.5  # s over which a figure gathers speed, and loses it


class Trajectory:
    def __init__(self, settings: NominalSettings) -> None:
        knots = np.array(settings.points)
        self.duration = float(knots[-1, 0] - knots[0, 0]) if settings.kind == "csv" else settings.duration
        t = np.linspace(0.0, self.duration, math.ceil(self.duration / _STEP) + 2)
        position = _spline(knots, t) if settings.kind == "csv" else _figure(settings, t)
        velocity = np.gradient(position, t, axis=0)
        self._table = np.hstack([position, velocity, np.gradient(velocity, t, axis=0)])
        self._step = float(t[1])

    def at(self, t: float) -> tuple[Vec3, Vec3, Vec3]:
        """Position, velocity and acceleration."""
        row = min(round(t / self._step), len(self._table) - 1)
        x, y, z, vx, vy, vz, ax, ay, az = self._table[row].tolist()
        return (x, y, z), (vx, vy, vz), (ax, ay, az)

    def samples(self, step: float) -> tuple[Array, Array]:
        """Positions and velocities, each (N, 3), about `step` seconds apart."""
        rows = self._table[np.round(np.arange(0.0, self.duration + 1e-9, step) / self._step).astype(int)]
        return rows[:, :3], rows[:, 3:6]


def _spline(knots: Array, t: Array) -> Array:
    from scipy.interpolate import CubicSpline  # slow to import, and only this kind needs it

    position: Array = CubicSpline(knots[:, 0] - knots[0, 0], knots[:, 1:], bc_type="clamped")(t)
    return position


def _figure(settings: NominalSettings, t: Array) -> Array:
    ramp = np.minimum(np.minimum(t, t[-1] - t) / _EASE, 1.0)
    pace = ramp * ramp * (3.0 - 2.0 * ramp)
    angle = np.cumsum(pace) * t[1] * math.tau / settings.period
    across = np.sin(angle) if settings.kind == "circle" else np.sin(2.0 * angle) / 2.0
    return np.array(settings.center) + settings.radius * np.column_stack([np.cos(angle), across, 0.0 * t])
