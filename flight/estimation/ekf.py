"""The extended Kalman filter of the drone's motion. It fuses whatever it is given; `integrity.py` decides what that is.

It is a strapdown inertial filter in a wander-azimuth frame. The gyro is integrated into a quaternion that turns the
body into a level frame of arbitrary heading, and the state k = cos α + i sin α turns that frame into the world. The
motion is linear in k, so a heading that is half a turn off is no special case. With (u, f) the horizontal and vertical
specific force in the wander frame:

    horizontal acceleration = k·u + tilt·f − s·b
    vertical acceleration   = f − g − (k·u)·tilt

A sideways accelerometer bias b cannot be told from a tilt until the drone has turned by an angle θ. The tilt therefore
includes it, and b acts only through s = exp(iθ) − 1. The position keeps the source's time, and the rest the IMU's.
A pose shows the drone τ later than a sample with the same stamp, so the position's rate is v + τ·acceleration.
"""

import cmath
import math

import numpy as np

from cfsafe.flight.compiled import Record, array_kernel, layout
from cfsafe.flight.estimation.imu import ACCELEROMETER_LAG, Increment, Sample
from cfsafe.flight.estimation.matrices import add_to, applied, diagonal, inverse, summed, times, transformed, transposed
from cfsafe.flight.estimation.source_quality import PoseSample
from cfsafe.flight.estimation.sources import SourceModel
from cfsafe.flight.vectors import (
    GRAVITY,
    Array,
    Vec3,
    add,
    body_up,
    heading,
    product,
    quaternion_of,
    rotated,
    rotation,
    scaled,
    store,
    vector_of,
)

# Where each part of the state begins.
POSITION = 0  # m, three in the world frame
VELOCITY = 3  # m/s, likewise
TILT = 6  # rad, two: how far the wander frame's z axis leans towards the world's x and y
AZIMUTH = 8  # the real and imaginary parts of k
GYRO_BIAS = 10  # rad/s, three in the body frame
SIDEWAYS_BIAS = 13  # m/s², two: b, on the world's axes as the drone stood at the start
VERTICAL_BIAS = 15  # m/s², of the accelerometer along the body's z axis
SOURCE_ERROR = 16  # m, three: the slow error of the position source
TIME_OFFSET = 19  # s, τ
HEADING_OFFSET = 20  # rad, the true heading less the reported one
WIND = 21  # m/s, two in the world frame
SIZE = 23

_FIRST_SPEED = 0.5  # m/s; this and the next five are standard deviations at the start
_FIRST_TILT = math.radians(2.5)
_FIRST_GYRO_BIAS = math.radians(0.6)  # rad/s
_FIRST_SIDEWAYS_BIAS = 0.17  # m/s²: up to 20 mg at rest, and as much again from the motors
_FIRST_VERTICAL_BIAS = 0.15  # m/s²
_FIRST_WIND = 1.2  # m/s

_GYRO_BIAS_WALK = math.radians(0.02)  # rad/s per √s; real drones have under 0.06°/s at rest, and 0.2 is allowed for
_VERTICAL_BIAS_WALK = 0.015  # m/s² per √s; in eight real flights that bias moved by up to 0.06 m/s²
_TIME_OFFSET_WALK = 0.0003  # s per √s
_WIND_WALK = 0.2  # m/s per √s, for gusts of up to 1 m/s
_CROSS_COUPLING = 0.015  # √s, times the acceleration: a room that is tilted by 2°, over a push of a fifth of a second
COMMAND_NOISE = 0.5  # m/s per √s without inertial data: a guess, as the commands may then not be arriving either
_MOTOR_SHIFT = (0.13, 0.035)  # m/s², sideways and vertical: the bias that the motors add, up to 23 and 6 mg
_AZIMUTH_LENGTH_NOISE = 0.01

EKF = layout(
    time=float,
    x=(float, SIZE),
    P=(float, (SIZE, SIZE)),
    attitude=(float, 4),  # body to wander frame
    first_yaw=float,  # rad, in the wander frame
    force=(float, 3),  # m/s², the newest specific force in the wander frame
    acceleration=(float, 3),  # m/s², in the world frame, over the newest step
    is_aligned=bool,  # the heading is known, so k has length 1
    innovation_sum=(float, 3),  # m; this and its covariance are the memory of the drift test
    innovation_sum_covariance=(float, (3, 3)),
)


def set_up_ekf(ekf: Record, model: SourceModel, sample: Sample, pose: PoseSample) -> None:
    """Starts from the drone's own attitude and one pose. The reported heading gives k."""
    ekf["time"] = sample.time - ACCELEROMETER_LAG
    ekf["attitude"] = sample.attitude
    ekf["first_yaw"] = heading(sample.attitude)
    ekf["force"] = rotated(sample.attitude, sample.force)
    angle = heading(pose.attitude) - heading(sample.attitude)
    ekf["x"][POSITION:VELOCITY] = pose.position
    ekf["x"][AZIMUTH:GYRO_BIAS] = math.cos(angle), math.sin(angle)

    sigmas = np.zeros(SIZE)
    sigmas[VELOCITY:TILT] = _FIRST_SPEED
    sigmas[TILT:AZIMUTH] = _FIRST_TILT
    sigmas[AZIMUTH:GYRO_BIAS] = model.heading_error
    sigmas[GYRO_BIAS:SIDEWAYS_BIAS] = _FIRST_GYRO_BIAS
    sigmas[SIDEWAYS_BIAS:VERTICAL_BIAS] = _FIRST_SIDEWAYS_BIAS
    sigmas[VERTICAL_BIAS] = _FIRST_VERTICAL_BIAS
    sigmas[TIME_OFFSET] = model.time_offset
    sigmas[WIND:] = _FIRST_WIND
    covariance = np.diag(sigmas**2)
    # One pose gives p + e well, and neither of the two any better than e is known.
    slow_error = model.slow_error + model.dilution * max(pose.sigma - model.usual_sigma, 0.0)
    both = np.r_[POSITION:VELOCITY, SOURCE_ERROR:TIME_OFFSET]
    covariance[np.ix_(both, both)] = np.kron(slow_error**2 * np.array([[1.1, -1.0], [-1.0, 1.0]]), np.eye(3))
    ekf["P"] = covariance


@array_kernel
def triple(ekf: Record, start: int) -> Vec3:
    """The three states from `start` on."""
    return ekf.x[start], ekf.x[start + 1], ekf.x[start + 2]


@array_kernel
def pair(ekf: Record, start: int) -> complex:
    """The two states from `start` on, as a horizontal vector."""
    return complex(ekf.x[start], ekf.x[start + 1])


@array_kernel
def velocity(ekf: Record) -> Vec3:
    """The velocity on the source's time, which is the rate of the position."""
    return add(triple(ekf, VELOCITY), vector_of(ekf.acceleration), ekf.x[TIME_OFFSET])


@array_kernel
def largest_sigma(ekf: Record, start: int) -> float:
    """The largest standard deviation of the three states from `start` on."""
    return math.sqrt(max(ekf.P[start, start], ekf.P[start + 1, start + 1], ekf.P[start + 2, start + 2]))


@array_kernel
def to_world(ekf: Record) -> complex:
    """The turn from the wander frame to the world: k, scaled to length 1."""
    return cmath.rect(1.0, cmath.phase(pair(ekf, AZIMUTH)))


@array_kernel
def yaw(ekf: Record) -> float:
    """The heading in the world frame, in radians."""
    return cmath.phase(pair(ekf, AZIMUTH) * cmath.rect(1.0, heading(quaternion_of(ekf.attitude))))


@array_kernel
def yaw_sigma(ekf: Record) -> float:
    """The standard deviation of the heading, in radians."""
    k, P = pair(ekf, AZIMUTH), ekf.P
    across = P[AZIMUTH, AZIMUTH] * k.imag**2 + P[AZIMUTH + 1, AZIMUTH + 1] * k.real**2
    across -= 2.0 * P[AZIMUTH, AZIMUTH + 1] * k.real * k.imag
    return math.sqrt(max(across, 0.0)) / max(abs(k) ** 2, 1e-9)


@array_kernel
def turned(ekf: Record) -> complex:
    """exp(iθ), for the angle θ by which the gyro says that the drone has turned since the start."""
    return cmath.rect(1.0, heading(quaternion_of(ekf.attitude)) - ekf.first_yaw)


@array_kernel
def set_complex_block(matrix: Array, row: int, column: int, factor: complex) -> None:
    """Writes the 2 by 2 block that multiplies a horizontal vector by a complex number."""
    matrix[row, column] = factor.real
    matrix[row, column + 1] = -factor.imag
    matrix[row + 1, column] = factor.imag
    matrix[row + 1, column + 1] = factor.real


@array_kernel
def add_variance(ekf: Record, start: int, count: int, variance: float) -> None:
    for index in range(start, start + count):
        ekf.P[index, index] += variance


@array_kernel
def predict(ekf: Record, increment: Increment, is_held: bool) -> None:
    """Moves the filter on by one inertial sample. One that comes after the filter has coasted past it only turns it.

    While the floor holds the drone, a sideways force is the sensor's error, and says nothing of the heading.
    """
    dt = max(increment.time - ekf.time, 0.0)
    force_before = vector_of(ekf.force)
    turn = add(increment.rotation, triple(ekf, GYRO_BIAS), -increment.duration)
    attitude = product(quaternion_of(ekf.attitude), rotation(turn))
    store(ekf.attitude, attitude)
    store(ekf.force, rotated(attitude, add(increment.force, (0.0, 0.0, ekf.x[VERTICAL_BIAS]), -1.0)))
    force = scaled(add(force_before, vector_of(ekf.force)), 0.5)

    _propagate_covariance(ekf, _error_dynamics(ekf, force, dt, increment.duration, is_held))
    acceleration = _acceleration(ekf, force, pair(ekf, AZIMUTH))
    _move(ekf, acceleration, dt)
    # While k is still short of length 1, the controller is better served by the whole force.
    store(ekf.acceleration, _acceleration(ekf, force, to_world(ekf)))

    coupling = _CROSS_COUPLING**2 * (acceleration[0] ** 2 + acceleration[1] ** 2 + acceleration[2] ** 2)
    add_variance(ekf, VELOCITY, 3, increment.velocity_variance * dt / increment.duration + coupling * dt)
    add_variance(ekf, TILT, 2, increment.tilt_variance)
    _add_yaw_variance(ekf, increment.yaw_variance)
    add_variance(ekf, GYRO_BIAS, 3, _GYRO_BIAS_WALK**2 * dt)
    add_variance(ekf, VERTICAL_BIAS, 1, _VERTICAL_BIAS_WALK**2 * dt)
    add_variance(ekf, TIME_OFFSET, 1, _TIME_OFFSET_WALK**2 * dt)
    add_variance(ekf, WIND, 2, _WIND_WALK**2 * dt)
    if ekf.is_aligned or is_held:
        _absorb_tilt(ekf)


@array_kernel
def coast(ekf: Record, time: float, acceleration: Vec3) -> None:
    """Moves the filter on without inertial data, at the acceleration that the commands should give."""
    dt = time - ekf.time
    A = np.zeros((SIZE, SIZE))
    for axis in range(3):
        A[POSITION + axis, VELOCITY + axis] = dt
    speed_variance = COMMAND_NOISE**2 * dt * (1.0 + 10.0 * dt)  # an error of the model also lasts
    add_variance(ekf, VELOCITY, 3, 0.5 * speed_variance)  # half before the step, so that it reaches the position
    _propagate_covariance(ekf, A)
    add_variance(ekf, VELOCITY, 3, 0.5 * speed_variance)
    _move(ekf, acceleration, dt)
    store(ekf.acceleration, acceleration)
    restart_drift_test(ekf)  # commands may not have arrived, so only the IMU can show that a track drifts


@array_kernel
def restart_drift_test(ekf: Record) -> None:
    ekf.innovation_sum.fill(0.0)
    ekf.innovation_sum_covariance.fill(0.0)


@array_kernel
def relax_source_error(ekf: Record, kept: float, variance: float) -> None:
    """One step of the slow error's Gauss-Markov process: the share `kept` remains, and `variance` is added."""
    for index in range(SOURCE_ERROR, SOURCE_ERROR + 3):
        ekf.x[index] *= kept
        for other in range(SIZE):
            ekf.P[index, other] *= kept
            ekf.P[other, index] *= kept
    add_variance(ekf, SOURCE_ERROR, 3, variance)


@array_kernel
def allow_for_motor_shift(ekf: Record, share: float) -> None:
    """The motors have sped up or slowed down by this share of the range over which they shift the accelerometer."""
    sideways, vertical = _MOTOR_SHIFT
    add_variance(ekf, TILT, 2, share * (sideways / GRAVITY) ** 2)
    add_variance(ekf, VERTICAL_BIAS, 1, share * vertical**2)


@array_kernel
def innovation_covariance(ekf: Record, H: Array, R: Array) -> Array:
    """S = H P Hᵀ + R."""
    return summed(transformed(H, ekf.P), R, 1.0)


@array_kernel
def update(ekf: Record, H: Array, innovation: Array, R: Array) -> None:
    """The Kalman update for a measurement with the Jacobian H and the noise covariance R."""
    HP = times(H, ekf.P)
    K = transposed(times(inverse(innovation_covariance(ekf, H, R)), HP))
    correction = applied(K, innovation)
    reduction = times(K, HP)
    for row in range(SIZE):
        ekf.x[row] += correction[row]
        for column in range(row + 1):  # one triangle is mirrored, as rounding would otherwise let P drift from symmetry
            ekf.P[row, column] -= reduction[row, column]
            ekf.P[column, row] = ekf.P[row, column]


@array_kernel
def align(ekf: Record) -> None:
    """The heading is known well enough for k to be held at length 1, and for the reported one to be of use."""
    along = to_world(ekf)
    H = np.zeros((1, SIZE))
    H[0, AZIMUTH] = along.real
    H[0, AZIMUTH + 1] = along.imag
    update(ekf, H, np.full(1, 1.0 - abs(pair(ekf, AZIMUTH))), diagonal(1, _AZIMUTH_LENGTH_NOISE**2))
    add_variance(ekf, HEADING_OFFSET, 1, math.pi**2)
    ekf.is_aligned = True


@array_kernel
def _acceleration(ekf: Record, force: Vec3, k: complex) -> Vec3:
    """The equations at the top of this file."""
    tilt = pair(ekf, TILT)
    sideways = k * complex(force[0], force[1])
    horizontal = sideways + tilt * force[2] - (turned(ekf) - 1.0) * pair(ekf, SIDEWAYS_BIAS)
    return horizontal.real, horizontal.imag, force[2] - GRAVITY - (sideways * tilt.conjugate()).real


@array_kernel
def _error_dynamics(ekf: Record, force: Vec3, dt: float, turning_time: float, is_held: bool) -> Array:
    """The Jacobian of the state's rate, times the step: `dt` for the translation and `turning_time` for the turn."""
    A = np.zeros((SIZE, SIZE))
    k = pair(ekf, AZIMUTH)
    attitude = quaternion_of(ekf.attitude)
    acceleration = _acceleration(ekf, force, k)
    for axis in range(3):
        A[POSITION + axis, VELOCITY + axis] = dt
        A[POSITION + axis, TIME_OFFSET] = dt * acceleration[axis]

    u = complex(force[0], force[1])
    if not is_held:
        set_complex_block(A, VELOCITY, AZIMUTH, dt * u)
    set_complex_block(A, VELOCITY, TILT, complex(dt * force[2]))
    set_complex_block(A, VELOCITY, SIDEWAYS_BIAS, -dt * (turned(ekf) - 1.0))
    A[VELOCITY + 2, TILT] = -dt * (k * u).real
    A[VELOCITY + 2, TILT + 1] = -dt * (k * u).imag
    up = body_up(attitude)
    lean = k * complex(up[0], up[1])
    A[VELOCITY, VERTICAL_BIAS] = -dt * lean.real
    A[VELOCITY + 1, VERTICAL_BIAS] = -dt * lean.imag
    A[VELOCITY + 2, VERTICAL_BIAS] = -dt * up[2]

    # A bias that was not subtracted has turned the quaternion too far, about this axis of the wander frame.
    for axis in range(3):
        x, y, z = rotated(attitude, (1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)))
        tilting = -turning_time * k * complex(y, -x)
        yawing = -turning_time * k * complex(0.0, z)
        A[TILT, GYRO_BIAS + axis] = tilting.real
        A[TILT + 1, GYRO_BIAS + axis] = tilting.imag
        A[AZIMUTH, GYRO_BIAS + axis] = yawing.real
        A[AZIMUTH + 1, GYRO_BIAS + axis] = yawing.imag
    return A


@array_kernel
def _propagate_covariance(ekf: Record, A: Array) -> None:
    """P = F P Fᵀ, where F is exp(A) to second order."""
    F = diagonal(SIZE, 1.0)
    add_to(F, A, 1.0)
    add_to(F, times(A, A), 0.5)
    propagated = transformed(F, ekf.P)
    ekf.P.fill(0.0)
    add_to(ekf.P, propagated, 1.0)


@array_kernel
def _move(ekf: Record, acceleration: Vec3, dt: float) -> None:
    for axis in range(3):
        ekf.x[POSITION + axis] += dt * (ekf.x[VELOCITY + axis] + (0.5 * dt + ekf.x[TIME_OFFSET]) * acceleration[axis])
        ekf.x[VELOCITY + axis] += dt * acceleration[axis]
    ekf.time += dt


@array_kernel
def _add_yaw_variance(ekf: Record, variance: float) -> None:
    """An error of yaw moves k along its circle."""
    k = pair(ekf, AZIMUTH)
    ekf.P[AZIMUTH, AZIMUTH] += variance * k.imag**2
    ekf.P[AZIMUTH + 1, AZIMUTH + 1] += variance * k.real**2
    ekf.P[AZIMUTH, AZIMUTH + 1] -= variance * k.real * k.imag
    ekf.P[AZIMUTH + 1, AZIMUTH] -= variance * k.real * k.imag


@array_kernel
def _absorb_tilt(ekf: Record) -> None:
    """Moves the tilt into the quaternion, as an error-state filter resets. That needs a k which will not change."""
    lean = pair(ekf, TILT) / to_world(ekf)
    levelling = rotation((-lean.imag, lean.real, 0.0))
    store(ekf.attitude, product(levelling, quaternion_of(ekf.attitude)))
    store(ekf.force, rotated(levelling, vector_of(ekf.force)))
    ekf.x[TILT] = 0.0
    ekf.x[TILT + 1] = 0.0
