"""The test of whether the drone points where its position source says.

The filter takes the reported heading to be right. At take-off a copy of it, the aligner, takes nothing for granted, and
finds the heading from the motion alone. The verdict waits until that is known well enough to tell, and the aligner
replaces the filter as soon as the two clearly differ. Later in the flight the test sums the excess over the limit.
"""

import cmath
import math

from cfsafe.flight.compiled import Record, array_kernel, layout
from cfsafe.flight.estimation.aiding import fuse_heading
from cfsafe.flight.estimation.belief import Heading
from cfsafe.flight.estimation.ekf import AZIMUTH, add_variance, align, pair, to_world, yaw, yaw_sigma
from cfsafe.flight.estimation.position_fusion import Observation, fuse_if_consistent
from cfsafe.flight.estimation.source_quality import PoseSample
from cfsafe.flight.vectors import body_up, clamped, heading, quaternion_of, wrapped

VERDICTS = tuple(Heading)
UNKNOWN = VERDICTS.index(Heading.UNKNOWN)
RIGHT = VERDICTS.index(Heading.RIGHT)
WRONG = VERDICTS.index(Heading.WRONG)

_RIGHT_SIGMAS = 3.0  # by which the offset must be within the limit, at take-off
_WRONG_SIGMAS = 4.5  # by which it must differ from 0, besides being beyond the limit
_OVERDUE_SIGMAS = 2.0  # by which it must do so at take-off, when a verdict can wait no longer
_ANY_AZIMUTH = 1.0  # the standard deviation of k that allows every heading
_SHORTEST_AZIMUTH = 0.6  # the length of k under which the source has not shown the motion that was felt
_LONGEST_AZIMUTH = 1.3  # the length of k beyond which no heading explains the motion, with a χ² over this:
_TOO_LONG = 4.0
_DIFFERENT = 16.0  # χ² of the two filters' k, with two degrees of freedom, from which the aligner is believed
_LEAST_FLIGHT = 0.4  # s before any verdict, since a drone that leaves the floor may skid or catch a leg
_LARGEST_EXCESS = math.radians(1)  # rad·s
_FUSION_PERIOD = 1.0  # s, for which the reported heading's error stays the same
_SUSPECT_OFFSET = math.radians(20)
_FLIP = math.radians(60)
_FASTEST_TURN = 3.0  # rad/s


# Glints move a Lighthouse position as far as the take-off's first, narrow wiggle does, and can mimic a wrong heading.
# A moderate offset ruins the drone's own filter only slowly, so its verdict can wait for the wide wiggle.
_GLINT_OFFSET = math.radians(50)
_WIDE_WIGGLE_TIME = 3.5  # s after lift-off

# A deck that is level with the stations sees them edge-on, and its heading slips by up to 100° for seconds.
_EDGE_ON_HEIGHT = 1.3  # m; on the twin, with stations from 1.8 m, no slip began under 1.45 m
_SLIP_TIME = 2.0  # s for which a slip may outlast its cause
_RECOVERY_TIME = 1.5  # s that the drone's own filter needs after one
_LARGEST_SLIP_EXCESS = math.radians(100)  # rad·s; healthy flights through that height reach 70
_HARMFUL_TILT_ERROR = math.radians(15)  # of the drone's own filter; a slip that does this is not waited out
_HARMLESS_OFFSET = math.radians(10)
_SHOVE = 0.15  # m/rad by which the tilt that a slip spoils moves the drone, until that is felt and answered
_LARGEST_SHOVE = 0.225  # m
_SHOVE_MEMORY = 1.0  # s

HEADING_TEST = layout(
    verdict=int,
    is_aligner_stale=bool,  # it must be copied from the filter before it next runs
    offset=float,  # rad, the estimated heading less the reported one
    gyro_offset=float,  # rad, the heading in the wander frame less the reported one
    excess=float,  # rad·s beyond the limit
    fused_at=float,
    may_slip_until=float,
    spoils_until=float,  # a heading that has been beyond the limit spoils an onboard position until then
    allowance=float,  # m that the buffer grows by while the drone's own heading is off
)


@array_kernel
def is_aligning(state: Record) -> bool:
    """Whether the aligner runs."""
    return not (state.heading.is_aligner_stale or state.ekf.is_aligned)


@array_kernel
def start_aligner(state: Record) -> None:
    """The drone is free to move for the first time, or again."""
    state.heading.is_aligner_stale = False
    state.aligner = state.ekf
    add_variance(state.aligner, AZIMUTH, 2, _ANY_AZIMUTH**2)


@array_kernel
def offer_to_aligner(state: Record, observation: Observation) -> None:
    """A step of the source can pass for a motion that no heading gives, and the aligner then starts again."""
    fuse_if_consistent(state.aligner, state.source, state.model, observation, True)
    k = pair(state.aligner, AZIMUTH)
    if abs(k) > _LONGEST_AZIMUTH and _azimuth_chi_squared(state.aligner, k / abs(k)) > _TOO_LONG:
        start_aligner(state)


@array_kernel
def has_flipped(state: Record, pose: PoseSample, unfelt_for: float) -> bool:
    """Whether a mocap body has turned or tilted far without the gyro feeling it, as when mocap swaps its markers.

    The gyro's samples are `unfelt_for` seconds overdue, and the drone may really have turned since the last one.
    """
    attitude = quaternion_of(state.ekf.attitude)
    seen_tilt = math.acos(clamped(body_up(pose.attitude)[2], -1.0, 1.0))
    felt_tilt = math.acos(clamped(body_up(attitude)[2], -1.0, 1.0))
    turn = wrapped(heading(attitude) - heading(pose.attitude) - state.heading.gyro_offset)
    return abs(seen_tilt - felt_tilt) > _FLIP or abs(turn) > _FLIP + _FASTEST_TURN * unfelt_for


@array_kernel
def judge_heading(state: Record, pose: PoseSample, dt: float, height: float, must_decide: bool) -> None:
    test, ekf, model = state.heading, state.ekf, state.model
    test.gyro_offset = heading(quaternion_of(ekf.attitude)) - heading(pose.attitude)
    test.offset = wrapped(yaw(ekf) - heading(pose.attitude)) if model.reports_heading else 0.0
    if not ekf.is_aligned:
        if is_aligning(state):
            _judge_at_take_off(state, pose, must_decide)
        return

    size = abs(test.offset)
    if size > model.heading_limit:
        test.spoils_until = pose.time + _RECOVERY_TIME
    if model.is_onboard:
        shove = min(_SHOVE * (size - _HARMLESS_OFFSET), _LARGEST_SHOVE)
        test.allowance = max(test.allowance * math.exp(-dt / _SHOVE_MEMORY), shove)
    if model.may_see_edge_on and (height > _EDGE_ON_HEIGHT or not state.source.is_aided):
        test.may_slip_until = pose.time + _SLIP_TIME
    if not state.source.is_aided:
        return
    if model.reports_heading and size < model.heading_limit and pose.time - test.fused_at > _FUSION_PERIOD:
        test.fused_at = pose.time
        fuse_heading(ekf, state.log, test.offset)
    limit = max(model.heading_limit, _WRONG_SIGMAS * yaw_sigma(ekf))
    test.excess = test.excess + dt * (size - limit) if size > limit else 0.0
    may_slip = pose.time < test.may_slip_until and abs(state.onboard_tilt.error) < _HARMFUL_TILT_ERROR
    if test.excess > (_LARGEST_SLIP_EXCESS if may_slip else _LARGEST_EXCESS):
        test.verdict = WRONG


@array_kernel
def blame_heading_if_off(state: Record) -> None:
    """The source has been refuted. If its heading was far off by then, that is the cause, and is told as such."""
    if state.ekf.is_aligned and abs(state.heading.offset) > max(_SUSPECT_OFFSET, _WRONG_SIGMAS * yaw_sigma(state.ekf)):
        state.heading.verdict = WRONG


@array_kernel
def _judge_at_take_off(state: Record, pose: PoseSample, must_decide: bool) -> None:
    test, aligner, limit = state.heading, state.aligner, state.model.heading_limit
    flown = pose.time - state.land.lifted_at if state.land.is_airborne else 0.0
    has_shown_motion = abs(pair(aligner, AZIMUTH)) > _SHORTEST_AZIMUTH
    # A wrong heading turns the motion. A source that lags a skid shortens it, and then k points anywhere.
    may_be_skid = flown < state.model.skid_time and not has_shown_motion
    if not state.model.reports_heading:
        if not state.integrity.is_on_probation:
            state.ekf = aligner
    elif not may_be_skid and _azimuth_chi_squared(aligner, pair(state.ekf, AZIMUTH)) > _DIFFERENT:
        state.ekf = aligner
        state.integrity.is_on_probation = False
    if flown < _LEAST_FLIGHT:
        return
    offset = wrapped(yaw(aligner) - heading(pose.attitude)) if state.model.reports_heading else 0.0
    size = abs(offset)
    sigma = yaw_sigma(aligner)
    has_moved = has_shown_motion or (must_decide and sigma > limit)
    if must_decide:
        is_proven = size > _OVERDUE_SIGMAS * sigma
    else:
        may_be_glint = state.model.is_onboard and size < _GLINT_OFFSET and flown < _WIDE_WIGGLE_TIME
        fits_better = _evidence_against(aligner, offset) > state.model.heading_evidence
        is_proven = size > _WRONG_SIGMAS * sigma and fits_better and not (may_be_glint or may_be_skid)
    if size > limit and is_proven:
        test.verdict = WRONG
    elif test.verdict == UNKNOWN and must_decide:
        test.verdict = RIGHT if has_moved else WRONG
    elif test.verdict == UNKNOWN and has_moved and size + _RIGHT_SIGMAS * sigma < limit:
        test.verdict = RIGHT
    if test.verdict == WRONG:
        state.ekf = aligner
    if test.verdict == RIGHT or (test.verdict == WRONG and _RIGHT_SIGMAS * sigma < limit):
        align(state.ekf)


@array_kernel
def _evidence_against(aligner: Record, offset: float) -> float:
    """The likelihood-ratio χ² of the aligner's heading over one that is less by `offset`. Both have |k| = 1."""
    best = to_world(aligner)
    return _azimuth_chi_squared(aligner, best * cmath.rect(1.0, -offset)) - _azimuth_chi_squared(aligner, best)


@array_kernel
def _azimuth_chi_squared(ekf: Record, other: complex) -> float:
    """Of the difference between that filter's k and another."""
    difference = pair(ekf, AZIMUTH) - other
    xx, xy, yy = ekf.P[AZIMUTH, AZIMUTH], ekf.P[AZIMUTH, AZIMUTH + 1], ekf.P[AZIMUTH + 1, AZIMUTH + 1]
    weighted = yy * difference.real**2 - 2.0 * xy * difference.real * difference.imag + xx * difference.imag**2
    return float(weighted / (xx * yy - xy * xy))
