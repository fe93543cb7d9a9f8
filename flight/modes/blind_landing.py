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
_SPEED_GAIN = 3.5  # 1/s
_MOST_DOWN = 0.35 * GRAVITY  # m/s²
_MOST_UP = 0.25 * GRAVITY  # m/s²
_SIDEWAYS_GAIN = 1.0  # 1/s
_MOST_SIDEWAYS = 0.2 * GRAVITY  # m/s²
_LONGEST_STEP = 0.1  # s
_HEIGHT_PER_BUFFER = 0.3  # share of the extra buffer by which the drone is taken to be higher than its estimate
_LEAST_HOVER = 0.1  # m/s² of thrust that is believed to hold the drone
_LARGEST_HOVER = 2.0 * GRAVITY

# With the accelerometer.
_UNLOADING = 0.5  # of the thrust that holds it, while it is carried
_WOUND_DOWN = 0.35  # of the hover thrust: no drone that we fly stays up on so little
_URGING = 0.3  # m/s² by which the speed is raised once the floor is overdue, as the accelerometer may have drifted
_GENTLE_URGE = 0.3  # m/s, beyond which that raise slows down for a while
_LATE = 1.0  # s overdue, from which the descent is no longer braked
_PATIENCE = 8.0  # s overdue, after which the motors are stopped

# Without it.
_FADING = 0.15  # share of the thrust that is taken off each second
_EARLY = 0.5  # s before the floor is due, from which that is done
_PATIENCE_WITHOUT_IMU = 1.3  # s


def _has_imu(belief: Belief) -> bool:
    """Whether inertial data arrive, and what is estimated from them is finite."""
    return belief.has_imu and math.isfinite(belief.hover + sum(belief.velocity + belief.external))


def _extra_speed(overdue: float) -> float:
    """The m/s that are added to the descent once the floor is overdue by so many seconds.

    They grow steadily, but more slowly for a while, in case the drone was only higher than was thought.
    """
    steady = _URGING * overdue
    eased = clamped(_GENTLE_URGE + steady / 4.0, steady - 2.0 * _GENTLE_URGE, steady)
    return max(eased, 0.0)


class BlindLanding:
    """Lands the drone where it is. Every thrust here is per unit mass, in m/s², as commanded."""

    def __init__(self, scenario: Scenario, belief: Belief, t: float) -> None:
        """Starts from the belief, as far as that is usable. The ceiling stands in for a height that is not."""
        self.is_done = False
        self._vehicle = scenario.vehicle
        self._drag = scenario.vehicle.drag[1] / scenario.vehicle.mass  # 1/s
        self._t = t
        self._has_touched = False
        self._tilt = 0.0, 0.0  # roll and pitch
        if belief.airborne and math.isfinite(sum(belief.trim)):  # level, even if it touches before more is known
            self._tilt = belief.trim

        ceiling = scenario.arena.max[2] - scenario.arena.min[2]
        height = clamped(belief.height, 0.0, ceiling) + _HEIGHT_PER_BUFFER * belief.extra_buffer + belief.jumped
        self._speed = belief.velocity[2]  # m/s, upwards
        self._hover = belief.hover  # the thrust that holds it, which the floor's support makes less
        self._free_hover = GRAVITY / belief.thrust_scale  # that which holds it in free air
        if not belief.airborne:  # the thrust scale is unknown, but for the fact that this thrust has not yet lifted it
            self._hover = self._free_hover = clamped(belief.hover, MIN_THRUST, GRAVITY)
        if not math.isfinite(self._speed + self._hover + height):
            self._speed = 0.0
            self._hover = self._free_hover = GRAVITY
            height = ceiling
        self._thrust = self._hover  # as last commanded
        self._acting_thrust = self._hover  # as the motors have followed it
        self._due = t + (height + max(self._speed, 0.0) ** 2 / _MOST_DOWN) / SINKING_SPEED  # when it should be down
        self._latest_due = self._due + _PATIENCE

    def command(self, t: float, belief: Belief | None) -> Command:
        """One tick. `belief` is None if estimation itself has failed."""
        dt = min(t - self._t, _LONGEST_STEP)
        self._t = t
        self._acting_thrust -= math.expm1(-dt / self._vehicle.thrust_lag) * (self._thrust - self._acting_thrust)
        if belief is not None and _has_imu(belief):
            self._follow(belief, dt)
            self._thrust = self._thrust_by_imu(t, belief.contact)
        else:
            self._thrust = self._thrust_by_model(t, dt)
        roll, pitch = self._tilt
        return Command(
            roll=roll / self._vehicle.attitude_gain,
            pitch=pitch / self._vehicle.attitude_gain,
            yaw_rate=0.0,
            thrust=0.0 if self.is_done else self._vehicle.mass * max(self._thrust, 0.0),
        )

    def _thrust_for_speed(self, wanted: float) -> float:
        acceleration = clamped(_SPEED_GAIN * (wanted - self._speed), -_MOST_DOWN, _MOST_UP)
        return self._hover * (1.0 + (acceleration + self._drag * self._speed) / GRAVITY)

    def _thrust_by_imu(self, t: float, contact: Contact) -> float:
        """The thrust while the accelerometer tells whether the floor carries the drone."""
        is_wound_down = self._hover < _WOUND_DOWN * min(self._free_hover, GRAVITY)
        self.is_done = self.is_done or is_wound_down or t > self._due + _PATIENCE
        if contact is not Contact.FLYING:  # the speed may be wrong by then, and must never ask for a new take-off
            return _UNLOADING * min(self._hover, GRAVITY)
        overdue = t - self._due
        wanted = -SINKING_SPEED - _extra_speed(overdue)
        if overdue > _LATE:  # it is no longer braked, or a speed that drifts would keep it hovering
            wanted = min(wanted, self._speed - _URGING / _SPEED_GAIN)
        return self._thrust_for_speed(wanted)

    def _thrust_by_model(self, t: float, dt: float) -> float:
        """The thrust without telemetry. It fades once the floor is due, or the drone would bounce on its air."""
        self._speed += dt * (GRAVITY * (self._acting_thrust / self._hover - 1.0) - self._drag * self._speed)
        self.is_done = self.is_done or t > self._due + _PATIENCE_WITHOUT_IMU
        return self._thrust_for_speed(-SINKING_SPEED) - self._hover * _FADING * max(t - self._due + _EARLY, 0.0)

    def _follow(self, belief: Belief, dt: float) -> None:
        """Takes the speed, the hover thrust and the tilt from the estimator."""
        self._has_touched = self._has_touched or belief.impact > 0.0
        self._hover = clamped(belief.hover, _LEAST_HOVER, _LARGEST_HOVER)
        self._speed = belief.velocity[2]
        # Height that it gains must be lost again, but only so much is believed.
        self._due = min(self._due + dt * max(self._speed, 0.0) / SINKING_SPEED, self._latest_due)
        if belief.contact is Contact.FLYING and not self._has_touched:  # a jolt spoils the gyro's sum
            # It then comes straight down, whatever the wind and whatever it believes of its own tilt.
            x, y, _ = add(belief.external, belief.velocity, _SIDEWAYS_GAIN)
            roll, pitch = tilt_for(limited((-x, -y, 0.0), _MOST_SIDEWAYS), belief.yaw)
            self._tilt = roll + belief.trim[0], pitch + belief.trim[1]
