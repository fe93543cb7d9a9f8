"""Turns the drone to the heading that a stage wants, and otherwise holds the one that it has."""

import cmath
import math
from typing import NamedTuple

from cfsafe.flight.estimation.belief import Belief
from cfsafe.flight.settings.control import MissionSettings
from cfsafe.flight.vectors import ZERO, Vec3, clamped

MAX_YAW_RATE = 1.5  # rad/s; turning takes thrust and tilt authority from the motors
_YAW_ACCELERATION = 3.0  # rad/s²
_TURNING_RATE, _HOLDING_RATE = 3.0, 1.0  # 1/s
_MOST_HOLDING = 0.5  # rad/s
_TURNING_LAG = 0.05  # s by which the firmware's yaw loop trails a steady turn
_FAMILIAR_FOR = 1.5  # s
_UNDER_WAY = 0.15  # m/s from which there is a way to face


class YawSetpoint(NamedTuple):
    yaw: float | None = None  # rad in the world
    rate: float | None = None


def mission_yaw(
    mission: MissionSettings, waypoint: int, velocity: Vec3 = ZERO, acceleration: Vec3 = ZERO
) -> YawSetpoint | None:
    """What `heading_deg` asks for on the way to that waypoint, or after the last."""
    if (heading := mission.heading_deg) is None:
        return None
    if heading == "path":
        way, change = complex(*velocity[:2]), complex(*acceleration[:2])
        return YawSetpoint(cmath.phase(way), (change / way).imag) if abs(way) > _UNDER_WAY else None
    return YawSetpoint(
        math.radians(heading[min(waypoint, len(heading) - 1)] if isinstance(heading, tuple) else heading)
    )


class YawController:
    """A held heading is the gyro's, so that no position source can spin the drone."""

    def __init__(self, tilt_lag: float) -> None:
        self._held, self.rate, self._t, self._tilt_lag = 0.0, 0.0, 0.0, tilt_lag
        self._familiar = 1 + 0j  # the fading mean of its heading while it had a position

    def steer(self, belief: Belief, wanted: YawSetpoint | None) -> tuple[float, float]:
        """The yaw rate to command, and the heading that the drone will have when this tick's tilt acts."""
        dt, self._t = clamped(belief.t - self._t, 0.0, 0.05), belief.t
        if belief.is_blind:  # it drifts least where the accelerometer's offset was last measured
            wanted = YawSetpoint(belief.yaw + cmath.phase(self._familiar) - belief.turned) if self.rate else None
        else:
            self._familiar += (cmath.rect(1.0, belief.turned) - self._familiar) * dt / _FAMILIAR_FOR
        if wanted is None and not self.rate:  # the Mellinger controller would let it wander
            rate = _HOLDING_RATE * math.remainder(self._held - belief.turned, math.tau)
            return clamped(rate, -_MOST_HOLDING, _MOST_HOLDING) * belief.is_felt, belief.yaw
        ahead = self.rate * (belief.t - (belief.known_at or belief.t))
        yaw, pace = wanted if wanted is not None and belief.is_felt else YawSetpoint()
        rate = clamped(pace or 0.0, -MAX_YAW_RATE, MAX_YAW_RATE)
        if yaw is not None:
            rate += _TURNING_RATE * math.remainder(yaw - belief.yaw - ahead, math.tau)
        step = _YAW_ACCELERATION * dt
        self.rate = clamped(clamped(rate, -MAX_YAW_RATE, MAX_YAW_RATE), self.rate - step, self.rate + step)
        self._held = belief.turned + ahead + _TURNING_LAG * self.rate
        return self.rate, belief.yaw + ahead + 0.5 * self._tilt_lag * self.rate  # half is best on the twin
