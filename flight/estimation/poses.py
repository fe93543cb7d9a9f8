"""Takes each new pose to the tests, and says when the position is lost and when its source must be cut off."""

import math

from cfsafe.flight.estimation.belief import Heading
from cfsafe.flight.estimation.heading import HeadingTest
from cfsafe.flight.estimation.motion import HEADING_NOISE, SIGMAS
from cfsafe.flight.estimation.senses import Senses
from cfsafe.flight.estimation.source import SourceNoise
from cfsafe.flight.estimation.trust import Trust
from cfsafe.flight.records import SAMPLE_PERIOD, Event, Phase, Pose
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import Vec3, body_up, clamped, heading, subtract

LARGEST_BUFFER = 0.6  # m; more would only squeeze the drone between the walls
_RECOVERY = 1.3  # s that an onboard filter may need for a dropout: 0.8 in Bitcraze's flights, and 0.5 to settle


class Poses:
    def __init__(self, scenario: Scenario, senses: Senses, epoch: float, first: Pose, noise: SourceNoise) -> None:
        position, self._timeout = scenario.position, scenario.failsafe.position_timeout
        self.trust = Trust(senses.motion, noise, position.source, self._timeout)
        self.heading = HeadingTest(senses.motion, position)
        self.is_missed = self.is_lost = self.is_cut_off = False
        self.shareable: Vec3 | None = None
        self._senses, self._noise, self._last = senses, noise, first
        self._is_onboard, self._may_freeze = position.source != "mocap", position.source == "onboard"
        self._sees_body = not (self._is_onboard or position.follows_marker)
        self._patience = _RECOVERY if self._is_onboard else self._timeout
        self._spacing = 1.5 * SAMPLE_PERIOD * self._is_onboard  # the firmware takes 50 turns of a station a second
        self._gyro_offset = senses.attitude.yaw - heading(first.attitude)
        self._heard_at = self._believed_at = epoch + first.stamp
        self._speed_errors = [0.0] * 3  # m/s, of the source's own velocity when each axis last changed

    def update(self, pose: Pose | None, epoch: float, now: float, phase: Phase, events: list[Event]) -> None:
        senses, trust, last, self.shareable = self._senses, self.trust, self._last, None
        if pose is not None and pose.stamp > last.stamp + self._spacing and not (self.is_cut_off or trust.is_refuted):
            self._last, t = pose, min(epoch + pose.stamp, now)
            if self._is_news(pose, last):
                self._heard_at = t
                if pose.healthy and self._see(pose, t, pose.stamp - last.stamp, phase, events):
                    self._believed_at = t
                    # A wrong heading ruins the onboard tilt only in motion, and a step would kick it.
                    if self.heading.is_within_limit if senses.airborne else phase is not Phase.SINKING:
                        self.shareable = subtract(pose.position, trust.steps)
                elif pose.seen_from and not pose.was_reset and (self._noise.is_coasting or not pose.healthy):
                    senses.keep_up(t)
                    senses.motion.take_bearing(t, pose.position, pose.seen_from, pose.stamp - last.stamp)
        self.is_missed = now - self._believed_at > self._timeout
        is_late = now - self._heard_at > self._timeout or now - self._believed_at > self._patience
        self.is_lost = is_late or self.is_cut_off or trust.is_refuted or 2.0 * senses.motion.spread > LARGEST_BUFFER
        if self._is_onboard and senses.airborne and trust.has_failed and not self.is_cut_off:
            # Where the source itself warns of its error, the drone is better off with it until that spoils its tilt.
            is_spoilt = (self.is_lost or self.heading.verdict is Heading.WRONG) and not self._noise.is_diluted
            self.is_cut_off = is_spoilt or abs(senses.attitude.onboard_error) > 2.0 * HEADING_NOISE
            if self.is_cut_off and self._may_freeze:  # a turned deck's corrections have taught the heading, and stay
                senses.motion.undo()

    def _is_news(self, pose: Pose, last: Pose) -> bool:
        """Not if it repeats the last, or if one axis does although the pose's own velocity has carried it 5 mm.

        The firmware's filter knows no wind, which puts 0.3 m/s into its velocity while its position stays right.
        """
        errors, is_stuck = self._speed_errors, False
        for axis, speed in enumerate(pose.velocity or ()):
            if pose.position[axis] != last.position[axis]:
                errors[axis] = speed - self._senses.motion.velocity[axis]
            elif abs(speed - errors[axis]) * 2.0 * SAMPLE_PERIOD > 0.005:
                is_stuck = True
        is_same = (pose.position, pose.attitude, pose.velocity) == (last.position, last.attitude, last.velocity)
        return not (is_stuck or is_same)

    def _see(self, pose: Pose, t: float, dt: float, phase: Phase, events: list[Event]) -> bool:
        """Whether the pose was believed."""
        senses, motion, attitude = self._senses, self._senses.motion, self._senses.attitude
        senses.keep_up(t)
        slip, speed = self.heading.offset * motion.is_aligned, math.hypot(*motion.velocity)
        motion.doubt_error(self._noise.report(pose.sigma, slip, speed, dt))
        if senses.is_fresh(t):
            offset = attitude.yaw - heading(pose.attitude)
            if self._sees_body and self._has_flipped(pose, offset):
                self.trust.refuse("a pose whose attitude had flipped", t, events)
                return False
            self._gyro_offset, harm = offset, abs(attitude.onboard_error)
            self.heading.judge(t, offset + motion.turn, dt, senses.height, harm, must_decide=phase is Phase.CLIMBING)
        return not self._noise.is_coasting and self.trust.offer(t, pose.position, dt, events)

    def _has_flipped(self, pose: Pose, offset: float) -> bool:
        """As when mocap swaps markers: the body has turned or tilted far, and the gyro has not felt it."""
        seen, felt = (math.acos(clamped(up[2], -1, 1)) for up in (body_up(pose.attitude), self._senses.attitude.axis))
        turn = math.remainder(offset - self._gyro_offset, math.tau)
        return max(abs(turn), abs(seen - felt)) > 2.0 * SIGMAS * HEADING_NOISE
