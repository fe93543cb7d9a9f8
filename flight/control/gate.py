"""Which position measurements to believe."""

import math
from enum import Enum

from flight.vectors import ZERO, Vec3

LARGEST_STEP = 0.5  # m; a lasting jump beyond this is a lost position, not a shifted one
_SURPRISE = 10.0  # m/s² that the drone may have done unseen
_AGREEING_SAMPLES = 3


class Ruling(Enum):
    ACCEPT = "accept"
    OUTLIER = "outlier"
    STEP = "step"  # the position has jumped and stays there


class Gate:
    def __init__(self, noise: float) -> None:
        self._width = 0.03 + 6.0 * noise  # m
        self._suspect = ZERO
        self.run = 0  # of refused samples that agree with each other

    def judge(self, miss: Vec3, unseen: float) -> Ruling:
        """`miss` is measured minus predicted position, `unseen` the time since one was believed."""
        size = math.hypot(*miss)
        if size <= self._width + min(0.5 * _SURPRISE * unseen * unseen, LARGEST_STEP + 0.3 * unseen):
            self.run = 0
            return Ruling.ACCEPT
        self.run = self.run + 1 if math.dist(miss, self._suspect) <= self._width else 1
        self._suspect = miss
        if self.run < _AGREEING_SAMPLES or size > LARGEST_STEP:
            return Ruling.OUTLIER
        self.run = 0
        return Ruling.STEP
