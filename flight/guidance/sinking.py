"""The last resort: a level descent that needs no position, and no filter.

Thrust holds a slow descent by the accelerometer. On the floor that cannot be had, so thrust winds down by itself,
and the motors are never cut on a guess. Without telemetry it goes by the thrust that last held the drone up.
"""

import math

from flight.estimation.climb import Climb
from flight.records import Command
from flight.settings.vehicle import Vehicle
from flight.vectors import GRAVITY

SINKING_SPEED = 0.5  # m/s
_SPEED_RATE = 3.5  # 1/s
_HOVER_RATE = 3.0  # 1/s at which the thrust that hovers is learnt
_MOST_DOWN, _MOST_UP = 0.35 * GRAVITY, 0.25 * GRAVITY  # m/s²
_STANDING = 0.35  # of the hover thrust: no drone that we fly stays up on so little
_AFTER_TOUCHING = 0.7  # of the hover thrust, so that it does not skate along the floor
_FADING, _EARLY = 0.15, 0.5  # share of the thrust a second, and s
_URGING = 0.2  # m/s² by which the speed is raised once the floor is overdue, as the accelerometer may have drifted
_PATIENCE, _PATIENCE_UNFELT = 3.5, 1.3  # s beyond the expected time, with and without the accelerometer


class Sinking:
    def __init__(
        self,
        vehicle: Vehicle,
        climb: Climb,
        t: float,
        height: float,
        speed: float,
        hover: float,
        tilt: tuple[float, float],
    ) -> None:
        """`speed` is upwards, and `hover` the commanded thrust per unit mass that is thought to hold the drone.

        `tilt` is the roll and pitch at which it is truly level: zero, unless its own estimate is known to be wrong.
        """
        self.is_done = self._has_touched = False
        self._mass, self._drag, self._lag = vehicle.mass, vehicle.drag[1] / vehicle.mass, vehicle.thrust_lag
        self._climb, self._t, self._was_fresh, self._tilt = climb, t, False, tilt
        self._speed = climb.speed if climb.is_fresh else speed
        self._hover = self._thrust = self._acting = hover
        self._least = _STANDING * min(hover, GRAVITY)
        self._due = t + (height + max(self._speed, 0.0) ** 2 / _MOST_DOWN) / SINKING_SPEED
        self._latest = self._due + _PATIENCE

    def command(self, t: float) -> Command:
        climb, dt, self._t = self._climb, min(t - self._t, 0.1), t
        self._acting -= math.expm1(-dt / self._lag) * (self._thrust - self._acting)
        if climb.has_touched and not self._has_touched:  # if that was not the floor, this is soon learnt back
            self._hover, self._has_touched = _AFTER_TOUCHING * min(self._hover, GRAVITY), True
            self._speed = climb.speed
        if not climb.is_fresh:
            self._speed += dt * (GRAVITY * (self._acting / self._hover - 1.0) - self._drag * self._speed)
        elif climb.step:
            if self._was_fresh and climb.step < 0.1:
                felt = climb.step * (GRAVITY + self._drag * self._speed) + climb.speed - self._speed
                self._hover += _HOVER_RATE * (self._acting * climb.step - self._hover * felt / GRAVITY)
                self._hover = min(max(self._hover, 0.0), 2.0 * GRAVITY)
            self._speed = climb.speed
            # Height that it gains must be lost again, but only so much is believed.
            self._due = min(self._due + climb.step * max(self._speed, 0.0) / SINKING_SPEED, self._latest)
        self._was_fresh = climb.is_fresh

        wanted = -SINKING_SPEED - _URGING * climb.is_fresh * max(t - self._due - 0.3, 0.0)
        change = min(max(_SPEED_RATE * (wanted - self._speed), -_MOST_DOWN), _MOST_UP)
        # Unfelt, the drone would bounce on its cushion of air, so its thrust fades from when it should be down.
        fade = 0.0 if climb.is_fresh else _FADING * max(t - self._due + _EARLY, 0.0)
        self._thrust = self._hover * (1.0 - fade + (change + self._drag * self._speed) / GRAVITY)
        self.is_done |= self._hover < self._least
        self.is_done |= t > self._due + (_PATIENCE if climb.is_fresh else _PATIENCE_UNFELT)
        return Command(*self._tilt, 0.0, 0.0 if self.is_done else self._mass * max(self._thrust, 0.0))
