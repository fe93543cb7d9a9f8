"""The onboard Kalman filter's state, and how it moves between measurements.

Nine states: world position, body-frame velocity, and a small body-frame attitude error beside a quaternion.
"""

import math

from cfsafe.flight.compiled import Record, kernel, layout
from cfsafe.flight.vectors import Vec3
from cfsafe.sim.twin.spatial import (
    GRAVITY,
    LEVEL,
    UP,
    add_scaled,
    as_quaternion,
    as_vector,
    cross,
    normalised,
    rotated_by,
    scaled,
    store,
    to_body,
    to_world,
)

POSITION, VELOCITY, ATTITUDE = 0, 3, 6  # where each begins in the state
NARROWEST_WINDOW = -16  # ms
_AXES = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
_INITIAL_VARIANCES = (1e4, 1e4, 1.0, 1e-4, 1e-4, 1e-4, 1e-4, 1e-4, 1e-4)
# Added each millisecond, for 0.5, 0.5 and 1 m/s² of acceleration and 0.1 rad/s of rate.
_PROCESS_NOISE = (2.5e-13, 2.5e-13, 1e-12, 2.5e-7, 2.5e-7, 1e-6, 1e-8, 1e-8, 1e-8)
_LEAST_VARIANCE, _MOST_COVARIANCE = 1e-6, 100.0
_LEAST_FOLD, _MOST_FOLD = 1e-4, 10.0  # rad
_MOST_POSITION, _MOST_SPEED = 100.0, 10.0  # m and m/s, on any axis

KALMAN = layout(
    state=(float, 9),
    covariance=(float, (9, 9)),
    attitude=(float, 4),
    folded=(float, 4),  # the attitude at the last fold, which stands for the firmware's cached rotation matrix
    initial_attitude=(float, 4),
    pull=float,  # share of the initial attitude that each prediction on the ground blends in
    drag=(float, 3),  # 1/s
    sweep_sigma=float,  # rad
    has_changed=int,  # since the last fold
    window=int,  # ms; see `take_sweep`
    window_ends=int,
    jacobian=(float, (9, 9)),  # this and the next are scratch space
    scratch=(float, (9, 9)),
)


@kernel
def reset(kalman: Record, yaw: float) -> None:
    for i in range(9):
        kalman.state[i] = 0.0
        for j in range(9):
            kalman.covariance[i, j] = _INITIAL_VARIANCES[i] if i == j else 0.0
    initial = 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)
    store(kalman.attitude, initial)
    store(kalman.initial_attitude, initial)
    store(kalman.folded, LEVEL)
    kalman.window, kalman.window_ends, kalman.has_changed = NARROWEST_WINDOW, 0, 0


@kernel
def state_block(kalman: Record, start: int) -> Vec3:
    return kalman.state[start], kalman.state[start + 1], kalman.state[start + 2]


@kernel
def _set_column(matrix: Record, row: int, column: int, values: Vec3) -> None:
    matrix[row, column], matrix[row + 1, column], matrix[row + 2, column] = values


@kernel
def _begin_jacobian(jacobian: Record, turn: Vec3) -> None:
    """The identity, but that the attitude error is turned back by half of `turn`, to second order."""
    for i in range(9):
        for j in range(9):
            jacobian[i, j] = 1.0 if i == j else 0.0
    half = scaled(turn, 0.5)
    for axis in range(3):
        once = cross(half, _AXES[axis])
        _set_column(
            jacobian, ATTITUDE, ATTITUDE + axis, add_scaled(add_scaled(_AXES[axis], once, -1.0), cross(half, once), 0.5)
        )


@kernel
def _carry_covariance(kalman: Record) -> None:
    """P becomes A P Aᵀ. A is block upper triangular, so each sum starts at its row's block."""
    jacobian, covariance, half_done = kalman.jacobian, kalman.covariance, kalman.scratch
    for i in range(9):
        for j in range(9):
            total = 0.0
            for k in range(i - i % 3, 9):
                total += jacobian[i, k] * covariance[k, j]
            half_done[i, j] = total
    for j in range(9):
        for i in range(j + 1):
            total = 0.0
            for k in range(j - j % 3, 9):
                total += half_done[i, k] * jacobian[j, k]
            covariance[i, j] = covariance[j, i] = total


@kernel
def bound_covariance(covariance: Record) -> None:
    for i in range(9):
        for j in range(9):
            if not covariance[i, j] <= _MOST_COVARIANCE:
                covariance[i, j] = _MOST_COVARIANCE
        if covariance[i, i] < _LEAST_VARIANCE:
            covariance[i, i] = _LEAST_VARIANCE


@kernel
def predict(kalman: Record, force: Vec3, rates: Vec3, is_flying: bool, dt: float) -> None:
    """Strapdown integration of the mean specific force and rates."""
    attitude, velocity, turn = as_quaternion(kalman.folded), state_block(kalman, VELOCITY), scaled(rates, dt)
    up, jacobian = to_body(attitude, UP), kalman.jacobian
    _begin_jacobian(jacobian, turn)
    for axis in range(3):
        unit = _AXES[axis]
        _set_column(jacobian, POSITION, VELOCITY + axis, scaled(to_world(attitude, unit), dt))
        _set_column(jacobian, POSITION, ATTITUDE + axis, scaled(to_world(attitude, cross(unit, velocity)), dt))
        _set_column(jacobian, VELOCITY, VELOCITY + axis, add_scaled(unit, cross(turn, unit), -1.0))
        _set_column(jacobian, VELOCITY, ATTITUDE + axis, scaled(cross(unit, up), GRAVITY * dt))
    _carry_covariance(kalman)

    drag = (0.0, 0.0, 0.0)
    if is_flying:  # the accelerometer's x and y are ignored, so drag is unseen unless the parameters give it
        force = 0.0, 0.0, force[2]
        drag = kalman.drag[0] * velocity[0], kalman.drag[1] * velocity[1], kalman.drag[2] * velocity[2]
    moved = add_scaled(to_world(attitude, add_scaled(velocity, force, dt / 2)), UP, -GRAVITY * dt / 2)
    gained = add_scaled(add_scaled(add_scaled(force, up, -GRAVITY), cross(rates, velocity), -1.0), drag, -1.0)
    for axis in range(3):
        kalman.state[POSITION + axis] += dt * moved[axis]
        kalman.state[VELOCITY + axis] += dt * gained[axis]

    x, y, z, w = rotated_by(as_quaternion(kalman.attitude), turn)
    a, b, c, d = as_quaternion(kalman.initial_attitude)
    pull = 0.0 if is_flying else kalman.pull
    blend = x + pull * (a - x), y + pull * (b - y), z + pull * (c - z), w + pull * (d - w)
    store(kalman.attitude, normalised(blend))
    kalman.has_changed = 1


@kernel
def add_process_noise(kalman: Record) -> None:
    """For one millisecond."""
    for i in range(9):
        kalman.covariance[i, i] += _PROCESS_NOISE[i]
    bound_covariance(kalman.covariance)


@kernel
def fold_attitude_error(kalman: Record) -> None:
    """Move the attitude error into the quaternion."""
    if not kalman.has_changed:
        return
    error = state_block(kalman, ATTITUDE)
    if _LEAST_FOLD < max(abs(error[0]), abs(error[1]), abs(error[2])) < _MOST_FOLD:
        store(kalman.attitude, rotated_by(as_quaternion(kalman.attitude), error))
        _begin_jacobian(kalman.jacobian, error)
        _carry_covariance(kalman)
    for axis in range(3):
        kalman.state[ATTITUDE + axis] = 0.0
    store(kalman.folded, as_quaternion(kalman.attitude))
    bound_covariance(kalman.covariance)
    kalman.has_changed = 0


@kernel
def is_plausible(kalman: Record) -> bool:
    position, velocity = as_vector(kalman.state), state_block(kalman, VELOCITY)
    plausible = True
    for axis in range(3):
        plausible &= abs(position[axis]) <= _MOST_POSITION and abs(velocity[axis]) <= _MOST_SPEED
    return plausible
