"""What corrects the Kalman filter: external positions and attitudes, Lighthouse sweeps, and the yaw that they give."""

import math

from cfsafe.flight.compiled import Record, kernel
from cfsafe.flight.vectors import Quaternion, Vec3
from cfsafe.sim.twin.lighthouse import SENSORS, SWEEP_SLANTS, in_station_frame, sweep_angle
from cfsafe.sim.twin.onboard.kalman import (
    ATTITUDE,
    NARROWEST_WINDOW,
    POSITION,
    STATE_SIZE,
    bound_covariance,
    state_block,
)
from cfsafe.sim.twin.spatial import AXES, add, as_quaternion, conjugate, dot, quaternion_product, to_world

_YAW_SIGMA = 0.01  # rad
_OUTLIER_DISTANCE = 0.05  # m from where a sweep was expected
_WIDEST_WINDOW = 40  # ms
_WIDENING = 4  # ms for each good sweep
_NARROWING = 8  # ms for each outlier
_MIN_DISCRIMINANT = 1e-4  # m²


@kernel
def fuse_position(kalman: Record, position: Vec3, sigma: float) -> None:
    for axis in range(3):
        _scalar_update(kalman, POSITION, AXES[axis], position[axis] - kalman.state[POSITION + axis], sigma)


@kernel
def fuse_attitude(kalman: Record, attitude: Quaternion, sigma: float) -> None:
    residual = quaternion_product(conjugate(as_quaternion(kalman.attitude)), attitude)
    for axis in range(3):
        _scalar_update(kalman, ATTITUDE, AXES[axis], 2.0 * residual[axis] / residual[3], sigma)


@kernel
def fuse_yaw_error(kalman: Record, error: float) -> None:
    """Correct the yaw. `error` is the estimated yaw minus the measured one, in rad."""
    _scalar_update(kalman, ATTITUDE, AXES[2], kalman.state[ATTITUDE + 2] - error, _YAW_SIGMA)


@kernel
def fuse_sweep(kalman: Record, station: Record, sensor: int, sweep: int, angle: float, now: int) -> None:
    """Correct the position with the angle at which one sweep met one sensor, unless it is dropped as an outlier.

    Good sweeps widen a window of time in which outliers are dropped. A run of outliers closes it, and gets in.
    """
    sensor_position = add(state_block(kalman, POSITION), to_world(as_quaternion(kalman.folded), SENSORS[sensor]))
    x, y, z = in_station_frame(station, sensor_position)
    slant = SWEEP_SLANTS[sweep]
    innovation = angle - sweep_angle((x, y, z), slant)
    radius_squared = x * x + y * y  # from the rotor's axis

    is_good = abs(math.sqrt(radius_squared) * innovation) < _OUTLIER_DISTANCE
    is_accepted = is_good or now >= kalman.rejects_until
    window = kalman.rejection_window + (_WIDENING if is_good else -_NARROWING)
    kalman.rejection_window = min(max(window, NARROWEST_WINDOW), _WIDEST_WINDOW)
    kalman.rejects_until = now + kalman.rejection_window

    discriminant = radius_squared - z * z * slant * slant  # not positive where the plane of light never passes
    if is_accepted and discriminant > _MIN_DISCRIMINANT:
        # The gradient of `sweep_angle`, in the station's frame.
        by_z = slant / math.sqrt(discriminant)
        by_x = (-y - x * z * by_z) / radius_squared
        by_y = (x - y * z * by_z) / radius_squared
        H = to_world(as_quaternion(station.attitude), (by_x, by_y, by_z))
        _scalar_update(kalman, POSITION, H, innovation, kalman.sweep_sigma)


@kernel
def _scalar_update(kalman: Record, start: int, H: Vec3, innovation: float, sigma: float) -> None:
    """Fuse one number that depends, by the gradient H, on the three states from `start` on.

    The gain is K = P Hᵀ / S, and P loses K S Kᵀ. In double precision Joseph's form adds nothing.
    """
    P = kalman.covariance
    PHt = kalman.PHt
    for i in range(STATE_SIZE):
        PHt[i] = dot(H, (P[i, start], P[i, start + 1], P[i, start + 2]))
    S_inverse = 1.0 / (dot(H, (PHt[start], PHt[start + 1], PHt[start + 2])) + sigma * sigma)
    for i in range(STATE_SIZE):
        kalman.state[i] += PHt[i] * S_inverse * innovation
        for j in range(STATE_SIZE):
            P[i, j] -= PHt[i] * PHt[j] * S_inverse
    bound_covariance(P)
    kalman.has_changed = True
