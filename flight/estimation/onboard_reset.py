"""Notices that the drone's own Kalman filter has started afresh."""

import math
from collections.abc import Sequence

from cfsafe.flight.records import Inertial

_RESET_VARIANCE = 1.0  # m²; only a filter that has started afresh becomes as unsure all at once
_UNSETTLED_VARIANCE = 4e-4  # m², which is enough if its position has leapt too
_VARIANCE_RISE = 4.0  # from one sample to the next
_LEAP = 0.5  # m
_LONGEST_LEAP = 0.05  # s


def shows_reset(before: Inertial, sample: Inertial) -> bool:
    """A lone outlier leaps too, and so does an estimate that is corrected, but neither grows less sure."""
    if not sample.variance > _VARIANCE_RISE * before.variance:
        return False
    has_leapt = sample.stamp - before.stamp < _LONGEST_LEAP and math.dist(sample.position, before.position) > _LEAP
    return sample.variance > (_UNSETTLED_VARIANCE if has_leapt else _RESET_VARIANCE)


class ResetDetector:
    def __init__(self) -> None:
        self.was_reset = False
        self._newest: Inertial | None = None

    def observe(self, samples: Sequence[Inertial]) -> None:
        for sample in samples:
            if self._newest is not None and shows_reset(self._newest, sample):
                self.was_reset = True
            self._newest = sample
