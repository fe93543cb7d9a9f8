"""The onboard Kalman filter's state, and how it moves between measurements.

It is an error-state filter with nine states: the position in the world frame, the velocity in the body frame, and a
small attitude error in the body frame, which is folded into a quaternion after each change.

The matrix products are loops, because these kernels allocate nothing.
"""

import math

from cfsafe.flight.compiled import Record, kernel, layout
from cfsafe.flight.vectors import ZERO, Vec3
from cfsafe.sim.twin.spatial import (
    AXES,
    GRAVITY,
    LEVEL,
    UP,
    add_scaled,
    as_quaternion,
    cross,
    normalised,
    rotated_by,
    scaled,
    store,
    subtract,
    to_body,
    to_world,
)

# Where each block of three begins in the state.
POSITION = 0
VELOCITY = 3
ATTITUDE = 6
STATE_SIZE = 9

NARROWEST_WINDOW = -16  # ms; see `measurements.fuse_sweep`

_INITIAL_VARIANCES = (1e4, 1e4, 1.0, 1e-4, 1e-4, 1e-4, 1e-4, 1e-4, 1e-4)
# Added each millisecond, for 0.5, 0.5 and 1 m/s² of acceleration and 0.1 rad/s of rate.
_PROCESS_NOISE = (2.5e-13, 2.5e-13, 1e-12, 2.5e-7, 2.5e-7, 1e-6, 1e-8, 1e-8, 1e-8)
_MIN_VARIANCE = 1e-6
_MAX_COVARIANCE = 100.0
_MIN_FOLDED_ERROR = 1e-4  # rad; a smaller attitude error is dropped
_MAX_FOLDED_ERROR = 10.0  # rad; so is a larger one
_MAX_POSITION = 100.0  # m, on any axis
_MAX_SPEED = 10.0  # m/s, on any axis

KALMAN = layout(
    state=(float, STATE_SIZE),
    covariance=(float, (STATE_SIZE, STATE_SIZE)),
    attitude=(float, 4),
    folded=(float, 4),  # the attitude at the last fold, which stands for the firmware's cached rotation matrix
    has_changed=bool,  # since the last fold
    initial_position=(float, 3),
    initial_attitude=(float, 4),
    attitude_reversion=float,  # share of the initial attitude that each prediction on the ground blends in
    drag=(float, 3),  # 1/s
    sweep_sigma=float,  # rad
    rejection_window=int,  # ms after a sweep in which outliers are dropped
    rejects_until=int,  # ms
    # Working space.
    F=(float, (STATE_SIZE, STATE_SIZE)),  # the Jacobian of a change of state
    FP=(float, (STATE_SIZE, STATE_SIZE)),
    PHt=(float, STATE_SIZE),
)


@kernel
def reset(kalman: Record, yaw: float) -> None:
    """Start again at the initial position, at rest and level, with that yaw in rad."""
    for i in range(STATE_SIZE):
        kalman.state[i] = 0.0
        for j in range(STATE_SIZE):
            kalman.covariance[i, j] = _INITIAL_VARIANCES[i] if i == j else 0.0
    for axis in range(3):
        kalman.state[POSITION + axis] = kalman.initial_position[axis]
    attitude = 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)
    store(kalman.attitude, attitude)
    store(kalman.initial_attitude, attitude)
    store(kalman.folded, LEVEL)
    kalman.has_changed = False
    kalman.rejection_window = NARROWEST_WINDOW
    kalman.rejects_until = 0


@kernel
def state_block(kalman: Record, start: int) -> Vec3:
    """The three states from POSITION, VELOCITY or ATTITUDE on."""
    return kalman.state[start], kalman.state[start + 1], kalman.state[start + 2]


@kernel
def predict(kalman: Record, specific_force: Vec3, rates: Vec3, is_flying: bool, dt: float) -> None:
    """Advance by `dt` seconds, by strapdown integration of the mean specific force and rates."""
    attitude = as_quaternion(kalman.folded)
    velocity = state_block(kalman, VELOCITY)
    rotation = scaled(rates, dt)
    up = to_body(attitude, UP)

    _set_attitude_jacobian(kalman.F, rotation)
    for axis in range(3):
        unit = AXES[axis]
        _set_column(kalman.F, POSITION, VELOCITY + axis, scaled(to_world(attitude, unit), dt))
        _set_column(kalman.F, POSITION, ATTITUDE + axis, scaled(to_world(attitude, cross(unit, velocity)), dt))
        _set_column(kalman.F, VELOCITY, VELOCITY + axis, subtract(unit, cross(rotation, unit)))
        _set_column(kalman.F, VELOCITY, ATTITUDE + axis, scaled(cross(unit, up), GRAVITY * dt))
    _propagate_covariance(kalman)

    drag = ZERO
    if is_flying:  # the accelerometer's x and y are ignored, so drag is unseen unless the parameters give it
        specific_force = 0.0, 0.0, specific_force[2]
        drag = kalman.drag[0] * velocity[0], kalman.drag[1] * velocity[1], kalman.drag[2] * velocity[2]
    mean_velocity = to_world(attitude, add_scaled(velocity, specific_force, dt / 2))
    mean_velocity = add_scaled(mean_velocity, UP, -GRAVITY * dt / 2)
    acceleration = add_scaled(specific_force, up, -GRAVITY)
    velocity_rate = subtract(subtract(acceleration, cross(rates, velocity)), drag)  # in the turning body frame
    for axis in range(3):
        kalman.state[POSITION + axis] += dt * mean_velocity[axis]
        kalman.state[VELOCITY + axis] += dt * velocity_rate[axis]

    _turn_attitude(kalman, rotation, 0.0 if is_flying else kalman.attitude_reversion)
    kalman.has_changed = True


@kernel
def add_process_noise(kalman: Record) -> None:
    """Add the process noise of one millisecond."""
    for i in range(STATE_SIZE):
        kalman.covariance[i, i] += _PROCESS_NOISE[i]
    bound_covariance(kalman.covariance)


@kernel
def fold_attitude_error(kalman: Record) -> None:
    """Move the attitude error into the quaternion, and turn the covariance with it."""
    if not kalman.has_changed:
        return
    error = state_block(kalman, ATTITUDE)
    if _MIN_FOLDED_ERROR < max(abs(error[0]), abs(error[1]), abs(error[2])) < _MAX_FOLDED_ERROR:
        store(kalman.attitude, rotated_by(as_quaternion(kalman.attitude), error))
        _set_attitude_jacobian(kalman.F, error)
        _propagate_covariance(kalman)
    for axis in range(3):
        kalman.state[ATTITUDE + axis] = 0.0
    store(kalman.folded, as_quaternion(kalman.attitude))
    bound_covariance(kalman.covariance)
    kalman.has_changed = False


@kernel
def bound_covariance(covariance: Record) -> None:
    """Cap every entry, NaN included, and keep the variances above their floor."""
    for i in range(STATE_SIZE):
        for j in range(STATE_SIZE):
            if not covariance[i, j] <= _MAX_COVARIANCE:
                covariance[i, j] = _MAX_COVARIANCE
        if covariance[i, i] < _MIN_VARIANCE:
            covariance[i, i] = _MIN_VARIANCE


@kernel
def is_plausible(kalman: Record) -> bool:
    """Whether position and velocity are within the bounds beyond which the firmware resets the filter."""
    for axis in range(3):
        is_near = abs(kalman.state[POSITION + axis]) <= _MAX_POSITION
        is_slow = abs(kalman.state[VELOCITY + axis]) <= _MAX_SPEED
        if not (is_near and is_slow):
            return False
    return True


@kernel
def _turn_attitude(kalman: Record, rotation: Vec3, reversion: float) -> None:
    """Apply a rotation vector, and then blend in that share of the initial attitude."""
    turned = rotated_by(as_quaternion(kalman.attitude), rotation)
    for i in range(4):
        kalman.attitude[i] = turned[i] + reversion * (kalman.initial_attitude[i] - turned[i])
    store(kalman.attitude, normalised(as_quaternion(kalman.attitude)))


@kernel
def _set_column(matrix: Record, first_row: int, column: int, values: Vec3) -> None:
    for i in range(3):
        matrix[first_row + i, column] = values[i]


@kernel
def _set_attitude_jacobian(F: Record, rotation: Vec3) -> None:
    """Make F the identity, but that it turns the attitude error back by half of `rotation`.

    To second order that block is I − [h]× + ½ [h]×², where h is half of the rotation.
    """
    for i in range(STATE_SIZE):
        for j in range(STATE_SIZE):
            F[i, j] = 1.0 if i == j else 0.0
    half = scaled(rotation, 0.5)
    for axis in range(3):
        first_order = cross(half, AXES[axis])
        second_order = cross(half, first_order)
        _set_column(F, ATTITUDE, ATTITUDE + axis, add_scaled(subtract(AXES[axis], first_order), second_order, 0.5))


@kernel
def _propagate_covariance(kalman: Record) -> None:
    """P becomes F P Fᵀ. F is block upper triangular, so each sum starts at its row's block."""
    F = kalman.F
    P = kalman.covariance
    FP = kalman.FP
    for i in range(STATE_SIZE):
        for j in range(STATE_SIZE):
            total = 0.0
            for k in range(i - i % 3, STATE_SIZE):
                total += F[i, k] * P[k, j]
            FP[i, j] = total
    for j in range(STATE_SIZE):
        for i in range(j + 1):
            total = 0.0
            for k in range(j - j % 3, STATE_SIZE):
                total += FP[i, k] * F[j, k]
            P[i, j] = total
            P[j, i] = total
