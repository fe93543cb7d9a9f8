"""Runs the estimator on flights that it did not steer."""

from typing import NamedTuple

import numpy as np

from cfsafe.flight.estimation.estimator import Estimator
from cfsafe.flight.records import DroneStatus, Inertial, Inputs, Phase, Pose, Requests
from cfsafe.flight.settings.loading import load_scenario


class Recorded(NamedTuple):
    """A row for each sample. The accelerometer and the gyro read in the body frame, in SI units."""

    t: np.ndarray
    force: np.ndarray
    rates: np.ndarray
    onboard: np.ndarray  # the drone's own attitude
    position: np.ndarray
    attitude: np.ndarray  # as the position system reports it
    sigma: np.ndarray | float = 0.0
    arrived: np.ndarray | bool = True  # False: the inertial sample was lost


def estimate(flight, *settings, phase=Phase.PROVING):
    """The beliefs, and the events."""
    estimator, beliefs, events = Estimator(load_scenario("sphere", settings)), [], []
    columns = (column if np.ndim(column) else np.full(len(flight.t), column) for column in flight)
    for t, *vectors, sigma, arrived in zip(*(column.tolist() for column in columns), strict=True):
        force, rates, onboard, position, attitude = map(tuple, vectors)
        drone = DroneStatus(t, True, 0.0, 4.0, inertial=(Inertial(t, force, rates, onboard),) * arrived)
        inputs = Inputs(t, t, Pose(t, position, attitude, sigma=sigma), drone, Requests(), False, "", 0.44)
        beliefs.append(estimator.update(inputs, phase, events))
    return beliefs, events
