"""The cascaded attitude and rate PIDs, at 500 Hz. Degrees; pitch is nose-up positive, as on board."""

STEP = 0.002  # s
_OUTPUT_LIMIT = 32767.0


def _wrap(angle: float) -> float:
    return (angle + 180.0) % 360.0 - 180.0


class TiltLoop:
    """Angle loop into rate loop, for roll or for pitch."""

    __slots__ = ("_angle_sum", "_i", "_last_rate", "_p", "_rate_sum", "wanted_rate")

    def __init__(self, brushless: bool) -> None:
        self._p, self._i = (200.0, 400.0) if brushless else (250.0, 500.0)
        self.wanted_rate = 0.0
        self.reset()

    def reset(self) -> None:
        self._angle_sum = self._rate_sum = self._last_rate = 0.0

    def step(self, error: float, rate: float) -> int:
        total = self._angle_sum + error * STEP
        self._angle_sum = total = 20.0 if total > 20.0 else -20.0 if total < -20.0 else total
        self.wanted_rate = wanted = 6.0 * error + 3.0 * total
        error = wanted - rate
        total = self._rate_sum + error * STEP
        self._rate_sum = total = 33.3 if total > 33.3 else -33.3 if total < -33.3 else total
        out = self._p * error + self._i * total - 2.5 / STEP * (rate - self._last_rate)
        self._last_rate = rate
        return 32767 if out > _OUTPUT_LIMIT else -32767 if out < -_OUTPUT_LIMIT else int(out)


class HeadingLoop:
    """A yaw rate moves a heading target, which an angle loop and a rate loop then follow."""

    __slots__ = ("_angle_sum", "_last_yaw", "_rate_sum", "target", "wanted_rate")

    def __init__(self) -> None:
        self.wanted_rate = 0.0
        self.reset(0.0)

    def reset(self, yaw: float) -> None:
        self._angle_sum = self._rate_sum = 0.0
        self.target = self._last_yaw = yaw

    def step(self, yaw_rate: float, yaw: float, rate: float) -> int:
        """The output is positive clockwise."""
        self.target = target = _wrap(self.target + yaw_rate * STEP)
        error = _wrap(target - yaw)
        total = self._angle_sum + error * STEP
        self._angle_sum = total = 360.0 if total > 360.0 else -360.0 if total < -360.0 else total
        self.wanted_rate = wanted = 6.0 * error + total - 0.35 / STEP * _wrap(yaw - self._last_yaw)
        self._last_yaw = yaw
        error = wanted - rate
        total = self._rate_sum + error * STEP
        self._rate_sum = total = 166.7 if total > 166.7 else -166.7 if total < -166.7 else total
        out = 120.0 * error + 16.7 * total
        return -32767 if out > _OUTPUT_LIMIT else 32767 if out < -_OUTPUT_LIMIT else -int(out)


class AttitudeController:
    def __init__(self, brushless: bool) -> None:
        self.roll, self.pitch, self.heading = TiltLoop(brushless), TiltLoop(brushless), HeadingLoop()

    def step(
        self,
        setpoint: tuple[float, float, float, float],
        attitude: tuple[float, float, float],
        gyro: tuple[float, float, float],
    ) -> tuple[int, int, int]:
        """Roll, pitch and yaw outputs in motor counts. The gyro is right-handed on all three axes."""
        roll, pitch, yaw_rate, thrust = setpoint
        outputs = (
            self.roll.step(roll - attitude[0], gyro[0]),
            self.pitch.step(pitch - attitude[1], -gyro[1]),
            self.heading.step(yaw_rate, attitude[2], gyro[2]),
        )
        if thrust:
            return outputs
        self.reset(attitude[2])
        return 0, 0, 0

    def reset(self, yaw: float) -> None:
        self.roll.reset()
        self.pitch.reset()
        self.heading.reset(yaw)
