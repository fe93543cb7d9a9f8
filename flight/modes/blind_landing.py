"""The last resort: a level descent that needs no position, and no filter.

Thrust holds a slow descent by the accelerometer. Once the floor carries the drone, thrust is wound down, so the
motors are never cut on a guess. Without telemetry it goes by the thrust that last held the drone up.
"""

import math

from cfsafe.flight.control.attitude import tilt_for
from cfsafe.flight.control.limits import MIN_THRUST
from cfsafe.flight.estimation.belief import Belief, Contact
from cfsafe.flight.records import Command
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import GRAVITY, add, clamped, limited

SINKING_SPEED = 0.45  # m/s
_SPEED_RATE = 3.5  # 1/s
_MOST_DOWN, _MOST_UP = 0.35 * GRAVITY, 0.25 * GRAVITY  # m/s²
_SIDEWAYS_RATE = 1.0  # 1/s
_MOST_TRIM = 0.2 * GRAVITY  # m/s²
_UNLOADING = 0.5  # of the thrust that holds it, while it is carried
_WOUND_DOWN = 0.35  # of the hover thrust: no drone that we fly stays up on so little
_FADING, _EARLY = 0.15, 0.5  # share of the thrust a second, and s
_URGING = 0.3  # m/s² by which the speed is raised once the floor is overdue, as the accelerometer may have drifted
_LATE = 1.0  # s
_GENTLE_URGE = 0.3  # m/s, beyond which that raise slows down for a while
_PATIENCE, _PATIENCE_UNFELT = 8.0, 1.3  # s beyond the expected time, with and without the accelerometer


def _can_feel(belief: Belief) -> bool:
    """Whether inertial data arrive, and what is estimated from them is finite."""
    return belief.is_felt and math.isfinite(belief.hover + sum(belief.velocity + belief.external))


def _extra_speed(overdue: float) -> float:
    """The m/s that are added to the descent once the floor is overdue by so many seconds.

    They grow steadily, but more slowly for a while, in case the drone was only higher than was thought.
    """
    steady = _URGING * overdue
    eased = clamped(_GENTLE_URGE + steady / 4.0, steady - 2.0 * _GENTLE_URGE, steady)
    return max(eased, 0.0)


class BlindLanding:
    def __init__(self, scenario: Scenario, belief: Belief, t: float) -> None:
        """From the belief as far as it is usable. The ceiling stands in for a height that is not."""
        vehicle, room = scenario.vehicle, scenario.arena.max[2] - scenario.arena.min[2]
        self.is_done = False
        self._has_touched = False
        self._mass, self._drag, self._lag = vehicle.mass, vehicle.drag[1] / vehicle.mass, vehicle.thrust_lag
        self._gain, self._t, self._tilt = vehicle.attitude_gain, t, (0.0, 0.0)
        if belief.airborne and math.isfinite(sum(belief.trim)):  # level, even if it touches before more is known
            self._tilt = belief.trim[0] / self._gain, belief.trim[1] / self._gain
        height = clamped(belief.height, 0.0, room) + 0.3 * belief.extra_buffer + belief.jumped
        self._speed, hover, self._in_free_air = belief.velocity[2], belief.hover, GRAVITY / belief.thrust_scale
        if not belief.airborne:  # all that is known is that so much has not lifted it for long
            hover = self._in_free_air = clamped(hover, MIN_THRUST, GRAVITY)
        if not math.isfinite(self._speed + hover + height):
            self._speed, hover, self._in_free_air, height = 0.0, GRAVITY, GRAVITY, room
        self._hover = self._thrust = self._acting = hover
        self._due = t + (height + max(self._speed, 0.0) ** 2 / _MOST_DOWN) / SINKING_SPEED
        self._latest = self._due + _PATIENCE

    def command(self, t: float, belief: Belief | None) -> Command:
        """`belief` is None if estimation itself has failed."""
        dt, self._t = min(t - self._t, 0.1), t
        self._acting -= math.expm1(-dt / self._lag) * (self._thrust - self._acting)
        if belief is not None and _can_feel(belief):
            self._follow(belief, dt)
            self._thrust = self._by_feel(t, belief.contact)
        else:
            self._speed += dt * (GRAVITY * (self._acting / self._hover - 1.0) - self._drag * self._speed)
            # Unfelt, the drone would bounce on its cushion of air, so its thrust fades from when it should be down.
            self._thrust = self._for_speed(-SINKING_SPEED) - self._hover * _FADING * max(t - self._due + _EARLY, 0.0)
            self.is_done |= t > self._due + _PATIENCE_UNFELT
        return Command(*self._tilt, 0.0, 0.0 if self.is_done else self._mass * max(self._thrust, 0.0))

    def _for_speed(self, wanted: float) -> float:
        change = clamped(_SPEED_RATE * (wanted - self._speed), -_MOST_DOWN, _MOST_UP)
        return self._hover * (1.0 + (change + self._drag * self._speed) / GRAVITY)

    def _by_feel(self, t: float, contact: Contact) -> float:
        """The thrust, in m/s², while the accelerometer tells whether the floor carries the drone."""
        is_wound_down = self._hover < _WOUND_DOWN * min(self._in_free_air, GRAVITY)
        self.is_done |= is_wound_down or t > self._due + _PATIENCE
        if contact is not Contact.FLYING:  # the speed may be wrong by then, and must never ask for a new take-off
            return _UNLOADING * min(self._hover, GRAVITY)
        overdue = t - self._due
        wanted = -SINKING_SPEED - _extra_speed(overdue)
        if overdue > _LATE:  # it is no longer braked, or a speed that drifts would keep it hovering
            wanted = min(wanted, self._speed - _URGING / _SPEED_RATE)
        return self._for_speed(wanted)

    def _follow(self, belief: Belief, dt: float) -> None:
        self._has_touched |= belief.impact > 0.0
        self._hover, self._speed = clamped(belief.hover, 0.1, 2.0 * GRAVITY), belief.velocity[2]
        # Height that it gains must be lost again, but only so much is believed.
        self._due = min(self._due + dt * max(self._speed, 0.0) / SINKING_SPEED, self._latest)
        if belief.contact is Contact.FLYING and not self._has_touched:  # a jolt spoils the gyro's sum
            # It then comes straight down, whatever the wind and whatever it believes of its own tilt.
            x, y, _ = add(belief.external, belief.velocity, _SIDEWAYS_RATE)
            roll, pitch = tilt_for(limited((-x, -y, 0.0), _MOST_TRIM), belief.yaw)
            self._tilt = (roll + belief.trim[0]) / self._gain, (pitch + belief.trim[1]) / self._gain
