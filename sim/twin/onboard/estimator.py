"""Runs the estimator that `stabilizer.estimator` selects, a millisecond at a time."""

from cfsafe.flight.compiled import Record, kernel, layout
from cfsafe.flight.vectors import ZERO, Quaternion, Vec3
from cfsafe.sim.twin.onboard.complementary import COMPLEMENTARY, COMPLEMENTARY_PERIOD, update_complementary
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
from cfsafe.sim.twin.spatial import LEVEL, add, as_quaternion, as_vector, scaled, store, to_world

# Values of stabilizer.estimator.
COMPLEMENTARY_SELECTED = 1
KALMAN_SELECTED = 2

_SWEEP_METHOD = 1  # lighthouse.method; crossing beams, 0, are played as sweeps, and higher values give the filter none
_ATTITUDE_REVERSION = 0.001  # without a Lighthouse deck, nothing else holds the attitude on the ground
_DEFAULT_SWEEP_SIGMA = 0.001  # rad, in a firmware without the parameter
_PREDICTION_PERIOD = 10  # ms
_QUEUE_LENGTH = 20  # external measurements that can wait

ESTIMATOR = layout(
    kalman=KALMAN,
    complementary=COMPLEMENTARY,
    reset_in=int,  # ms until the Kalman filter is reset; 0 if no reset is due
    is_flying=bool,  # as the supervisor says
    # From the parameters.
    uses_kalman=bool,
    fuses_sweeps=bool,
    initial_yaw=float,  # rad
    position_sigma=float,  # m, of an external position
    attitude_sigma=float,  # rad, of an external attitude
    # The IMU's samples since the last prediction.
    force_sum=(float, 3),
    rate_sum=(float, 3),
    sample_count=int,
    # The external measurements that wait.
    queued_poses=(float, (_QUEUE_LENGTH, 7)),  # x, y, z, qx, qy, qz, qw
    queued_has_attitude=(int, _QUEUE_LENGTH),  # numba cannot have an array of bool in a record
    queued_count=int,
)


def set_up_estimator(estimator: Record, has_deck: bool) -> None:
    estimator["kalman"]["attitude_reversion"] = 0.0 if has_deck else _ATTITUDE_REVERSION
    estimator["complementary"]["attitude"] = LEVEL


def apply_parameters(estimator: Record, values: dict[str, float]) -> None:
    """Take on the parameters' values, and clear `kalman.resetEstimation` as the firmware does.

    The Kalman filter starts afresh when it is selected. The complementary one goes on from where it was left.
    """
    uses_kalman = values["stabilizer.estimator"] == KALMAN_SELECTED
    if values["kalman.resetEstimation"] or (uses_kalman and not estimator["uses_kalman"]):
        estimator["reset_in"] = 1
        values["kalman.resetEstimation"] = 0
    estimator["uses_kalman"] = uses_kalman
    estimator["fuses_sweeps"] = values.get("lighthouse.method", _SWEEP_METHOD) <= _SWEEP_METHOD
    estimator["initial_yaw"] = values["kalman.initialYaw"]
    estimator["kalman"]["initial_position"] = [values[f"kalman.initial{axis}"] for axis in "XYZ"]
    estimator["position_sigma"] = values["locSrv.extPosStdDev"]
    estimator["attitude_sigma"] = values["locSrv.extQuatStdDev"]
    estimator["kalman"]["sweep_sigma"] = values.get("lighthouse.sweepStd2", _DEFAULT_SWEEP_SIGMA)
    estimator["kalman"]["drag"] = [values.get(f"kalman.dragB_{axis}", 0.0) for axis in "xyz"]


def queue_measurement(estimator: Record, measured: tuple[float, ...]) -> None:
    """Queue a position, or a position and a quaternion, for the Kalman filter's next millisecond."""
    count = estimator["queued_count"]
    if estimator["uses_kalman"] and count < _QUEUE_LENGTH:
        has_attitude = len(measured) > 3
        estimator["queued_poses"][count] = measured if has_attitude else measured + LEVEL
        estimator["queued_has_attitude"][count] = has_attitude
        estimator["queued_count"] = count + 1


@kernel
def begin_millisecond(estimator: Record, specific_force: Vec3, rates: Vec3, now: int) -> None:
    """Take in the IMU's sample and the queued measurements. Lighthouse sweeps may follow before `end_millisecond`."""
    if not estimator.uses_kalman:
        if now % COMPLEMENTARY_PERIOD == 0:
            update_complementary(estimator.complementary, specific_force, rates)
        return

    if estimator.reset_in == 1:
        reset(estimator.kalman, estimator.initial_yaw)
        _forget_samples(estimator)
    estimator.reset_in = max(estimator.reset_in - 1, 0)

    store(estimator.force_sum, add(specific_force, as_vector(estimator.force_sum)))
    store(estimator.rate_sum, add(rates, as_vector(estimator.rate_sum)))
    estimator.sample_count += 1
    if now % _PREDICTION_PERIOD == 0:
        mean_force = scaled(as_vector(estimator.force_sum), 1.0 / estimator.sample_count)
        mean_rates = scaled(as_vector(estimator.rate_sum), 1.0 / estimator.sample_count)
        predict(estimator.kalman, mean_force, mean_rates, estimator.is_flying, 1e-3 * estimator.sample_count)
        _forget_samples(estimator)
    add_process_noise(estimator.kalman)
    _fuse_queue(estimator)


@kernel
def end_millisecond(estimator: Record) -> None:
    """Finish the Kalman filter's corrections, and reset it if they have left it far out."""
    if estimator.uses_kalman:
        fold_attitude_error(estimator.kalman)
        if not is_plausible(estimator.kalman):
            reset(estimator.kalman, estimator.initial_yaw)


@kernel
def current_estimate(estimator: Record) -> tuple[Vec3, Vec3, Quaternion]:
    """Position and velocity in the world frame, and attitude. The complementary estimator has only an attitude."""
    if not estimator.uses_kalman:
        return ZERO, ZERO, as_quaternion(estimator.complementary.attitude)
    kalman = estimator.kalman
    attitude = as_quaternion(kalman.attitude)
    return state_block(kalman, POSITION), to_world(attitude, state_block(kalman, VELOCITY)), attitude


@kernel
def _forget_samples(estimator: Record) -> None:
    store(estimator.force_sum, ZERO)
    store(estimator.rate_sum, ZERO)
    estimator.sample_count = 0


@kernel
def _fuse_queue(estimator: Record) -> None:
    poses = estimator.queued_poses
    for row in range(estimator.queued_count):
        position = poses[row, 0], poses[row, 1], poses[row, 2]
        fuse_position(estimator.kalman, position, estimator.position_sigma)
        if estimator.queued_has_attitude[row]:
            attitude = poses[row, 3], poses[row, 4], poses[row, 5], poses[row, 6]
            fuse_attitude(estimator.kalman, attitude, estimator.attitude_sigma)
    estimator.queued_count = 0
