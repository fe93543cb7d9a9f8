"""Faults of the ground station, which a rehearsal injects at the loop's ports."""

import math

from msgspec.structs import replace

from cfsafe.flight.ports import Clock, Operator, Recorder
from cfsafe.flight.records import Requests, Tick
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.settings.twin import Fault
from cfsafe.sim.stopwatch import Stopwatch
from cfsafe.sim.twin import SimWorld

LONGEST_FLIGHT = 1200.0  # s; no battery lasts as long, so a rehearsal is then stopped
_DEFAULT_STALL = 0.2  # s
_BEFORE_MOTORS_START = -1.0  # s, a fault time that lies before every onset that a scenario can give
_CARRY_ON = Requests()
_LAND = Requests(land=True)
_STOP = Requests(stop=True)


class FaultyGround:
    """The Clock, Operator and Recorder of one drone in a rehearsal.

    It passes each call on to the real one, if there is any, and adds the scenario's faults. It also pauses the
    stopwatch for the time that a real loop would not spend: that of the twin, the log and a view.
    """

    def __init__(
        self,
        scenario: Scenario,
        world: SimWorld,
        clock: Clock,
        stopwatch: Stopwatch,
        recorder: Recorder | None = None,
        operator: Operator | None = None,
    ) -> None:
        self.now = clock.now
        self._world = world
        self._clock = clock
        self._stopwatch = stopwatch
        self._recorder = recorder
        self._operator = operator
        self._motors_started_at: float | None = None

        # Times are in seconds since the motors started.
        self._interrupt_at = _first_onset(scenario, "interrupt")
        self._disk_full_at = _first_onset(scenario, "disk_full")
        self._stop_at = min(_first_onset(scenario, "emergency_stop"), LONGEST_FLIGHT)
        self._false_alarms = [  # start and end
            (_onset(fault), max(_onset(fault), 0.0) + (fault.duration or math.inf))
            for fault in _faults(scenario, "false_alarm")
        ]
        self._pending_stalls = sorted(  # start and duration
            (_onset(fault), fault.duration or _DEFAULT_STALL) for fault in _faults(scenario, "loop_stall")
        )

    def sleep_until(self, deadline: float) -> None:
        if self._pending_stalls:
            start, duration = self._pending_stalls[0]
            if self._fault_time() >= start:
                del self._pending_stalls[0]
                deadline += min(duration, LONGEST_FLIGHT)
        self._stopwatch.end_tick()
        self._clock.sleep_until(deadline)
        self._stopwatch.start()

    def requests(self) -> Requests:
        t = self._fault_time()
        if t >= self._stop_at:
            return _STOP
        requests = _CARRY_ON
        if t >= self._interrupt_at:
            requests = _LAND
        elif self._operator is not None:
            requests = self._operator.requests()
        for start, end in self._false_alarms:
            if start <= t < end:
                return replace(requests, false_alarm=True)
        return requests

    def show(self, tick: Tick) -> None:
        if self._operator is not None:
            self._stopwatch.stop()
            self._operator.show(tick)
            self._stopwatch.start()

    @property
    def failure(self) -> str:
        if self._disk_full_at < math.inf and self._fault_time() >= self._disk_full_at:
            return "no space left on the device (injected)"
        return self._recorder.failure if self._recorder else ""

    def record(self, tick: Tick) -> None:
        if self._recorder is not None and not self.failure:
            self._stopwatch.stop()
            self._recorder.record(tick)
            self._stopwatch.start()

    def _fault_time(self) -> float:
        """The time by which faults are scheduled: seconds since any motors first spun, and negative until then."""
        if self._motors_started_at is None:
            self._motors_started_at = self._world.motors_started_at
        if self._motors_started_at is None:
            return _BEFORE_MOTORS_START
        return self.now() - self._motors_started_at


def _faults(scenario: Scenario, kind: str) -> list[Fault]:
    return [fault for fault in scenario.fault if fault.kind == kind]


def _onset(fault: Fault) -> float:
    """When a fault begins. One without a time is there from power-on."""
    return -math.inf if fault.at is None else fault.at


def _first_onset(scenario: Scenario, kind: str) -> float:
    return min(map(_onset, _faults(scenario, kind)), default=math.inf)
