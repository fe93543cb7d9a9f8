"""Times a rehearsal's ticks, to tell whether they would be late. Its own clock stands still while it computes."""

from time import thread_time

_TOLERATED_LATE_TICKS = 2  # as from the collection of garbage, which a real flight puts off


class Stopwatch:
    """Measures this thread's processor time in each tick, and keeps the times that exceed the tick's period."""

    def __init__(self, rate: float) -> None:
        self._rate = rate  # Hz
        self._started_at = thread_time()
        self._tick_time = 0.0  # s, so far in this tick
        self._tick_count = 0
        self._late_tick_times: list[float] = []

    def start(self) -> None:
        self._started_at = thread_time()

    def stop(self) -> None:
        self._tick_time += thread_time() - self._started_at

    def end_tick(self) -> None:
        """Stops, and counts what was measured since the last call as one tick."""
        self.stop()
        self._tick_count += 1
        if self._tick_time * self._rate > 1.0:
            self._late_tick_times.append(self._tick_time)
        self._tick_time = 0.0

    @property
    def warning(self) -> str:
        """What to tell the user if too many ticks would have been late; else empty."""
        late = self._late_tick_times
        if len(late) <= _TOLERATED_LATE_TICKS:
            return ""
        return (
            f"in a real flight on this computer, {len(late)} of {self._tick_count} ticks would have been late:"
            f" they took up to {1e3 * max(late):.1f} ms, and at {self._rate:g} Hz each has"
            f" {1e3 / self._rate:.1f}. Lower loop.rate, or fly with fewer obstacles or drones"
        )
