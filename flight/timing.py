"""Wall-clock time and fixed-rate pacing."""

import time

from cfsafe.flight.ports import Clock


def now() -> float:
    """The monotonic time in seconds, which is the same in every process."""
    return time.perf_counter()  # before Python 3.13, `time.monotonic` steps by 15.6 ms on Windows


class WallClock:
    now = staticmethod(now)

    def sleep_until(self, deadline: float) -> None:
        if (remaining := deadline - now()) > 0:
            time.sleep(remaining)


class Pacer:
    """Absolute deadlines on a fixed grid. Those missed in a stall are dropped, so no burst follows it."""

    def __init__(self, clock: Clock, rate: float) -> None:
        self._clock = clock
        self._period = 1.0 / rate
        self.start = clock.now()
        self._index = 0

    def wait(self) -> tuple[float, float]:
        """Sleep to the next deadline; return the time and how late it is."""
        deadline = self.start + self._index * self._period
        self._clock.sleep_until(deadline)
        now = self._clock.now()
        lateness = max(now - deadline, 0.0)
        # The next deadline is at least half a period away.
        self._index += 1 + int(lateness / self._period + 0.5)
        return now, lateness
