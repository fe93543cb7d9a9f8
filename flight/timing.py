"""Wall-clock time and fixed-rate pacing."""

import time

from cfsafe.flight.ports import Clock


def now() -> float:
    """The monotonic time in seconds, which is the same in every process."""
    return time.perf_counter()  # before Python 3.13, `time.monotonic` steps by 15.6 ms on Windows


class WallClock:
    """The Clock of a real flight."""

    now = staticmethod(now)

    def sleep_until(self, deadline: float) -> None:
        remaining = deadline - now()
        if remaining > 0:
            time.sleep(remaining)


class Pacer:
    """Paces a loop by absolute deadlines on a fixed grid. Those missed in a stall are dropped, to avoid a burst."""

    def __init__(self, clock: Clock, rate: float) -> None:
        self._clock = clock
        self._period = 1.0 / rate
        self.start = clock.now()
        self._index = 0  # of the next deadline on the grid

    def wait(self) -> tuple[float, float]:
        """Sleeps until the next deadline. Returns the time, and the seconds by which it is late."""
        deadline = self.start + self._index * self._period
        self._clock.sleep_until(deadline)
        now = self._clock.now()
        lateness = max(now - deadline, 0.0)
        # Rounded to the nearest, so that the next deadline is at least half a period away.
        missed_deadlines = int(lateness / self._period + 0.5)
        self._index += 1 + missed_deadlines
        return now, lateness
