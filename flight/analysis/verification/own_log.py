"""One pass over our own log: the measured path, the controller's signals, and checks of the controller."""

import math
from array import array
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from flight.analysis.verification.track import Track
from flight.analysis.verification.verdict import Finding
from flight.log import FlightLog, read_flight_log
from flight.records import Event, Filtering, Phase, Status, Tick
from flight.safety.core import FilterCore
from flight.safety.rows import RECOVERY_GAP, make_barrier
from flight.safety.solver import TOLERANCE
from flight.settings.scenario import Scenario
from flight.vectors import Array

SIGNALS = ("t", "V", "lateness", "compute_time", "nx", "ny", "nz", "ux", "uy", "uz")
_NOT_FILTERED = (math.nan,) * 6
_UNSEEN = (math.nan,) * 3
_STALE = 0.1  # s; an older pose marks its tick as unmeasured
_LEVEL_RANGE = 0.5  # m; levels are only evaluated this near to a barrier


@dataclass(frozen=True)
class OwnLog:
    log: FlightLog
    track: Track
    signals: Array  # a row a tick, with the columns SIGNALS
    events: list[Event]
    findings: list[Finding]


def read_own_log(path: Path) -> OwnLog:
    log = read_flight_log(path)
    audit, samples, signals = _Audit(log.scenario), array("d"), array("d")
    events: list[Event] = []
    stamp = -math.inf
    for tick in log.ticks():
        inputs, decision, filtering = tick.inputs, tick.decision, tick.decision.filtering
        pose = inputs.pose
        if pose is not None and pose.healthy and pose.stamp > stamp:
            stamp = pose.stamp
            samples.extend((inputs.t - (inputs.clock - stamp), *pose.position))
        elif decision.command.thrust > 0 and inputs.clock - stamp > _STALE:
            samples.extend((inputs.t, *_UNSEEN))
        lyapunov = math.nan if decision.V is None else decision.V
        signals.extend((inputs.t, lyapunov, tick.lateness, tick.compute_time))
        signals.extend(_NOT_FILTERED if filtering is None else filtering.nominal + filtering.filtered)
        events += decision.events
        audit.check(tick)
    rows, table = np.frombuffer(samples).reshape(-1, 4), np.frombuffer(signals).reshape(-1, len(SIGNALS))
    source = f"{log.scenario.position.source} positions logged from {log.info.get('uri', 'the drone')}"
    track = Track(source, rows[:, 0], rows[:, 1:], log.damage)
    return OwnLog(log, track, table, events, [*audit.findings(), _timing(table, log.scenario.loop.rate)])


def _timing(signals: Array, rate: float) -> Finding:
    if len(signals) < 2:
        return Finding("loop timing", False, "too few ticks")
    t, late = signals[:, 0], float(np.percentile(signals[:, 2], 99))
    achieved, pause = (len(t) - 1) / max(float(t[-1] - t[0]), 1e-9), float(np.diff(t).max())
    detail = f"{achieved:.2f} of {rate:g} Hz, p99 lateness {1e3 * late:.2f} ms, longest pause {1e3 * pause:.0f} ms"
    return Finding("loop timing", achieved > 0.99 * rate and late < 0.5 / rate and pause < 5.0 / rate, detail)


class _Audit:
    """Recomputes the rows from the state that the filter was given. The logged status is not believed."""

    def __init__(self, scenario: Scenario) -> None:
        self._core, self._barrier = FilterCore.for_scenario(scenario), make_barrier(scenario.filter)
        self._enabled = scenario.filter.enabled
        # hocbf2 admits every state with h > 0; its recovery and braking rows rest on ψ₁.
        self._is_reciprocal = scenario.filter.barrier == "hocbf1"
        self._slope = scenario.filter.gamma[0]
        self._ticks = self._broken = self._unreported = self._unfiltered = self._steps = self._falls = 0
        self._least_level, self._last = math.inf, (None, 0.0)

    def check(self, tick: Tick) -> None:
        decision, state = tick.decision, tick.decision.filtering
        if state is None:
            self._unfiltered += decision.command.thrust > 0
            return
        self._ticks += 1
        try:
            self._check_rows(state)
        except (ArithmeticError, ValueError):  # numbers that no flight produces
            self._broken, self._unreported = self._broken + 1, self._unreported + 1
        if decision.phase is Phase.MISSION and decision.goal is not None and decision.estimate is not None:
            distance = math.dist(decision.estimate.position, decision.goal)
            if decision.goal == self._last[0] and distance > 0.1:
                self._steps, self._falls = self._steps + 1, self._falls + (distance <= self._last[1] + 0.001)
            self._last = decision.goal, distance  # type: ignore[assignment]

    def _check_rows(self, state: Filtering) -> None:
        x, y, z = state.filtered
        rows = self._core.rows
        gaps = rows.relevant_gaps(state)
        for row in rows.build(state, gaps)[0] if gaps else ():
            if row.x * x + row.y * y + row.z * z < row.bound - 10 * TOLERANCE:
                self._broken += 1
                self._unreported += state.status is not Status.INFEASIBLE
                break
        for shape in gaps:
            gap, rate = shape.size, shape.rate
            if gap < _LEVEL_RANGE:
                reciprocal = self._is_reciprocal and gap >= RECOVERY_GAP
                level = self._barrier.levels((gap, rate))[1] if reciprocal else rate + self._slope * gap
                self._least_level = min(self._least_level, level)

    def findings(self) -> list[Finding]:
        name, least = "H" if self._is_reciprocal else "ψ₁", self._least_level
        rows = f"failed in {self._broken} of {self._ticks} ticks, {self._unreported} of them not flagged infeasible"
        rows += f"; {self._unfiltered} commands had no filter" if self._unfiltered else ""
        level = f"least {least:.3f}, with the buffer" if least < math.inf else "no barrier came within 0.5 m"
        fall = f"V fell in {self._falls} of {self._steps} ticks on the way to a waypoint"
        if not self._enabled:
            rows = level = "the filter was off"
        return [
            Finding("barrier inequality", self._enabled and not (self._broken or self._unfiltered), rows),
            Finding(name, self._enabled and least >= 0, level),
            Finding("fall of V", self._falls >= 0.9 * self._steps, fall),
        ]
