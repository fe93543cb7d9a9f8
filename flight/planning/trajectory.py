"""Reference trajectories, tabulated before the flight."""

import math

import numpy as np

from cfsafe.flight.records import Setpoint
from cfsafe.flight.settings.nominal import NominalSettings
from cfsafe.flight.vectors import Array

TRACKED = ("circle", "figure8", "csv")  # the kinds of nominal that follow a trajectory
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
        self._step, self._yaw_rate = float(t[1]), settings.yaw_rate or None
        self.turns: Array | None = None  # rows of yaw and its rate
        if settings.kind == "csv" and settings.yaws:
            yaw = _yaw_through(knots[:, 0], np.unwrap(settings.yaws), t)
            self.turns = np.column_stack([yaw, np.gradient(yaw, t)])

    def at(self, t: float) -> Setpoint:
        row = min(round(t / self._step), len(self._table) - 1)
        x, y, z, vx, vy, vz, ax, ay, az = self._table[row].tolist()
        yaw, rate = (None, self._yaw_rate) if self.turns is None else self.turns[row].tolist()
        return Setpoint((x, y, z), (vx, vy, vz), (ax, ay, az), yaw, rate)

    def samples(self, step: float) -> tuple[Array, Array]:
        """Positions and velocities, each (N, 3), about `step` seconds apart."""
        rows = self._table[np.round(np.arange(0.0, self.duration + 1e-9, step) / self._step).astype(int)]
        return rows[:, :3], rows[:, 3:6]


def _spline(knots: Array, t: Array) -> Array:
    from scipy.interpolate import CubicSpline  # slow to import, and only this kind needs it

    position: Array = CubicSpline(knots[:, 0] - knots[0, 0], knots[:, 1:], bc_type="clamped")(t)
    return position


def _yaw_through(times: Array, yaws: Array, t: Array) -> Array:
    from scipy.interpolate import PchipInterpolator  # it never turns past a row's heading

    yaw: Array = PchipInterpolator(times - times[0], yaws)(t)
    return yaw


def _figure(settings: NominalSettings, t: Array) -> Array:
    ramp = np.minimum(np.minimum(t, t[-1] - t) / _EASE, 1.0)
    pace = ramp * ramp * (3.0 - 2.0 * ramp)
    angle = np.cumsum(pace) * t[1] * math.tau / settings.period
    across = np.sin(angle) if settings.kind == "circle" else np.sin(2.0 * angle) / 2.0
    return np.array(settings.center) + settings.radius * np.column_stack([np.cos(angle), across, 0.0 * t])
