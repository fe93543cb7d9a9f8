"""Turns the drone to the heading that a flight mode wants, and otherwise holds the one that it has."""

import cmath
import math
from typing import NamedTuple

from cfsafe.flight.estimation.belief import Belief
from cfsafe.flight.settings.control import MissionSettings
from cfsafe.flight.vectors import ZERO, Vec3, clamped

MAX_YAW_RATE = 1.5  # rad/s; turning takes thrust and tilt authority from the motors
_YAW_ACCELERATION = 3.0  # rad/s²
_TURNING_GAIN = 3.0  # 1/s
_HOLDING_GAIN = 1.0  # 1/s
_LARGEST_HOLDING_RATE = 0.5  # rad/s
_TURNING_LAG = 0.05  # s by which the firmware's yaw loop trails a steady turn
_TILT_LAG_SHARE = 0.5  # of the tilt's lag, by which the heading is led in a turn; that is best on the twin
_HEADING_MEMORY = 1.5  # s
_LONGEST_STEP = 0.05  # s
_UNDER_WAY = 0.15  # m/s from which there is a way to face


class YawSetpoint(NamedTuple):
    """The heading that is wanted, its rate, or both."""

    yaw: float | None = None  # rad in the world
    rate: float | None = None  # rad/s


class YawCommand(NamedTuple):
    rate: float  # rad/s, to send
    heading: float  # rad that the drone will have when this tick's tilt acts


def mission_yaw(
    mission: MissionSettings, waypoint: int, velocity: Vec3 = ZERO, acceleration: Vec3 = ZERO
) -> YawSetpoint | None:
    """What `heading_deg` asks for on the way to that waypoint, or after the last."""
    heading = mission.heading_deg
    if heading is None:
        return None
    if heading == "path":
        way = complex(*velocity[:2])
        if abs(way) <= _UNDER_WAY:
            return None
        return YawSetpoint(cmath.phase(way), (complex(*acceleration[:2]) / way).imag)
    degrees = heading[min(waypoint, len(heading) - 1)] if isinstance(heading, tuple) else heading
    return YawSetpoint(math.radians(degrees))


class YawController:
    """A proportional controller of the heading, with limits on rate and acceleration.

    A heading that is merely held is the gyro's, so that no position source can spin the drone.
    """

    def __init__(self, tilt_lag: float) -> None:
        self.rate = 0.0  # rad/s, of the turn that is being commanded; 0 while the heading is held
        self._tilt_lag = tilt_lag
        self._t = 0.0
        self._held = 0.0  # rad, by the gyro
        self._mean_heading = 1 + 0j  # by the gyro: a fading mean over the time that the drone had a position

    def update(self, belief: Belief, wanted: YawSetpoint | None) -> YawCommand:
        """One tick. Without a setpoint, a turn is brought to rest and the heading is then held."""
        dt = clamped(belief.t - self._t, 0.0, _LONGEST_STEP)
        self._t = belief.t
        if belief.is_blind:  # it drifts least where the accelerometer's offset was last measured
            wanted = YawSetpoint(belief.yaw + cmath.phase(self._mean_heading) - belief.turned) if self.rate else None
        else:
            self._mean_heading += (cmath.rect(1.0, belief.turned) - self._mean_heading) * dt / _HEADING_MEMORY
        if wanted is None and not self.rate:
            return self._hold(belief)
        return self._turn(belief, wanted if wanted is not None and belief.has_imu else YawSetpoint(), dt)

    def _hold(self, belief: Belief) -> YawCommand:
        """Left to itself, the Mellinger controller would let the heading wander."""
        rate = _HOLDING_GAIN * math.remainder(self._held - belief.turned, math.tau) if belief.has_imu else 0.0
        return YawCommand(clamped(rate, -_LARGEST_HOLDING_RATE, _LARGEST_HOLDING_RATE), belief.yaw)

    def _turn(self, belief: Belief, wanted: YawSetpoint, dt: float) -> YawCommand:
        lead = self.rate * (belief.t - (belief.known_at or belief.t))  # rad, until this tick's command acts
        rate = clamped(wanted.rate or 0.0, -MAX_YAW_RATE, MAX_YAW_RATE)
        if wanted.yaw is not None:
            rate += _TURNING_GAIN * math.remainder(wanted.yaw - belief.yaw - lead, math.tau)
        step = _YAW_ACCELERATION * dt
        self.rate = clamped(clamped(rate, -MAX_YAW_RATE, MAX_YAW_RATE), self.rate - step, self.rate + step)
        self._held = belief.turned + lead + _TURNING_LAG * self.rate
        return YawCommand(self.rate, belief.yaw + lead + _TILT_LAG_SHARE * self._tilt_lag * self.rate)
