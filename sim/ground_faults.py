"""Faults of the ground station, which a rehearsal injects at the loop's ports."""

import math

from msgspec.structs import replace

from cfsafe.flight.ports import Clock, Operator, Recorder
from cfsafe.flight.records import Requests, Tick
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.sim.stopwatch import Stopwatch
from cfsafe.sim.twin import SimWorld, Twin

LONGEST_FLIGHT = 1200.0  # s; no battery lasts as long, so a rehearsal is then stopped
_DEFAULT_STALL = 0.2  # s
_CARRY_ON, _LAND, _STOP = Requests(), Requests(land=True), Requests(stop=True)


class FaultyGround:
    """The Clock, Operator and Recorder of a rehearsal."""

    def __init__(
        self,
        scenario: Scenario,
        twin: Twin | SimWorld,
        clock: Clock,
        recorder: Recorder | None,
        operator: Operator | None = None,
        stopwatch: Stopwatch | None = None,
    ) -> None:
        def onset(kind: str) -> float:
            return min((_onset(fault.at) for fault in scenario.fault if fault.kind == kind), default=math.inf)

        self._twin, self._clock, self._recorder, self._operator = twin, clock, recorder, operator
        self._stopwatch, self.now = stopwatch or Stopwatch(scenario.loop.rate), clock.now
        self._started: float | None = None
        self._interrupt, self._disk_full = onset("interrupt"), onset("disk_full")
        self._stop = min(onset("emergency_stop"), LONGEST_FLIGHT)
        self._false_alarms = [
            (_onset(fault.at), max(_onset(fault.at), 0.0) + (fault.duration or math.inf))
            for fault in scenario.fault
            if fault.kind == "false_alarm"
        ]
        self._stalls = sorted(
            (_onset(fault.at), fault.duration or _DEFAULT_STALL)
            for fault in scenario.fault
            if fault.kind == "loop_stall"
        )

    @property
    def _flown(self) -> float:
        """s since any motors first spun; negative until then."""
        self._started = started = self._started or self._twin.motors_started_at
        return -1.0 if started is None else self.now() - started

    def sleep_until(self, deadline: float) -> None:
        if self._stalls and self._flown >= self._stalls[0][0]:
            deadline += min(self._stalls.pop(0)[1], LONGEST_FLIGHT)
        self._stopwatch.end_tick()
        self._clock.sleep_until(deadline)
        self._stopwatch.start()

    def requests(self) -> Requests:
        if (flown := self._flown) >= self._stop:
            return _STOP
        requests = _CARRY_ON
        if flown >= self._interrupt:
            requests = _LAND
        elif self._operator is not None:
            requests = self._operator.requests()
        if self._false_alarms and any(start <= flown < end for start, end in self._false_alarms):
            return replace(requests, false_alarm=True)
        return requests

    def show(self, tick: Tick) -> None:
        if self._operator is not None:
            self._stopwatch.stop()
            self._operator.show(tick)
            self._stopwatch.start()

    @property
    def failure(self) -> str:
        if self._disk_full < math.inf and self._flown >= self._disk_full:
            return "no space left on the device (injected)"
        return self._recorder.failure if self._recorder else ""

    def record(self, tick: Tick) -> None:
        if self._recorder is not None and not self.failure:
            self._stopwatch.stop()
            self._recorder.record(tick)
            self._stopwatch.start()


def _onset(at: float | None) -> float:
    return -math.inf if at is None else at
