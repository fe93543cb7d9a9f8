"""Faults of the ground station, which a rehearsal injects at the loop's ports."""

import math

from msgspec.structs import replace

from cfsafe.firmware_bridge.fleet_connection import FleetConnection
from cfsafe.firmware_bridge.handover.watchdog import STEP_PERIOD
from cfsafe.flight.ports import Operator, Recorder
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
    stopwatch for the time that a real loop would not spend: that of the twin, the log and a view. While the loop is
    stalled or dead, it steps the watchdog as the radio's process would.
    """

    def __init__(
        self,
        scenario: Scenario,
        world: SimWorld,
        connection: FleetConnection,
        stopwatch: Stopwatch,
        recorder: Recorder | None = None,
        operator: Operator | None = None,
    ) -> None:
        self.now = connection.clock.now
        self._world = world
        self._clock = connection.clock
        self._watchdog = connection.watchdog
        self._stopwatch = stopwatch
        self._recorder = recorder
        self._operator = operator
        self._motors_started_at: float | None = None

        # Times are in seconds since the motors started.
        self._interrupt_at = _first_onset(scenario, "interrupt")
        self._killed_at = _first_onset(scenario, "loop_killed")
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
        self._stopwatch.end_tick()
        if self._killed_at < math.inf and self._fault_time() >= self._killed_at:
            self._stay_silent(until=math.inf)
        elif self._pending_stalls and self._fault_time() >= self._pending_stalls[0][0]:
            _, duration = self._pending_stalls.pop(0)
            deadline += min(duration, LONGEST_FLIGHT)
            self._stay_silent(until=deadline)
        if not self._watchdog.has_taken_over:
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

    def _stay_silent(self, until: float) -> None:
        """Lets time pass without the loop, up to that reading of the clock. After a hand-over, until all are down."""
        watchdog = self._watchdog
        while not watchdog.is_done and (watchdog.has_taken_over or self.now() + STEP_PERIOD < until):
            self._clock.sleep_until(self.now() + STEP_PERIOD)
            if self._fault_time() >= self._killed_at:
                watchdog.note_end_of_loop()
                until = math.inf
            if self.requests().stop:
                watchdog.emergency_stop()
            watchdog.step()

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
