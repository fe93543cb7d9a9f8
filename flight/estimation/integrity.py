"""Decides which poses the filter is given, and what the status of the position is.

A pose that fails a test is not fused, and the filter goes on by the IMU. Nothing is ever taken back, so an alarm leaves
the estimate as it was. If poses go on failing, a copy of the filter is put on probation with them. That candidate may
move its position freely, and its velocity and tilt a little. It replaces the filter once it has fitted the track for a
while, and only if the step that it has made is one that a sound source can make. A source that cannot recover in that
way is refuted, and never used again.
"""

import math

from cfsafe.flight.compiled import Record, array_kernel, layout
from cfsafe.flight.estimation import innovations
from cfsafe.flight.estimation.ekf import (
    POSITION,
    TILT,
    VELOCITY,
    add_variance,
    largest_sigma,
    restart_drift_test,
    triple,
)
from cfsafe.flight.estimation.heading import blame_heading_if_off, is_aligning, offer_to_aligner, start_aligner
from cfsafe.flight.estimation.position_fusion import (
    Observation,
    Test,
    fuse_if_consistent,
    observe_bearing,
    observe_position,
    position_innovation,
)
from cfsafe.flight.estimation.source_quality import (
    PoseSample,
    is_bearing_measured,
    is_position_measured,
    is_repeating,
    recent_travel,
    shows_only_bearing,
    slow_error,
    take_innovation,
)
from cfsafe.flight.records import PositionStatus
from cfsafe.flight.vectors import Array, Vec3, add, length, store, subtract, vector_of

STATUSES = tuple(PositionStatus)
TRACKING = STATUSES.index(PositionStatus.TRACKING)
BEARING = STATUSES.index(PositionStatus.BEARING)
COASTING = STATUSES.index(PositionStatus.COASTING)
LOST = STATUSES.index(PositionStatus.LOST)

# Why poses are refused.
NOT_REFUSED, OUTLIER, DRIFTING, FLIPPED, STUCK = range(5)

_LONGEST_OUTLIER = 0.035  # s; poses that fail the gate for longer must go through probation
_LONGEST_REFUSAL = 1.3  # s; the filter has by then grown so unsure that any track would fit
_DRIFT_FORGOTTEN_IN = 3.0  # s for each failure of the drift test
_MOST_DRIFTS_AFTER_STEP = 1.5  # mocap that steps and then drifts has changed its axes, and not merely its origin
_STRAINED_TILT = math.radians(6)  # error of the drone's own filter, which shows that it too is at odds with its feed
_STOOD_STILL = 0.5  # share of a discrepancy; if the source has moved by less, it is the drone that has moved
_FROZEN_TRAVEL = 0.1  # m that an onboard filter still seems to move as it settles on a frozen feed

_FREE_POSITION = 1.0  # m, the standard deviation that lets a candidate take any step
_SLIP_PERIOD = 1.0  # s after one candidate has passed, before another may correct the velocity and the tilt again
_PROBATION_SHARE = 0.4  # of the time-out, at most, so that a second candidate has time too
_LONGEST_POSE_PERIOD = 0.03  # s; a longer silence does not count towards a probation

_STEP_SIGMAS = 3.0  # a change of position within so many standard deviations is no step
_STEP_TIME = 0.4  # s over which an onboard filter spreads a step
_SOUND_SIGMA = 1.5  # times the usual one; a source that reports more has warned of its error, and makes no step
_LARGEST_STEP = 0.5  # m; a lasting jump beyond this is a lost position, and not a shifted one
_LARGEST_STEPS = 0.6  # m, their sum; no buffer covers more
_STEP_SPEED = 0.2  # m/s; a step shifts the track, and changes its velocity by no more than this
_NO_STEPS = 0.05  # m that may be left of that sum once the source has stepped back

_STUCK_DISTANCE = 0.05  # m by which the IMU must have moved the drone along an axis that repeats, beyond its own error
_STUCK_SIGMA = 0.08  # m on such an axis, which is given up before the drone can have drifted 30 cm,
_LEAST_STUCK_TIME = 1.0  # s, once it has repeated for so long
_WAITING_SIGMA = 0.16  # m, of the position; the buffer covers no more, so the drone stops and waits
_LARGEST_SIGMA = 0.45  # m

INTEGRITY = layout(
    timeout=float,  # s, failsafe.position_timeout
    heard_at=float,  # the time of the newest pose
    aided_at=float,  # of the newest that was believed
    has_only_bearing=bool,  # that one was a bearing
    believed_position=(float, 3),  # and this was its position
    refusal=int,
    refused_at=float,  # this and the next three are of the first pose in a run of refusals
    refused_distance=float,  # m
    explained_distance=float,  # m that would have been no step
    was_sound=bool,  # the source's σ was as usual
    sudden_distance=float,  # m, the longest innovation early in that run
    is_on_probation=bool,
    fitted_for=float,  # s for which the candidate has fitted the track
    passed_at=float,  # when one last replaced the filter
    drifts=float,  # a fading count of the failures of the drift test
    was_lost=bool,  # at some time since the drone lifted off
    is_refuted=bool,
    steps=(float, 3),  # m, the sum of the source's lasting steps
    new_step=float,  # m, the size of one that was accepted in this tick; else 0
)


def set_up_integrity(integrity: Record, first: PoseSample, timeout: float) -> None:
    integrity["timeout"] = timeout
    integrity["heard_at"] = first.time
    integrity["aided_at"] = first.time
    integrity["believed_position"] = first.position
    integrity["passed_at"] = -math.inf


@array_kernel
def position_status(state: Record, now: float) -> int:
    """The first row that holds."""
    integrity = state.integrity
    unaided_for = now - integrity.aided_at
    sigma = largest_sigma(state.ekf, POSITION)
    # While a station is still received, the deck is not in the dark, and only the growing σ sets a limit.
    is_dark = state.source.station_count == 0 or integrity.refusal != NOT_REFUSED
    if integrity.is_refuted or integrity.refusal == STUCK:
        return LOST
    if now - integrity.heard_at > integrity.timeout or (is_dark and unaided_for > _patience(state)):
        return LOST
    if sigma > _LARGEST_SIGMA or length(vector_of(integrity.steps)) > _LARGEST_STEPS:
        return LOST
    if unaided_for > integrity.timeout or sigma > _WAITING_SIGMA:
        return COASTING
    return BEARING if integrity.has_only_bearing else TRACKING


@array_kernel
def offer(state: Record, pose: PoseSample, dt: float) -> bool:
    """Tests a new pose and fuses it, as a position or as a bearing. Returns whether all three axes were believed."""
    integrity, source, model = state.integrity, state.source, state.model
    integrity.drifts = max(integrity.drifts - dt / _DRIFT_FORGOTTEN_IN, 0.0)
    innovation = position_innovation(state.ekf, pose.time, pose.position)
    take_innovation(source, model, innovation, dt)
    if integrity.refusal != NOT_REFUSED and pose.time - integrity.refused_at < _STEP_TIME:
        integrity.sudden_distance = max(integrity.sudden_distance, length(innovation))
    is_stuck = not integrity.is_refuted and _has_stuck_axis(state, innovation)
    if is_stuck:
        refuse(state, STUCK, pose.time, length(innovation))
        integrity.refusal = STUCK

    observation = observe_position(source, model, pose, dt)
    has_all_axes = len(observation.directions) == 3
    is_bearing = has_all_axes and shows_only_bearing(source, pose)
    if is_bearing and not is_bearing_measured(source):
        return False
    if is_bearing:
        observation = observe_bearing(state.ekf, source, model, pose, dt)
    elif not is_position_measured(source):
        return False  # the drone has only reckoned this pose, from the IMU that we have too
    if len(observation.directions) == 0:  # every axis repeats, and nothing speaks against that yet
        is_believed = integrity.refusal == NOT_REFUSED
    else:
        is_believed = _test(state, observation, is_bearing)
    if not is_believed or is_stuck or not (source.is_aided or is_bearing):
        return False
    integrity.refusal = NOT_REFUSED
    integrity.is_on_probation = False
    integrity.aided_at = pose.time
    integrity.has_only_bearing = is_bearing
    store(integrity.believed_position, pose.position)
    return has_all_axes and not is_bearing


@array_kernel
def refuse(state: Record, reason: int, time: float, distance: float) -> None:
    """Notes why a pose was not used, unless a run of refusals has begun already."""
    integrity, source = state.integrity, state.source
    if integrity.refusal == NOT_REFUSED:
        integrity.refusal = reason
        integrity.refused_at = time
        integrity.refused_distance = distance
        integrity.sudden_distance = distance
        integrity.was_sound = source.sigma + source.excess_sigma <= _SOUND_SIGMA * state.model.usual_sigma
        sigma = math.hypot(largest_sigma(state.ekf, POSITION), slow_error(source, state.model))
        integrity.explained_distance = _STEP_SIGMAS * sigma


@array_kernel
def refute(integrity: Record, reason: int) -> None:
    """Gives up the source for the rest of the flight."""
    integrity.is_refuted = True
    integrity.is_on_probation = False
    integrity.refusal = reason


@array_kernel
def _patience(state: Record) -> float:
    """The seconds for which the drone may go without a believed pose."""
    return float(max(state.integrity.timeout, state.model.longest_dropout))


@array_kernel
def _test(state: Record, observation: Observation, is_bearing: bool) -> bool:
    """Gives the observation to the filters that may have it, and logs the result. Returns whether it was believed."""
    integrity = state.integrity
    may_fuse = not integrity.is_refuted and (is_bearing or not integrity.is_on_probation)
    test = fuse_if_consistent(state.ekf, state.source, state.model, observation, may_fuse)
    is_believed = test.is_fused
    if not (is_believed or integrity.is_refuted) and state.source.is_aided:
        is_believed = _follow_up(state, observation, test)
    if is_aligning(state) and not integrity.is_refuted:
        offer_to_aligner(state, observation)
    kind = innovations.BEARING if is_bearing else innovations.POSITION_FIX
    dimensions = len(observation.directions)
    innovations.note(
        state.log,
        observation.time,
        kind,
        dimensions,
        test.innovation,
        test.covariance,
        test.nis,
        test.drift,
        is_believed,
    )
    return is_believed


@array_kernel
def _has_stuck_axis(state: Record, innovation: Vec3) -> bool:
    """An axis that repeats is not fused. It is stuck once the IMU has moved the drone along it, or in time."""
    source, integrity = state.source, state.integrity
    newest_change = max(source.changed_at[0], source.changed_at[1], source.changed_at[2])
    if 0.0 < source.time - newest_change < integrity.timeout:  # the whole pose repeats, which is a short dropout
        return bool(integrity.refusal == STUCK)
    for axis in range(3):
        if not is_repeating(source, state.model, axis):
            continue
        sigma = math.sqrt(state.ekf.P[POSITION + axis, POSITION + axis])
        moved = abs(innovation[axis] - source.innovation_at_change[axis])
        has_moved = source.is_aided and moved > _STUCK_DISTANCE + _STEP_SIGMAS * sigma
        flown = source.time - max(source.changed_at[axis], state.land.lifted_at) if state.land.is_airborne else 0.0
        was_stuck = integrity.refusal == STUCK and source.changed_at[axis] < integrity.refused_at
        if (
            has_moved
            or was_stuck
            or flown > state.model.stuck_time
            or (flown > _LEAST_STUCK_TIME and sigma > _STUCK_SIGMA)
        ):
            return True
    return False


@array_kernel
def _follow_up(state: Record, observation: Observation, test: Test) -> bool:
    """Deals with a position that the filter did not take. Returns whether a candidate has now replaced the filter."""
    integrity = state.integrity
    innovation = vector_of(test.innovation)
    refuse(state, DRIFTING if test.passes_gate else OUTLIER, observation.time, length(innovation))
    has_begun_to_drift = test.passes_gate and not integrity.is_on_probation
    if has_begun_to_drift:
        integrity.drifts += 1.0
    if _is_beyond_recovery(state, observation, innovation, has_begun_to_drift):
        refute(integrity, integrity.refusal)
        blame_heading_if_off(state)
        return False
    if integrity.is_on_probation:
        if fuse_if_consistent(state.candidate, state.source, state.model, observation, True).is_fused:
            return _end_probation_if_passed(state, observation)
    elif not has_begun_to_drift and observation.time - integrity.refused_at < _LONGEST_OUTLIER:
        return False
    _begin_probation(state, observation)
    return False


@array_kernel
def _is_beyond_recovery(state: Record, observation: Observation, innovation: Vec3, has_begun_to_drift: bool) -> bool:
    """Whether a source whose pose has been refused must be refuted."""
    integrity, source = state.integrity, state.source
    refused_for = observation.time - integrity.refused_at
    may_have_new_axes = _has_stepped(integrity) and not state.model.is_onboard
    most_drifts = _MOST_DRIFTS_AFTER_STEP if may_have_new_axes else state.model.most_drifts
    if integrity.drifts > most_drifts or refused_for > _LONGEST_REFUSAL:
        return True
    if integrity.was_lost and has_begun_to_drift:  # the filter was too unsure to test what came back
        return True
    if integrity.was_sound and refused_for > _STEP_TIME and length(innovation) > _LARGEST_STEP + _NO_STEPS:
        return True
    if not state.model.may_freeze:
        return False
    if abs(state.onboard_tilt.error) > _STRAINED_TILT:
        return True
    if has_begun_to_drift:
        return _has_stood_still(observation.position, source.recent_position, vector_of(state.ekf.innovation_sum))
    is_clear = length(innovation) > _STUCK_DISTANCE + integrity.explained_distance
    return is_clear and _has_stood_still(observation.position, integrity.believed_position, innovation)


@array_kernel
def _has_stood_still(position: Vec3, earlier: Array, discrepancy: Vec3) -> bool:
    """Whether the source has hardly moved on the axis of the discrepancy, so that it is the drone which has."""
    axis = 0
    for other in (1, 2):
        if abs(discrepancy[other]) > abs(discrepancy[axis]):
            axis = other
    return bool(abs(position[axis] - earlier[axis]) < _STOOD_STILL * abs(discrepancy[axis]))


@array_kernel
def _has_stepped(integrity: Record) -> bool:
    return length(vector_of(integrity.steps)) > _NO_STEPS


@array_kernel
def _has_changed_velocity(state: Record) -> bool:
    """Whether the candidate moves otherwise than the filter, by more than the filter's own error explains."""
    if state.model.is_onboard:  # a step kicks the drone's own filter, whose track then swings
        return False
    change = length(subtract(triple(state.candidate, VELOCITY), triple(state.ekf, VELOCITY)))
    return change > max(_STEP_SPEED, _STEP_SIGMAS * largest_sigma(state.ekf, VELOCITY))


@array_kernel
def _begin_probation(state: Record, observation: Observation) -> None:
    integrity = state.integrity
    integrity.is_on_probation = True
    integrity.fitted_for = 0.0
    state.candidate = state.ekf
    candidate = state.candidate
    add_variance(candidate, POSITION, 3, _FREE_POSITION**2)
    # A source that has stepped or been lost may have changed its axes too, and must not teach the filter anything.
    is_suspect = _has_stepped(integrity) or integrity.was_lost
    if not is_suspect and observation.time - integrity.passed_at > _SLIP_PERIOD:
        add_variance(candidate, VELOCITY, 3, state.model.velocity_slip**2)
        add_variance(candidate, TILT, 2, state.model.tilt_slip**2)
    fuse_if_consistent(candidate, state.source, state.model, observation, True)
    restart_drift_test(candidate)


@array_kernel
def _end_probation_if_passed(state: Record, observation: Observation) -> bool:
    """The candidate has fitted one more pose. Returns whether it has now replaced the filter."""
    integrity = state.integrity
    integrity.fitted_for += min(observation.dt, _LONGEST_POSE_PERIOD)
    if integrity.fitted_for < min(state.model.probation, _PROBATION_SHARE * _patience(state)):
        return False
    shift = subtract(triple(state.candidate, POSITION), triple(state.ekf, POSITION))
    if _may_have_frozen(state, observation, shift):
        return False
    if length(shift) > integrity.explained_distance and not _accept_step(state, shift):
        return False
    state.ekf = state.candidate
    integrity.is_on_probation = False
    integrity.passed_at = observation.time
    if is_aligning(state) and integrity.refusal != DRIFTING:  # it refused the same poses; a wrong heading drifts
        start_aligner(state)
    return True


@array_kernel
def _may_have_frozen(state: Record, observation: Observation, shift: Vec3) -> bool:
    """Whether the candidate's shift from the filter is better explained by a source that stands still."""
    integrity, model = state.integrity, state.model
    has_stood_still = _has_stood_still(observation.position, integrity.believed_position, shift)
    if model.may_freeze:  # a filter that has partly followed a frozen feed is off by little, so any shift counts
        has_drifted = integrity.refusal == DRIFTING and length(shift) > integrity.explained_distance
        return has_stood_still or (has_drifted and recent_travel(state.source) < _FROZEN_TRAVEL)
    # Mocap can follow another object that lies still. Lighthouse cannot.
    is_far = length(shift) > _STEP_SIGMAS * largest_sigma(state.ekf, POSITION)
    return has_stood_still and is_far and not model.is_onboard


@array_kernel
def _accept_step(state: Record, shift: Vec3) -> bool:
    """Whether a sound source can make this shift. If so, and it came without warning, it is added to the steps."""
    integrity = state.integrity
    size = min(length(shift), integrity.sudden_distance)  # the rest has come since, and is the filter's own drift
    if size > _LARGEST_STEP + integrity.explained_distance or _has_changed_velocity(state):
        return False
    if integrity.was_sound and size > integrity.explained_distance:
        store(integrity.steps, add(vector_of(integrity.steps), shift, size / length(shift)))
        integrity.new_step = size
    return True
