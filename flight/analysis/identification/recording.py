"""A flight as identification needs it: commands and what followed, on one even clock."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from cfsafe.flight.analysis.verification.logged_poses import flight_time
from cfsafe.flight.analysis.verification.track import Mask, interpolate
from cfsafe.flight.errors import InputError
from cfsafe.flight.log import FlightLog
from cfsafe.flight.vectors import Array

STEP = 0.01  # s
MAX_DURATION = 1200.0  # s


@dataclass(frozen=True)
class Recording:
    """Commands and the drone's response. `thrust`, `up` and `positions` are NaN if the log lacks them."""

    t: Array  # s, STEP apart
    commanded: Array  # (N, 2) roll and pitch in rad, as they reached the drone
    thrust: Array  # N, by the base vehicle's scale
    tilt: Array  # (N, 2) roll and pitch in rad, measured
    up: Array  # (N, 3) the body's z axis
    positions: Array  # (N, 3) m
    saturated: Mask  # the motors had nothing left to tilt with, so no linear model holds
    latency: float | None = None  # s, the link's round trip, if there was one
    notes: tuple[str, ...] = ()  # what was taken from the log, and what it lacks, for a person


def resample(times: Array, values: Array, t: Array) -> Array:
    """Interpolates the finite rows of `values` from their `times` to the times `t`."""
    good = np.isfinite(values).all(axis=1) & np.isfinite(times)
    if good.sum() < 2 or (np.diff(times[good]) < 0).any():
        raise InputError("its samples are missing or out of order")
    return interpolate(t, times[good], values[good])


def even_times(times: Array) -> Array:
    """Times that are STEP apart, and cover the same span."""
    times = times[np.isfinite(times)]
    if len(times) < 2 or not 1.0 < times[-1] - times[0] <= MAX_DURATION:
        raise InputError(f"a flight to identify must last from 1 to {MAX_DURATION:g} s")
    return np.arange(times[0], times[-1], STEP)


def from_flight_log(log: FlightLog) -> Recording:
    """Takes a recording from one drone's flight log."""
    commands = []  # rows of arrival time, roll, pitch and thrust
    poses = {}  # rows of time, position and quaternion, by the pose's stamp
    uplink_delays = []
    for tick in log.ticks():
        inputs = tick.inputs
        command = tick.decision.command
        # A command is held for a tick, so it acts half a tick later on average.
        arrival = inputs.t + inputs.drone.uplink_delay + 0.5 / log.scenario.loop.rate
        commands.append((arrival, command.roll, command.pitch, command.thrust))
        uplink_delays.append(inputs.drone.uplink_delay)
        if (pose := tick.measured_pose) is not None:
            poses[pose.stamp] = (flight_time(inputs, pose.stamp), *pose.position, *pose.attitude)

    pose_rows = np.array(sorted(poses.values())).reshape(-1, 8)
    pose_times = pose_rows[:, 0]
    t = even_times(pose_times)
    attitudes = Rotation.from_quat(pose_rows[:, 4:])
    measured = np.column_stack([attitudes.as_euler("xyz")[:, :2], attitudes.as_matrix()[:, :, 2], pose_rows[:, 1:4]])
    tilt, up, positions = np.hsplit(resample(pose_times, measured, t), [2, 5])
    command_rows = np.array(commands)
    commanded = resample(command_rows[:, 0], command_rows[:, 1:], t)
    return Recording(
        t=t,
        commanded=commanded[:, :2],
        thrust=commanded[:, 2],
        tilt=tilt,
        up=up,
        positions=positions,
        saturated=np.zeros(len(t), dtype=bool),  # the firmware keeps a reserve above the largest setpoint
        latency=2.0 * float(np.median(uplink_delays)),
    )
