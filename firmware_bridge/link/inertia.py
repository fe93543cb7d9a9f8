"""Vertical speed from the accelerometer alone, which holds when every position is wrong."""

import math

from flight.vectors import GRAVITY, Quaternion, Vec3

_LONGEST_STEP = 0.1  # s; over a longer gap two samples say nothing of what lay between
_LEVELLING = 100  # samples over which the reading at rest is averaged


class Rise:
    """Sums every sample, since the loop may see only some of them. It drifts, so only its changes count."""

    def __init__(self) -> None:
        self.total = 0.0  # m/s
        self.at_rest = True  # while it is, what is read is taken for gravity and the sensor's bias
        self._resting, self._samples = GRAVITY, 0
        self._last = -math.inf, GRAVITY

    def add(self, drone_time: float, attitude: Quaternion, force: Vec3) -> None:
        """`force` is the accelerometer's reading in g, in the body frame."""
        x, y, z, w = attitude
        up = 2.0 * (x * z - w * y), 2.0 * (y * z + w * x), 1.0 - 2.0 * (x * x + y * y)
        upward = GRAVITY * (up[0] * force[0] + up[1] * force[1] + up[2] * force[2])
        if not math.isfinite(upward):
            return
        (then, before), self._last = self._last, (drone_time, upward)
        if self.at_rest:
            if abs(upward - GRAVITY) < 0.1 * GRAVITY:  # else someone is handling it
                self._samples = min(self._samples + 1, _LEVELLING)
                self._resting += (upward - self._resting) / self._samples
        elif 0.0 < drone_time - then <= _LONGEST_STEP:
            self.total += (0.5 * (upward + before) - self._resting) * (drone_time - then)
