"""A flight as identification needs it: commands and what followed, on one even clock."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from cfsafe.flight.errors import InputError
from cfsafe.flight.log import FlightLog
from cfsafe.flight.vectors import Array

STEP = 0.01  # s
MAX_DURATION = 1200.0  # s


@dataclass(frozen=True)
class Recording:
    t: Array  # s, STEP apart
    commanded: Array  # (N, 2) roll and pitch in rad, as they reached the drone
    thrust: Array  # N, by the base vehicle's scale; this, `up` and `positions` are NaN if the log lacks them
    tilt: Array  # (N, 2) roll and pitch in rad, measured
    up: Array  # (N, 3) the body's z axis
    positions: Array  # (N, 3) m
    saturated: NDArray[np.bool_]  # the motors had nothing left to tilt with, so no linear model holds
    latency: float | None = None  # s, the link's round trip, if there was one
    notes: tuple[str, ...] = ()  # what was taken from the log, and what it lacks, for a person


def resample(times: Array, values: Array, t: Array) -> Array:
    good = np.isfinite(values).all(axis=1) & np.isfinite(times)
    if good.sum() < 2 or (np.diff(times[good]) < 0).any():
        raise InputError("its samples are missing or out of order")
    return np.column_stack([np.interp(t, times[good], column) for column in values[good].T])


def even_times(times: Array) -> Array:
    times = times[np.isfinite(times)]
    if len(times) < 2 or not 1.0 < times[-1] - times[0] <= MAX_DURATION:
        raise InputError(f"a flight to identify must last from 1 to {MAX_DURATION:g} s")
    return np.arange(times[0], times[-1], STEP)


def from_flight_log(log: FlightLog) -> Recording:
    commands, poses, delays = [], {}, []
    for tick in log.ticks():
        inputs, command, pose = tick.inputs, tick.decision.command, tick.measured_pose
        # A command is held for a tick, so it acts half a tick later on average.
        arrival = inputs.t + inputs.drone.uplink_delay + 0.5 / log.scenario.loop.rate
        commands.append((arrival, command.roll, command.pitch, command.thrust))
        delays.append(inputs.drone.uplink_delay)
        if pose is not None:
            poses[pose.stamp] = (inputs.t - (inputs.clock - pose.stamp), *pose.position, *pose.attitude)
    seen, sent = np.array(sorted(poses.values())).reshape(-1, 8), np.array(commands)
    t = even_times(seen[:, 0])
    attitude = Rotation.from_quat(seen[:, 4:])
    measured = np.column_stack([attitude.as_euler("xyz")[:, :2], attitude.as_matrix()[:, :, 2], seen[:, 1:4]])
    measured, sent = resample(seen[:, 0], measured, t), resample(sent[:, 0], sent[:, 1:], t)
    latency = 2.0 * float(np.median(delays))
    never = np.zeros(len(t), dtype=bool)  # the firmware keeps a reserve above the largest setpoint
    return Recording(t, sent[:, :2], sent[:, 2], measured[:, :2], measured[:, 2:5], measured[:, 5:], never, latency)
