"""Reference trajectories, tabulated before the flight."""

import math

import numpy as np

from cfsafe.flight.records import Setpoint
from cfsafe.flight.settings.nominal import NominalSettings
from cfsafe.flight.vectors import Array

TRACKED = ("circle", "figure8", "csv")  # the kinds of nominal that follow a trajectory
_MAX_STEP = 0.005  # s between rows
_RAMP_TIME = 1.5  # s over which a figure gathers speed, and loses it


class Trajectory:
    """A circle, a figure of eight, or a spline through a file's points. Its time runs from 0 to `duration`."""

    def __init__(self, settings: NominalSettings) -> None:
        is_from_file = settings.kind == "csv"
        knots = np.array(settings.points)  # rows of t, x, y and z
        self.duration = float(knots[-1, 0] - knots[0, 0]) if is_from_file else settings.duration
        t = np.linspace(0.0, self.duration, math.ceil(self.duration / _MAX_STEP) + 2)
        position = _position_spline(knots, t) if is_from_file else _figure(settings, t)
        velocity = np.gradient(position, t, axis=0)
        acceleration = np.gradient(velocity, t, axis=0)
        self._table = np.hstack([position, velocity, acceleration])
        self._step = float(t[1])
        self._constant_yaw_rate = settings.yaw_rate or None
        self.turns: Array | None = None  # rows of yaw and its rate, if the file gives headings
        if is_from_file and settings.yaws:
            yaw = _yaw_spline(knots[:, 0], np.unwrap(settings.yaws), t)
            self.turns = np.column_stack([yaw, np.gradient(yaw, t)])

    def at(self, t: float) -> Setpoint:
        """The setpoint of the row nearest to that time, or of the last one after the end."""
        row = min(round(t / self._step), len(self._table) - 1)
        x, y, z, vx, vy, vz, ax, ay, az = self._table[row].tolist()
        yaw, yaw_rate = (None, self._constant_yaw_rate) if self.turns is None else self.turns[row].tolist()
        return Setpoint(
            position=(x, y, z), velocity=(vx, vy, vz), acceleration=(ax, ay, az), yaw=yaw, yaw_rate=yaw_rate
        )

    def samples(self, step: float) -> tuple[Array, Array]:
        """Positions and velocities, each (N, 3), about `step` seconds apart."""
        times = np.arange(0.0, self.duration + 1e-9, step)
        rows = self._table[np.round(times / self._step).astype(int)]
        return rows[:, :3], rows[:, 3:6]


def _position_spline(knots: Array, t: Array) -> Array:
    """A cubic spline through the knots that starts and ends at rest."""
    from scipy.interpolate import CubicSpline  # slow to import, and only this kind needs it

    position: Array = CubicSpline(knots[:, 0] - knots[0, 0], knots[:, 1:], bc_type="clamped")(t)
    return position


def _yaw_spline(times: Array, yaws: Array, t: Array) -> Array:
    """A monotone spline through the headings, which never turns past one of them."""
    from scipy.interpolate import PchipInterpolator

    yaw: Array = PchipInterpolator(times - times[0], yaws)(t)
    return yaw


def _figure(settings: NominalSettings, t: Array) -> Array:
    """The positions of a level circle or figure of eight, which starts and ends at rest."""
    ramp = np.minimum(np.minimum(t, t[-1] - t) / _RAMP_TIME, 1.0)
    speed_share = ramp * ramp * (3.0 - 2.0 * ramp)  # smoothstep
    angle = np.cumsum(speed_share) * t[1] * math.tau / settings.period
    across = np.sin(angle) if settings.kind == "circle" else np.sin(2.0 * angle) / 2.0
    return np.array(settings.center) + settings.radius * np.column_stack([np.cos(angle), across, np.zeros_like(t)])
