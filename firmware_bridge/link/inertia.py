"""Vertical speed and heading from the inertial sensors alone, which hold when every position is wrong."""

import math

from flight.vectors import GRAVITY, Quaternion, Vec3, dot

_LONGEST_STEP = 0.1  # s; over a longer gap two samples say nothing of what lay between
_LEVELLING = 100  # samples over which the reading at rest is averaged


def _up_in_body(attitude: Quaternion) -> Vec3:
    x, y, z, w = attitude
    return 2.0 * (x * z - w * y), 2.0 * (y * z + w * x), 1.0 - 2.0 * (x * x + y * y)


class Rise:
    """Sums every sample, since the loop may see only some of them. It drifts, so only its changes count."""

    def __init__(self) -> None:
        self.total = 0.0  # m/s
        self.at_rest = True  # while it is, what is read is taken for gravity and the sensor's bias
        self._resting, self._samples = GRAVITY, 0
        self._last = -math.inf, GRAVITY

    def add(self, drone_time: float, attitude: Quaternion, force: Vec3) -> None:
        """`force` is the accelerometer's reading in g, in the body frame."""
        upward = GRAVITY * dot(_up_in_body(attitude), force)
        if not math.isfinite(upward):
            return
        (then, before), self._last = self._last, (drone_time, upward)
        if self.at_rest:
            if abs(upward - GRAVITY) < 0.1 * GRAVITY:  # else someone is handling it
                self._samples = min(self._samples + 1, _LEVELLING)
                self._resting += (upward - self._resting) / self._samples
        elif 0.0 < drone_time - then <= _LONGEST_STEP:
            self.total += (0.5 * (upward + before) - self._resting) * (drone_time - then)


class Turn:
    """Sums the rate of yaw. It too drifts, so only its changes count."""

    def __init__(self) -> None:
        self.total = 0.0  # rad, anticlockwise from above
        self._last = -math.inf, 0.0

    def add(self, drone_time: float, attitude: Quaternion, gyro_y: float, gyro_z: float) -> None:
        """The gyro reads degrees a second, right-handed, in the body frame."""
        _, y, z = _up_in_body(attitude)
        rate = math.radians(gyro_y * y + gyro_z * z) / max(y * y + z * z, 0.01)  # with the nose vertical it has no yaw
        if not math.isfinite(rate):
            return
        (then, before), self._last = self._last, (drone_time, rate)
        if 0.0 < drone_time - then <= _LONGEST_STEP:
            self.total += 0.5 * (rate + before) * (drone_time - then)
