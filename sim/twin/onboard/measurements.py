"""What corrects the Kalman filter: forwarded positions and attitudes, Lighthouse sweeps and the yaw that they give."""

import math

from cfsafe.flight.compiled import Record, kernel
from cfsafe.flight.vectors import Quaternion, Vec3
from cfsafe.sim.twin.lighthouse import SENSORS, SLANT, seen_from, sweep_angle
from cfsafe.sim.twin.onboard.kalman import ATTITUDE, NARROWEST_WINDOW, POSITION, bound_covariance, state_block
from cfsafe.sim.twin.spatial import add_scaled, as_quaternion, quaternion_product, to_world

_AXES = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
_YAW_SIGMA = 0.01  # rad
_GOOD_SWEEP = 0.05  # m from where it was expected
_WIDEST_WINDOW, _WIDENING, _NARROWING = 40, 4, 8  # ms


@kernel
def _update(kalman: Record, start: int, gradient: Vec3, innovation: float, sigma: float) -> None:
    """One scalar measurement of the three states from `start`. In double precision Joseph's form adds nothing."""
    covariance, link = kalman.covariance, kalman.scratch
    a, b, c = gradient
    for i in range(9):
        link[0, i] = a * covariance[i, start] + b * covariance[i, start + 1] + c * covariance[i, start + 2]
    weight = 1.0 / (a * link[0, start] + b * link[0, start + 1] + c * link[0, start + 2] + sigma * sigma)
    for i in range(9):
        kalman.state[i] += link[0, i] * weight * innovation
        for j in range(9):
            covariance[i, j] -= link[0, i] * link[0, j] * weight
    bound_covariance(covariance)
    kalman.has_changed = 1


@kernel
def fuse_position(kalman: Record, position: Vec3, sigma: float) -> None:
    for axis in range(3):
        _update(kalman, POSITION, _AXES[axis], position[axis] - kalman.state[POSITION + axis], sigma)


@kernel
def fuse_attitude(kalman: Record, attitude: Quaternion, sigma: float) -> None:
    x, y, z, w = as_quaternion(kalman.attitude)
    residual = quaternion_product((-x, -y, -z, w), attitude)
    for axis in range(3):
        _update(kalman, ATTITUDE, _AXES[axis], 2.0 * residual[axis] / residual[3], sigma)


@kernel
def fuse_yaw_error(kalman: Record, error: float) -> None:
    """`error` is the estimated yaw minus the measured one."""
    _update(kalman, ATTITUDE, _AXES[2], kalman.state[ATTITUDE + 2] - error, _YAW_SIGMA)


@kernel
def fuse_sweep(kalman: Record, station: Record, sensor: int, sweep: int, angle: float, now: int) -> None:
    """Good sweeps widen a window of time in which bad ones are dropped; a run of bad ones closes it and gets in."""
    point = add_scaled(state_block(kalman, POSITION), to_world(as_quaternion(kalman.folded), SENSORS[sensor]), 1.0)
    x, y, z = local = seen_from(station, point)
    slant, squared = SLANT if sweep else -SLANT, x * x + y * y
    innovation = angle - sweep_angle(local, slant)
    is_good = abs(math.sqrt(squared) * innovation) < _GOOD_SWEEP
    is_taken = is_good or now >= kalman.window_ends
    kalman.window = min(max(kalman.window + (_WIDENING if is_good else -_NARROWING), NARROWEST_WINDOW), _WIDEST_WINDOW)
    kalman.window_ends = now + kalman.window
    reach = squared - z * z * slant * slant  # not positive where the plane of light never passes
    if is_taken and reach > 1e-4:
        rise = slant / math.sqrt(reach)
        gradient = (-y - x * z * rise) / squared, (x - y * z * rise) / squared, rise
        _update(kalman, POSITION, to_world(as_quaternion(station.attitude), gradient), innovation, kalman.sweep_sigma)
