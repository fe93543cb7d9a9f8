"""Runs the estimator that `stabilizer.estimator` selects, a millisecond at a time."""

from cfsafe.flight.compiled import Record, kernel, layout
from cfsafe.flight.vectors import Quaternion, Vec3
from cfsafe.sim.twin.onboard.complementary import COMPLEMENTARY, PERIOD, update_complementary
from cfsafe.sim.twin.onboard.kalman import (
    KALMAN,
    POSITION,
    VELOCITY,
    add_process_noise,
    fold_attitude_error,
    is_plausible,
    predict,
    reset,
    state_block,
)
from cfsafe.sim.twin.onboard.measurements import fuse_attitude, fuse_position
from cfsafe.sim.twin.spatial import LEVEL, add_scaled, as_quaternion, as_vector, scaled, store, to_world

_KALMAN_SELECTED = 2  # stabilizer.estimator
_PULL = 0.001  # without a Lighthouse deck, nothing else holds the attitude on the ground
_SWEEP_SIGMA = 0.001  # rad, in a firmware without the parameter
_PREDICTION_PERIOD = 10  # ms
_QUEUE = 20  # forwarded measurements that can wait
_NOTHING = (0.0, 0.0, 0.0)

ESTIMATOR = layout(
    kalman=KALMAN,
    complementary=COMPLEMENTARY,
    uses_kalman=int,
    takes_sweeps=int,
    reset_in=int,  # ms until a reset that is due; 0 if none is
    is_flying=int,
    initial_yaw=float,
    position_sigma=float,
    attitude_sigma=float,
    force_sum=(float, 3),  # of the IMU's samples since the last prediction
    rate_sum=(float, 3),
    samples=int,
    forwarded=(float, (_QUEUE, 8)),  # x, y, z, qx, qy, qz, qw, and whether the quaternion was sent
    waiting=int,
)


def set_up_estimator(estimator: Record, has_deck: bool) -> None:
    estimator["kalman"]["pull"] = 0.0 if has_deck else _PULL
    estimator["complementary"]["attitude"] = LEVEL


def apply_parameters(estimator: Record, values: dict[str, float]) -> None:
    """The Kalman filter starts afresh when it is selected. The complementary one goes on from where it was left."""
    uses_kalman = values["stabilizer.estimator"] == _KALMAN_SELECTED
    if values["kalman.resetEstimation"] or (uses_kalman and not estimator["uses_kalman"]):
        estimator["reset_in"], values["kalman.resetEstimation"] = 1, 0
    estimator["uses_kalman"], estimator["initial_yaw"] = uses_kalman, values["kalman.initialYaw"]
    estimator["takes_sweeps"] = values.get("lighthouse.method", 1) <= 1  # crossing beams, 0, are played as sweeps
    estimator["position_sigma"] = values["locSrv.extPosStdDev"]
    estimator["attitude_sigma"] = values["locSrv.extQuatStdDev"]
    estimator["kalman"]["sweep_sigma"] = values.get("lighthouse.sweepStd2", _SWEEP_SIGMA)
    estimator["kalman"]["drag"] = [values.get(f"kalman.dragB_{axis}", 0.0) for axis in "xyz"]


def queue_measurement(estimator: Record, measured: tuple[float, ...]) -> None:
    """Queue a position, or a position and a quaternion."""
    waiting = estimator["waiting"]
    if estimator["uses_kalman"] and waiting < _QUEUE:
        estimator["forwarded"][waiting] = (*measured, 1.0) if len(measured) == 7 else (*measured, *LEVEL, 0.0)
        estimator["waiting"] = waiting + 1


@kernel
def begin_millisecond(estimator: Record, force: Vec3, rates: Vec3, now: int) -> None:
    """Takes the IMU's sample and what was forwarded. Lighthouse sweeps may follow before `end_millisecond`."""
    kalman = estimator.kalman
    if not estimator.uses_kalman:
        if now % PERIOD == 0:
            update_complementary(estimator.complementary, force, rates)
        return
    if estimator.reset_in == 1:
        reset(kalman, estimator.initial_yaw)
        estimator.samples = 0
    estimator.reset_in = max(estimator.reset_in - 1, 0)
    kept = 1.0 if estimator.samples else 0.0
    force, rates = (
        add_scaled(force, as_vector(estimator.force_sum), kept),
        add_scaled(rates, as_vector(estimator.rate_sum), kept),
    )
    store(estimator.force_sum, force)
    store(estimator.rate_sum, rates)
    estimator.samples += 1
    if now % _PREDICTION_PERIOD == 0:
        share, dt = 1.0 / estimator.samples, 1e-3 * estimator.samples
        predict(kalman, scaled(force, share), scaled(rates, share), estimator.is_flying != 0, dt)
        estimator.samples = 0
    add_process_noise(kalman)
    rows = estimator.forwarded
    for i in range(estimator.waiting):
        fuse_position(kalman, (rows[i, 0], rows[i, 1], rows[i, 2]), estimator.position_sigma)
        if rows[i, 7]:
            fuse_attitude(kalman, (rows[i, 3], rows[i, 4], rows[i, 5], rows[i, 6]), estimator.attitude_sigma)
    estimator.waiting = 0


@kernel
def end_millisecond(estimator: Record) -> None:
    if estimator.uses_kalman:
        fold_attitude_error(estimator.kalman)
        if not is_plausible(estimator.kalman):
            reset(estimator.kalman, estimator.initial_yaw)


@kernel
def current_estimate(estimator: Record) -> tuple[Vec3, Vec3, Quaternion]:
    """Position and velocity in the world frame, and attitude. The complementary estimator has only the last."""
    if not estimator.uses_kalman:
        return _NOTHING, _NOTHING, as_quaternion(estimator.complementary.attitude)
    kalman = estimator.kalman
    attitude = as_quaternion(kalman.attitude)
    return state_block(kalman, POSITION), to_world(attitude, state_block(kalman, VELOCITY)), attitude
