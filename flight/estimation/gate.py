"""Which position measurements to believe."""

import math
from enum import Enum

from flight.vectors import ZERO, Quaternion, Vec3, body_up, heading

LARGEST_STEP = 0.5  # m; a lasting jump beyond this is a lost position, not a shifted one
_SURPRISE = 10.0  # m/s² that the drone may have done unseen
AGREEING_SAMPLES = 3
_LARGEST_TURN = math.radians(45)  # between believed poses; the drone holds its heading


def has_flipped(attitude: Quaternion, yaw: float) -> bool:
    """Whether a pose is upside down or turned far from the last believed `yaw`, as when mocap swaps markers."""
    return body_up(attitude)[2] < 0.0 or abs(math.remainder(heading(attitude) - yaw, math.tau)) > _LARGEST_TURN


class Ruling(Enum):
    ACCEPT = "accept"
    OUTLIER = "outlier"
    STEP = "step"  # the position has jumped and stays there


class Gate:
    def __init__(self, noise: float) -> None:
        self._width = 0.03 + 6.0 * noise  # m
        self._suspect = ZERO
        self.run = 0  # of refused samples that agree with each other
        self.adrift = False  # commands were lost since the last believed sample, so the prediction may be far off

    def judge(self, miss: Vec3, unseen: float) -> Ruling:
        """`miss` is measured minus predicted position, `unseen` the time since one was believed."""
        size = math.hypot(*miss)
        reach = 0.5 * _SURPRISE * unseen * unseen
        if size <= self._width + (reach if self.adrift else min(reach, LARGEST_STEP + 0.3 * unseen)):
            self.run, self.adrift = 0, False
            return Ruling.ACCEPT
        self.run = self.run + 1 if math.dist(miss, self._suspect) <= self._width else 1
        self._suspect = miss
        if self.run < AGREEING_SAMPLES or size > LARGEST_STEP:
            return Ruling.OUTLIER
        self.run = 0
        return Ruling.STEP
