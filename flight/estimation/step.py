"""One tick of the estimator: the inertial samples, then the pose, then what the controller is told."""

import cmath
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from cfsafe.flight.compiled import Record, array_kernel
from cfsafe.flight.estimation import aiding, disturbance, ekf, heading, imu, integrity, land_detector, response
from cfsafe.flight.estimation.ekf import POSITION, VELOCITY, triple
from cfsafe.flight.estimation.imu import Increment, Sample
from cfsafe.flight.estimation.onboard_tilt import compare_tilts
from cfsafe.flight.estimation.predictor import acceleration_ahead, motion_at
from cfsafe.flight.estimation.source_quality import PoseSample, assess, judge_reckoning, slow_error
from cfsafe.flight.estimation.sources import LONE_STATION_SIGMA
from cfsafe.flight.estimation.uncertainty import buffer_for_uncertainty
from cfsafe.flight.vectors import (
    GRAVITY,
    ZERO,
    Array,
    Vec3,
    add,
    body_up,
    dot,
    length,
    quaternion_of,
    scaled,
    subtract,
    vector_of,
)
from cfsafe.flight.vectors import heading as heading_of

_LONGEST_EXTRAPOLATION = 0.04  # s beyond the link's delay by which a pose may lead the filter, before that coasts
_LONGEST_BRIDGED_GAP = 0.2  # s between two samples; of a longer one the commands say more than its ends
_IMU_TIMEOUT = 0.16  # s
_LATE_SAMPLE = 0.04  # s beyond the link's delay; a fade that holds up a sample so long holds up the commands too
_CATCHING_UP = 0.15  # s that the motors then need
_LONGEST_OBSERVER_STEP = 0.04  # s
_SHIFTING_THRUST = 0.7 * GRAVITY  # m/s² at which the motors' shift of the accelerometer is complete
_IDLE_THRUST = 0.02 * GRAVITY  # m/s²
_HELD_THRUST = 0.7 * GRAVITY  # m/s², up to which the floor's friction holds the drone even in a wind of 3 m/s
_HELD_SPEED = 0.03  # m/s
_HELD_SIGMAS = 3.0  # of the vertical speed, within which a faster one is still no motion
_SWINGING_TIME = 0.1  # s, of a typical turn of the body, over which a lever arm moves the measured point
_BENT_TILT = math.radians(8)  # of the drone's own estimate, from which a source that has failed is taken from it
_RUINOUS_OFFSET = math.radians(60)  # of the drone's own heading, at which its filter diverges within a second or two
_RUINED_TILT = math.radians(20)  # from which one that is merely in doubt is too


class TickInput(NamedTuple):
    time: float
    uplink_delay: float  # s
    force: Vec3  # m/s², the rotors' force per unit mass as last commanded
    thrust: float  # m/s², its size
    is_grounded: bool  # the motors are off, and the drone is not meant to fly
    is_coming_down: bool
    must_know_heading: bool
    has_false_alarm: bool


class TickOutput(NamedTuple):
    """`Belief` says what these mean. The enumerations are indices here."""

    horizon: float
    predicted: tuple[Vec3, Vec3, Vec3]
    disturbance: Vec3
    slope: tuple[float, float]
    known_at: float
    position: Vec3
    velocity: Vec3
    height: float
    yaw: float
    turned: float
    thrust_scale: float
    external: Vec3
    trim: tuple[float, float]
    extra_buffer: float
    steps: Vec3
    has_imu: bool
    vibration: float
    contact: int
    impact: float
    heading: int
    status: int
    refusal: int
    refused_distance: float
    new_step: float
    is_pose_measured: bool
    may_forward: bool
    must_isolate: bool
    measurements: int


@array_kernel
def step(memory: Record, tick: TickInput, samples: Array, pose: PoseSample) -> TickOutput:
    """`samples` has a row of time, force, rates and attitude for each. What is not new is skipped."""
    state = memory[0]
    state.log.count = 0
    state.land.impact = 0.0
    state.integrity.new_step = 0.0
    response.advance(state.response, tick.force, tick.thrust, tick.time + tick.uplink_delay)
    if tick.is_grounded:
        state.land.is_airborne = False
    if tick.has_false_alarm:
        integrity.refute(state.integrity, integrity.DRIFTING)

    for row in samples:
        if row[0] > state.imu.newest.time:
            sample = Sample(row[0], vector_of(row[1:]), vector_of(row[4:]), quaternion_of(row[7:]))
            _take_sample(state, tick, sample)
    _coast_if_behind(state, tick.time - tick.uplink_delay - 0.5 * response.MEMORY)  # no further: samples may yet come
    if not tick.is_grounded and not state.land.is_airborne and land_detector.has_lifted_off(state):
        _lift_off(state)

    is_believed = pose.time > state.source.time and _take_pose(state, tick, pose)
    return _conclude(state, tick, is_believed)


@array_kernel
def _on_running_filters(state: Record, operation: Callable[..., None], arguments: tuple[Any, ...]) -> None:
    """Applies an operation of `ekf.py` to the filter, and to those of its two copies that are in use."""
    operation(state.ekf, *arguments)
    if state.integrity.is_on_probation:
        operation(state.candidate, *arguments)
    if heading.is_aligning(state):
        operation(state.aligner, *arguments)


@array_kernel
def _take_sample(state: Record, tick: TickInput, sample: Sample) -> None:
    is_attitude_live = sample.attitude != quaternion_of(state.imu.newest.attitude)
    falling = -state.ekf.x[VELOCITY + 2]
    lift_before = state.ekf.force[2]
    increment = imu.integrate(state.imu, sample)
    if increment.duration > _LONGEST_BRIDGED_GAP:
        _coast(state, increment.time)
    if tick.time - tick.uplink_delay - sample.time > _LATE_SAMPLE or increment.duration > _LATE_SAMPLE:
        state.obeys_from = tick.time + _CATCHING_UP

    thrust = response.thrust_at(state.response, increment.time - 0.5 * increment.duration)
    motor_shift = min(thrust / _SHIFTING_THRUST, 1.0)
    if not state.land.is_airborne:
        ekf.allow_for_motor_shift(state.ekf, abs(motor_shift - state.motor_shift))
    state.motor_shift = motor_shift
    is_held = _is_held(state, tick, thrust, falling)
    if is_held:
        state.heading.is_aligner_stale = True
    elif state.heading.is_aligner_stale:
        heading.start_aligner(state)
    _on_running_filters(state, ekf.predict, (increment, is_held))

    followed = min(increment.duration / state.response.tilt_lag, 1.0)
    compare_tilts(state.onboard_tilt, quaternion_of(state.ekf.attitude), sample.attitude, is_attitude_live, followed)
    if increment.duration <= _LONGEST_BRIDGED_GAP:
        _observe_forces(state, tick, increment, thrust, state.ekf.force[2] - lift_before, falling)
    if is_held:
        _aid_on_the_floor(state, tick, thrust)


@array_kernel
def _is_held(state: Record, tick: TickInput, thrust: float, falling: float) -> bool:
    """Whether the floor holds the drone. A vertical speed counts against that only beyond its own error."""
    if state.land.is_airborne:
        return False
    speed_sigma = math.sqrt(state.ekf.P[VELOCITY + 2, VELOCITY + 2])
    is_still = abs(falling) < max(_HELD_SPEED, _HELD_SIGMAS * speed_sigma)
    return tick.is_grounded or (thrust < _HELD_THRUST and is_still)


@array_kernel
def _observe_forces(
    state: Record, tick: TickInput, increment: Increment, thrust: float, rise: float, falling: float
) -> None:
    """Gives a sample to the land detector, the disturbance observer and the drag model. A blow teaches neither."""
    observer = state.disturbance
    lean = ekf.to_world(state.ekf) * state.onboard_tilt.mean_lean
    axis = lean.real, lean.imag, body_up(quaternion_of(state.ekf.attitude))[2]
    acceleration = vector_of(state.ekf.acceleration)
    innovation = disturbance.unexplained(observer, thrust, axis, acceleration, triple(state.ekf, VELOCITY))
    if land_detector.feel_for_blow(state.land, increment.time, rise, innovation[2], falling):
        if not state.land.is_in_blow:  # the accelerometer clips, and so shows only a part of what stopped the fall
            state.ekf.x[VELOCITY + 2] = max(state.ekf.x[VELOCITY + 2], 0.0)
        return

    is_aloft = state.land.is_airborne and land_detector.height(state) > land_detector.NEAR_FLOOR
    shows_thrust = is_aloft and not tick.is_coming_down and increment.time > state.obeys_from
    time = increment.time - 0.5 * increment.duration
    dt = min(increment.duration, _LONGEST_OBSERVER_STEP)
    disturbance.correct(observer, state.response, time, innovation, axis, dt, shows_thrust)
    if is_aloft and observer.external[2] < land_detector.SUPPORT:  # else its friction would pass for drag
        aiding.fuse_drag(state.ekf, state.log, state.drag_sum, observer.horizontal_drag, increment.duration)


@array_kernel
def _aid_on_the_floor(state: Record, tick: TickInput, thrust: float) -> None:
    if tick.is_grounded and thrust < _IDLE_THRUST:
        aiding.fuse_zero_velocity(state.ekf, state.log, 3)
        aiding.fuse_zero_rate(state.ekf, state.log, state.imu)
        aiding.fuse_zero_acceleration(state.ekf, state.log, state.imu)
    else:  # a light drone may rise even now, so its height is left to the position, as long as there is one
        aiding.fuse_zero_velocity(state.ekf, state.log, 2 if state.source.is_aided else 3)


@array_kernel
def _lift_off(state: Record) -> None:
    state.land.is_airborne = True
    state.land.lifted_at = state.ekf.time
    state.land.struck_at = -math.inf
    thrust = response.thrust_at(state.response, state.ekf.time)
    disturbance.restart_at_lift_off(state.disturbance, thrust, GRAVITY + state.ekf.acceleration[2])


@array_kernel
def _coast_if_behind(state: Record, time: float) -> None:
    if time - state.ekf.time > _LONGEST_EXTRAPOLATION:
        _coast(state, time)


@array_kernel
def _coast(state: Record, time: float) -> None:
    """Goes on by the commands, where inertial data are missing."""
    dt = time - state.ekf.time
    if dt <= 0.0:
        return
    acceleration = ZERO
    if state.land.is_airborne:
        acceleration = scaled(subtract(motion_at(state, time)[1], ekf.velocity(state.ekf)), 1.0 / dt)
    _on_running_filters(state, ekf.coast, (time, acceleration))


@array_kernel
def _take_pose(state: Record, tick: TickInput, pose: PoseSample) -> bool:
    """Returns whether it was believed."""
    dt = pose.time - state.source.time
    state.integrity.heard_at = pose.time
    error_before = slow_error(state.source, state.model)
    velocity = add(ekf.velocity(state.ekf), vector_of(state.ekf.acceleration), pose.time - state.ekf.time)
    ours = triple(state.ekf, POSITION), velocity
    assess(state.source, state.model, pose, ours, state.land.is_airborne)
    judge_reckoning(state.source, state.model, pose.time < state.heading.spoils_until)
    _coast_if_behind(state, pose.time - tick.uplink_delay - imu.ACCELEROMETER_LAG)
    _relax_source_error(state, dt, error_before)
    if state.is_isolated:
        return False
    unfelt_for = max(pose.time - state.imu.newest.time - _LONGEST_EXTRAPOLATION - tick.uplink_delay, 0.0)
    if state.model.measures_attitude and heading.has_flipped(state, pose, unfelt_for):
        integrity.refuse(state, integrity.FLIPPED, pose.time, 0.0)
        return False
    if unfelt_for == 0.0:
        heading.judge_heading(state, pose, dt, land_detector.height(state), tick.must_know_heading)
    return integrity.offer(state, pose, dt)


@array_kernel
def _relax_source_error(state: Record, dt: float, error_before: float) -> None:
    """The slow error changes with time and with place, and the measured point swings about the IMU.

    Where the geometry gets poorer, the error grows at once from `error_before`, which was its size at the last pose.
    """
    model = state.model
    speed = length(triple(state.ekf, VELOCITY))
    kept = math.exp(-dt * (1.0 / model.correlation_time + speed / model.correlation_length))
    rates = vector_of(state.imu.newest.rates)
    swing = model.lever_arm**2 * dot(rates, rates) * _SWINGING_TIME * min(dt, _SWINGING_TIME)
    error = slow_error(state.source, model)
    variance = error**2 - (kept * min(error, error_before)) ** 2 + swing
    _on_running_filters(state, ekf.relax_source_error, (kept, variance))


@array_kernel
def _must_isolate(state: Record, status: int) -> bool:
    """Whether the source is bending the drone's own tilt, so that the drone must ignore it, and we too."""
    if not (state.model.is_onboard and state.land.is_airborne):
        return False
    if state.heading.verdict == heading.WRONG and abs(state.heading.offset) > _RUINOUS_OFFSET:
        return True
    if state.integrity.refusal == integrity.NOT_REFUSED:
        return False
    if state.integrity.is_refuted:
        return True
    has_failed = status == integrity.LOST or state.heading.verdict == heading.WRONG
    return bool(abs(state.onboard_tilt.error) > (_BENT_TILT if has_failed else _RUINED_TILT))


@array_kernel
def _conclude(state: Record, tick: TickInput, is_believed: bool) -> TickOutput:
    status = integrity.position_status(state, tick.time)
    state.is_isolated = state.is_isolated or _must_isolate(state, status)
    if state.is_isolated:
        status = integrity.LOST
    state.integrity.was_lost = state.land.is_airborne and (state.integrity.was_lost or status == integrity.LOST)
    extra_buffer = buffer_for_uncertainty(state, tick.time)
    contact = land_detector.detect_contact(state, tick.time, extra_buffer, status != integrity.LOST)

    horizon = response.horizon(state.response)
    position, velocity = triple(state.ekf, POSITION), ekf.velocity(state.ekf)
    predicted, unexplained = (position, velocity, ZERO), ZERO
    if state.land.is_airborne:
        later_position, later_velocity = motion_at(state, horizon)
        acceleration, unexplained = acceleration_ahead(state, later_velocity)
        ripple = state.disturbance.ripple  # it moves the drone by millimetres, and answering it would feed it
        predicted = later_position, subtract(later_velocity, (ripple.real, ripple.imag, 0.0)), acceleration
    x, y, z = response.force_at(state.response, horizon)
    trim = state.onboard_tilt.trim * cmath.rect(1.0, -heading_of(quaternion_of(state.ekf.attitude)))
    # A wrong heading ruins the drone's own tilt only in motion.
    is_heading_safe = state.heading.verdict == heading.RIGHT and abs(state.heading.offset) < state.model.heading_limit
    source = state.source
    return TickOutput(
        horizon,
        predicted,
        unexplained,
        (x / z, y / z) if z > 1.0 else (0.0, 0.0),
        state.ekf.time,
        position,
        velocity,
        land_detector.height(state),
        ekf.yaw(state.ekf),
        cmath.phase(ekf.turned(state.ekf)),
        state.disturbance.thrust_scale,
        vector_of(state.disturbance.external),
        (trim.imag, -trim.real),
        extra_buffer,
        vector_of(state.integrity.steps),
        tick.time - tick.uplink_delay - state.imu.newest.time < _IMU_TIMEOUT,
        imu.vibration_level(state.imu),
        contact,
        state.land.impact,
        state.heading.verdict,
        status,
        state.integrity.refusal,
        state.integrity.refused_distance,
        state.integrity.new_step,
        source.is_aided or (source.sigma < LONE_STATION_SIGMA and not source.lacks_range),
        is_believed and (is_heading_safe if state.land.is_airborne else not tick.is_coming_down or tick.is_grounded),
        state.is_isolated,
        state.log.count,
    )
