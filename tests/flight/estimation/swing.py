"""A made-up flight with flawless sensors: the drone lifts off, and swings to and fro along x at up to 2.3 m/s."""

import numpy as np
from scipy.spatial.transform import Rotation

from cfsafe.flight.estimation.imu import ACCELEROMETER_LAG
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.flight.vectors import GRAVITY
from tests.flight.estimation.recorded import Recorded

T = np.arange(1000) / 100
_GYRO_LAG = 0.003  # s
_STEP = 1e-3  # s, of the finite differences


def _path(t, height):
    rise = np.clip((t - 0.05) / 1.5, 0.0, 1.0)
    along = 0.3 * (1.0 - np.cos(3.0 * np.maximum(t - 0.5, 0.0))) ** 2
    return np.column_stack([along, 0.0 * t, height * (rise - np.sin(2.0 * np.pi * rise) / (2.0 * np.pi))])


def _velocity(t, height):
    return (_path(t + _STEP, height) - _path(t - _STEP, height)) / (2.0 * _STEP)


def _specific_force(t, height):
    return (_velocity(t + _STEP, height) - _velocity(t - _STEP, height)) / (2.0 * _STEP) + (0.0, 0.0, GRAVITY)


def _attitude(t, height):
    """The thrust points where it must for that motion, against the default vehicle's drag."""
    vehicle = load_scenario().vehicle
    thrust = _specific_force(t, height) + vehicle.drag[0] / vehicle.mass * _velocity(t, height)
    return Rotation.from_euler("y", np.arctan2(thrust[:, :1], thrust[:, 2:]))


POSITION = _path(T, 1.0)
VELOCITY = _velocity(T, 1.0)


def swinging(sigma, error=0.0, heading=0.0, height=1.0):
    """`error` is added to the reported x, and `heading` to the reported one, in degrees."""
    force = _attitude(T - ACCELEROMETER_LAG, height).inv().apply(_specific_force(T - ACCELEROMETER_LAG, height))
    turn = _attitude(T - _GYRO_LAG - _STEP, height).inv() * _attitude(T - _GYRO_LAG + _STEP, height)
    position = _path(T, height) + np.random.default_rng(0).normal(0, 0.001, POSITION.shape)
    position[:, 0] += error
    attitude = _attitude(T, height)
    reported = (Rotation.from_euler("z", (heading + 0 * T)[:, None], degrees=True) * attitude).as_quat()
    rates = turn.as_rotvec() / (2.0 * _STEP)
    return Recorded(
        T, force, rates, attitude.as_quat(), position, reported, sigma + 0 * T, velocity=_velocity(T, height)
    )


def errors(beliefs):
    """Along x, of the position and of the velocity."""
    t, position, velocity = np.array([(each.known_at, each.position[0], each.velocity[0]) for each in beliefs]).T
    return position - _path(t, 1.0)[:, 0], velocity - _velocity(t, 1.0)[:, 0]
