"""A rehearsal's clock stands still while it computes, so its ticks are timed here, to tell if they would be late."""

from time import thread_time

_BY_CHANCE = 2  # late ticks, as from the collection of garbage, which a real flight puts off


class Stopwatch:
    """Of this thread's processor time. It runs while the loop works, and not for the twin, the log or a view."""

    def __init__(self, rate: float) -> None:
        self._rate, self._spent, self._started = rate, 0.0, thread_time()
        self._ticks, self._late = 0, list[float]()

    def start(self) -> None:
        self._started = thread_time()

    def stop(self) -> None:
        self._spent += thread_time() - self._started

    def end_tick(self) -> None:
        self.stop()
        self._ticks += 1
        if self._spent * self._rate > 1.0:
            self._late.append(self._spent)
        self._spent = 0.0

    @property
    def warning(self) -> str:
        if len(self._late) <= _BY_CHANCE:
            return ""
        return (
            f"in a real flight on this computer, {len(self._late)} of {self._ticks} ticks would have been late:"
            f" they took up to {1e3 * max(self._late):.1f} ms, and at {self._rate:g} Hz each has"
            f" {1e3 / self._rate:.1f}. Lower loop.rate, or fly with fewer obstacles or drones"
        )
