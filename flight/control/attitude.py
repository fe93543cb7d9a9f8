"""From an acceleration to roll, pitch and thrust."""

import math

from cfsafe.flight.control.limits import MIN_THRUST
from cfsafe.flight.records import Command
from cfsafe.flight.vectors import GRAVITY, Vec3

MOTORS_OFF = Command(0.0, 0.0, 0.0, 0.0)


def tilt_for(acceleration: Vec3, yaw: float) -> tuple[float, float]:
    """Roll and pitch that point the rotors along acceleration + gravity, at any heading."""
    x, y, lift = acceleration[0], acceleration[1], acceleration[2] + GRAVITY
    cos, sin = math.cos(yaw), math.sin(yaw)
    forward, left = cos * x + sin * y, cos * y - sin * x
    return -math.atan2(left, math.hypot(forward, lift)), math.atan2(forward, lift)


def thrust_for(acceleration: Vec3, present_slope: tuple[float, float]) -> float:
    """Specific thrust in m/s², given the present tilt as horizontal over vertical force.

    While the tilt is still swinging round, part of the thrust meant to go sideways would go upwards. It is
    left out, so that the vertical acceleration is the one that the filter allowed.
    """
    x, y, lift = acceleration[0], acceleration[1], acceleration[2] + GRAVITY
    swing = (x / lift - present_slope[0]) ** 2 + (y / lift - present_slope[1]) ** 2
    return max(math.hypot(x, y, lift) - 0.5 * lift * swing, MIN_THRUST)
