"""From an acceleration to roll, pitch and thrust."""

import math

from cfsafe.flight.control.limits import MIN_THRUST
from cfsafe.flight.control.yaw import YawCommand
from cfsafe.flight.estimation.belief import Belief
from cfsafe.flight.records import Command
from cfsafe.flight.settings.vehicle import Vehicle
from cfsafe.flight.vectors import GRAVITY, Vec3

MOTORS_OFF = Command(0.0, 0.0, 0.0, 0.0)


def attitude_command(
    acceleration: Vec3, yaw: YawCommand, belief: Belief, vehicle: Vehicle, max_thrust: float
) -> Command:
    """The command that gives this acceleration, with the thrust scale and the trim that have been learnt."""
    roll, pitch = tilt_for(acceleration, yaw.heading)
    roll_trim, pitch_trim = belief.trim
    return Command(
        roll=(roll + roll_trim) / vehicle.attitude_gain,
        pitch=(pitch + pitch_trim) / vehicle.attitude_gain,
        yaw_rate=yaw.rate,
        thrust=min(vehicle.mass * thrust_for(acceleration, belief.slope) / belief.thrust_scale, max_thrust),
    )


def commanded_force(acceleration: Vec3, thrust_scale: float) -> Vec3:
    """The force per unit mass that the rotors are asked for, to give this acceleration."""
    x, y, z = acceleration
    return x / thrust_scale, y / thrust_scale, (z + GRAVITY) / thrust_scale


def tilt_for(acceleration: Vec3, yaw: float) -> tuple[float, float]:
    """Roll and pitch that point the rotors along acceleration + gravity, at any heading."""
    x, y, z = acceleration
    lift = z + GRAVITY
    forward = math.cos(yaw) * x + math.sin(yaw) * y
    left = math.cos(yaw) * y - math.sin(yaw) * x
    return -math.atan2(left, math.hypot(forward, lift)), math.atan2(forward, lift)


def thrust_for(acceleration: Vec3, present_slope: tuple[float, float]) -> float:
    """Specific thrust in m/s², given the present tilt as horizontal over vertical force.

    While the tilt is still swinging round, part of the thrust meant to go sideways would go upwards. It is
    left out, so that the vertical acceleration is the one that the filter allowed.
    """
    x, y, z = acceleration
    lift = z + GRAVITY
    swing = (x / lift - present_slope[0]) ** 2 + (y / lift - present_slope[1]) ** 2
    return max(math.hypot(x, y, lift) - 0.5 * lift * swing, MIN_THRUST)
