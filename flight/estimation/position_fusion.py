"""The measurement model of a pose, and the two χ² tests that it must pass to be fused.

The gate tests one innovation. The drift test takes a fading sum of them, and finds a track that parts from the IMU too
slowly for the gate. A pose measures the position along up to three directions: the world's axes, less any that repeat,
or the two across the ray from a lone Lighthouse station.
"""

import math
from typing import NamedTuple

import numpy as np

from cfsafe.flight.compiled import Record, array_kernel
from cfsafe.flight.estimation.ekf import (
    COMMAND_NOISE,
    POSITION,
    SIZE,
    SOURCE_ERROR,
    VELOCITY,
    innovation_covariance,
    triple,
    update,
    velocity,
)
from cfsafe.flight.estimation.matrices import applied, chi_squared, diagonal, summed, times, transformed, transposed
from cfsafe.flight.estimation.source_quality import (
    PoseSample,
    is_repeating,
    recent_travel,
    reckoning_variance,
    trailing_variance,
)
from cfsafe.flight.estimation.sources import DRIFT_LIMIT, GATE
from cfsafe.flight.vectors import Array, Vec3, add, cross, length, scaled, subtract, vector_of

_DRIFT_MEMORY = 0.5  # s
_DRIFT_PER_METRE = 0.02  # by which a sound track that moves may shift too, as from a lag or a tilted room
_LARGEST_JUMP = 3.0  # standard deviations of the model's `jump`; a longer innovation is not put down to the slow error
_UNALIGNED_TRAILING = 0.1  # share of the trailing variance until the heading is known: the wrong velocity may be ours


class Observation(NamedTuple):
    """What one pose measures."""

    time: float
    position: Vec3
    directions: Array  # a unit vector in each row
    lasting_variance: float  # m², of an error that is not in the state, and that the next poses share
    trailing_variance: float  # m², of another such error, which lowers the weight but does not widen the gate
    dt: float  # s since the pose before


class Test(NamedTuple):
    """How an observation compares with a filter. Vectors are in the world frame, and 0 where nothing is measured."""

    innovation: Array
    covariance: Array
    nis: float
    drift: float  # χ² of the fading sum of innovations, with this one
    passes_gate: bool
    is_fused: bool


@array_kernel
def observe_position(source: Record, model: Record, pose: PoseSample, dt: float) -> Observation:
    """The pose as a position, along the axes that do not repeat."""
    axes = [axis for axis in range(3) if not is_repeating(source, model, axis)]
    directions = np.zeros((len(axes), 3))
    for row, axis in enumerate(axes):
        directions[row, axis] = 1.0
    variance = reckoning_variance(source, model) + (model.unaided_error * source.excess_sigma) ** 2
    trailing = trailing_variance(source, model, source.sigma)
    return Observation(pose.time, pose.position, directions, variance, trailing, dt)


@array_kernel
def observe_bearing(ekf: Record, source: Record, model: Record, pose: PoseSample, dt: float) -> Observation:
    """The pose as a direction from its lone station, which is compared with the filter's at the filter's own range.

    The directions lie across the filter's ray. Across the measured one they would carry its noise, and every error
    would then draw the estimate towards the station, where all rays meet.
    """
    measured_ray = subtract(pose.position, pose.station)
    ray = subtract(measured_ray, position_innovation(ekf, pose.time, pose.position))
    magnification = length(ray) / length(measured_ray)
    level = cross(ray, (0.0, 0.0, 1.0) if abs(ray[2]) < 0.9 * length(ray) else (1.0, 0.0, 0.0))
    rising = cross(level, ray)
    directions = np.array((scaled(level, 1.0 / length(level)), scaled(rising, 1.0 / length(rising))))
    variance = model.bearing_noise**2 + reckoning_variance(source, model)
    position = add(pose.station, measured_ray, magnification)
    trailing = trailing_variance(source, model, source.cross_sigma)
    widening = max(magnification, 1.0) ** 2
    return Observation(pose.time, position, directions, widening * variance, widening * trailing, dt)


@array_kernel
def position_innovation(ekf: Record, time: float, position: Vec3) -> Vec3:
    """A reported position less the one that the filter expects then, which may be a little before or after its own."""
    lead = time - ekf.time
    expected = add(triple(ekf, POSITION), triple(ekf, SOURCE_ERROR))
    expected = add(add(expected, velocity(ekf), lead), vector_of(ekf.acceleration), 0.5 * lead * lead)
    return subtract(position, expected)


@array_kernel
def fuse_if_consistent(ekf: Record, source: Record, model: Record, observation: Observation, may_fuse: bool) -> Test:
    """Tests the observation, and fuses it if it passes and `may_fuse`."""
    D = observation.directions
    to_world = transposed(D)
    H, white = _jacobian_and_noise(ekf, source, model, observation)
    identity = diagonal(len(D), 1.0)
    innovation = applied(D, np.array(position_innovation(ekf, observation.time, observation.position)))
    in_world = applied(to_world, innovation)
    # A step kicks an onboard velocity too, so it would pass a gate that allowed for trailing.
    S = innovation_covariance(ekf, H, summed(white, identity, observation.lasting_variance))
    nis = chi_squared(innovation, S)
    is_jump = nis > GATE and length(vector_of(in_world)) < _LARGEST_JUMP * model.jump
    passes_gate = nis <= GATE or is_jump

    # An error that many poses share weighs as much as a white one whose variance is so many times greater.
    sharing_poses = max(model.astray_correlation_time / observation.dt, 1.0)
    trailing = observation.trailing_variance * (1.0 if ekf.is_aligned else _UNALIGNED_TRAILING)
    R = summed(white, identity, sharing_poses * (observation.lasting_variance + trailing))
    kept = math.exp(-observation.dt / _DRIFT_MEMORY)
    total = np.array(add(vector_of(in_world), vector_of(ekf.innovation_sum), kept))
    newest_covariance = transformed(to_world, innovation_covariance(ekf, H, R))
    total_covariance = summed(newest_covariance, ekf.innovation_sum_covariance, kept * kept)
    allowance = model.drift_allowance**2 + (_DRIFT_PER_METRE * recent_travel(source)) ** 2
    drift = chi_squared(total, summed(total_covariance, diagonal(3, allowance), 1.0))

    is_fused = may_fuse and passes_gate and drift <= DRIFT_LIMIT
    if is_fused:
        for row in range(3):
            ekf.innovation_sum[row] = total[row]
            for column in range(3):
                ekf.innovation_sum_covariance[row, column] = total_covariance[row, column]
                if is_jump:  # the slow error takes it, and the velocity is left alone
                    ekf.P[SOURCE_ERROR + row, SOURCE_ERROR + column] += in_world[row] * in_world[column]
        update(ekf, H, innovation, R)
    return Test(in_world, transformed(to_world, S), nis, drift, passes_gate, is_fused)


@array_kernel
def _jacobian_and_noise(ekf: Record, source: Record, model: Record, observation: Observation) -> tuple[Array, Array]:
    """H, and the covariance of the white noise, along the observation's directions."""
    lead = observation.time - ekf.time
    speeds = velocity(ekf)
    H = np.zeros((3, SIZE))
    R = np.zeros((3, 3))
    for axis in range(3):
        H[axis, POSITION + axis] = 1.0
        H[axis, SOURCE_ERROR + axis] = 1.0
        H[axis, VELOCITY + axis] = lead
        R[axis, axis] = source.noise_variance[axis] + (COMMAND_NOISE * lead * lead) ** 2  # extrapolating errs too
        for other in range(3):
            R[axis, other] += model.timing_noise**2 * speeds[axis] * speeds[other]
    D = observation.directions
    return times(D, H), transformed(D, R)
