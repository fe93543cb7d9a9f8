"""Runs the estimator on flights that it did not steer."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial.transform import Rotation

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
    station_count: np.ndarray | int = 0
    velocity: np.ndarray | None = None  # of an onboard source


def estimate(flight, *settings, phase=Phase.PROVING, false_alarm_at=np.inf, thrust_share=1.0):
    """The beliefs, and the events. The drone is taken to have been asked for this share of the force it felt."""
    estimator = Estimator(load_scenario("sphere", settings))
    beliefs, events = [], []
    thrusts = thrust_share * uniform_filter1d(flight.force[:, 2], 9)
    commands = Rotation.from_quat(flight.onboard).apply((0.0, 0.0, 1.0)) * thrusts[:, None]
    columns = [column if np.ndim(column) else np.full(len(flight.t), column) for column in (commands, *flight)]
    for command, t, *vectors, sigma, arrived, count, velocity in zip(
        *(column.tolist() for column in columns), strict=True
    ):
        force, rates, onboard, position, attitude = map(tuple, vectors)
        drone = DroneStatus(t, True, 0.0, 4.0, inertial=(Inertial(t, force, rates, onboard),) * arrived)
        pose = Pose(t, position, attitude, velocity and tuple(velocity), sigma=sigma, station_count=count)
        inputs = Inputs(t, t, pose, drone, Requests(false_alarm=t >= false_alarm_at), False, "", 0.44)
        estimator.command(tuple(command), float(np.linalg.norm(command)))
        beliefs.append(estimator.update(inputs, phase, events))
    return beliefs, events
