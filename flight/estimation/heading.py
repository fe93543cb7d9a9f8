"""The test of whether the drone points where its position system says."""

import math

from cfsafe.flight.estimation.belief import Heading
from cfsafe.flight.estimation.motion import ERROR_MEMORY, HEADING_NOISE, SIGMAS, Motion
from cfsafe.flight.settings.position import PositionSettings

_LIMIT = math.radians(30)  # from about 35° the firmware's filter slowly diverges
_FORWARDED_LIMIT = math.radians(25)  # of a mocap body, whose heading is forced on that filter
_EXCESS = math.radians(1)  # rad·s beyond the limit; no healthy flight below the stations has come near the limit
# A deck that is level with the stations sees them edge-on, and its heading slips by up to 100° for seconds.
_EDGE_ON = 1.3  # m; on the twin, with stations from 1.8 m, no slip began under 1.45 m
_EXCESS_EDGE_ON = math.radians(100)  # rad·s; healthy flights through that height reach 70
_SHOVE = 0.15  # m/rad by which the tilt that a slip spoils moves the drone, until that is felt and answered


class HeadingTest:
    """At take-off it waits until the offset is known to be within the limit or beyond. Later it sums the excess."""

    def __init__(self, motion: Motion, position: PositionSettings) -> None:
        self.verdict, self.offset = Heading.UNKNOWN, 0.0  # rad, the true heading less the reported one
        self._motion, self._is_reported = motion, not position.follows_marker
        self._limit = _FORWARDED_LIMIT if position.source == "mocap" else _LIMIT
        self._is_onboard, self._slips = position.source != "mocap", position.source == "lighthouse"
        self._excess = self._unused = 0.0  # rad·s, and s since the reported heading was given to the filter
        self._high_at, self.allowance = -math.inf, 0.0  # m for the buffer

    @property
    def is_within_limit(self) -> bool:
        return self.verdict is Heading.RIGHT and abs(self.offset) < self._limit

    def judge(self, t: float, offset: float, dt: float, height: float, tilt_error: float, must_decide: bool) -> None:
        """`tilt_error` is that of the drone's own filter, which is the harm that a wrong heading does."""
        self.offset = math.remainder(offset, math.tau) * self._is_reported
        motion, size = self._motion, abs(self.offset)
        if self.verdict is Heading.UNKNOWN or not motion.is_aligned:
            self._prove(size, SIGMAS * motion.turn_spread, must_decide)
            return
        self._unused += dt
        if self._unused > ERROR_MEMORY and self._is_reported:
            motion.take_heading(self.offset)
            self._unused = 0.0
        if self._is_onboard:
            self.allowance = max(self.allowance * math.exp(-dt / ERROR_MEMORY), _SHOVE * min(size - HEADING_NOISE, 1.5))
        if self._slips and height > _EDGE_ON:
            self._high_at = t
        may_slip = t - self._high_at < 2.0 * ERROR_MEMORY and tilt_error < 1.5 * HEADING_NOISE
        self._excess = self._excess + dt * (size - self._limit) if size > self._limit else 0.0
        if self._excess > (_EXCESS_EDGE_ON if may_slip else _EXCESS):
            self.verdict = Heading.WRONG

    def _prove(self, size: float, bound: float, must_decide: bool) -> None:
        is_short = abs(self._motion.k) * (1.0 + max(bound, self._limit)) < 1.0  # the first sign of a backward deck
        if size > max(self._limit, 1.5 * bound) or (is_short and self._is_onboard):
            self.verdict = Heading.WRONG
        elif self.verdict is Heading.UNKNOWN and (size + bound < self._limit or must_decide):
            self.verdict = Heading.RIGHT if max(size, 0.5 * bound) < self._limit else Heading.WRONG
        if not self._motion.is_aligned and (self.verdict is Heading.RIGHT or bound < self._limit):
            self._motion.align()
