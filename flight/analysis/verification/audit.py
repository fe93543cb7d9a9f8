"""Checks the controller against its own log: the filter's inequalities, and the fall of V."""

import math

from cfsafe.flight.analysis.verification.verdict import Finding
from cfsafe.flight.control.core import FilterCore
from cfsafe.flight.control.rows import RECOVERY_GAP, make_barrier
from cfsafe.flight.control.solver import TOLERANCE
from cfsafe.flight.log import FlightLog
from cfsafe.flight.records import FilterRecord, Phase, Status, Tick
from cfsafe.flight.vectors import Vec3

_LEVEL_RANGE = 0.5  # m; levels are only evaluated this near to a barrier
_SAME_ROWS_SINCE = 2  # log format


class Audit:
    """Recomputes the rows from the state that the filter was given. The logged status is not believed."""

    def __init__(self, log: FlightLog) -> None:
        scenario = log.scenario
        self._core, self._barrier = FilterCore.for_scenario(scenario), make_barrier(scenario.filter)
        self._enabled, self._is_current = scenario.filter.enabled, log.version >= _SAME_ROWS_SINCE
        # hocbf2 admits every state with h > 0; its recovery and braking rows rest on ψ₁.
        self._is_reciprocal = scenario.filter.barrier == "hocbf1"
        self._slope = scenario.filter.gamma[0]
        self._ticks = self._broken = self._unreported = self._unfiltered = self._sinking = 0
        self._steps = self._falls = 0
        self._least_level = math.inf
        self._last: tuple[Vec3 | None, float] = None, 0.0  # goal, and distance to it

    def check(self, tick: Tick) -> None:
        decision, state = tick.decision, tick.decision.filtering
        if state is None:
            if decision.command.thrust > 0:
                self._sinking += decision.phase is Phase.SINKING
                self._unfiltered += decision.phase is not Phase.SINKING
            return
        self._ticks += 1
        if self._is_current:
            try:
                self._check_rows(state)
            except (ArithmeticError, ValueError):  # numbers that no flight produces
                self._broken, self._unreported = self._broken + 1, self._unreported + 1
        else:
            self._broken += state.status is Status.INFEASIBLE
        if decision.phase is Phase.MISSION and decision.goal is not None and decision.estimate is not None:
            distance = math.dist(decision.estimate.position, decision.goal)
            if decision.goal == self._last[0] and distance > 0.1:
                self._steps, self._falls = self._steps + 1, self._falls + (distance <= self._last[1] + 0.001)
            self._last = decision.goal, distance

    def _check_rows(self, state: FilterRecord) -> None:
        x, y, z = state.filtered
        rows = self._core.rows
        gaps = self._core.gaps(state)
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
        """What there was nothing to check is never ok."""
        findings = [self._inequality(), self._level()]
        if self._steps:
            detail = (
                f"The distance to the waypoint shrank in {self._falls} of the {self._steps} ticks on the way there."
            )
            findings.append(Finding("fall of V", self._falls >= 0.9 * self._steps, detail))
        if self._sinking:
            detail = f"For {self._sinking} ticks the drone had no estimate, and sank level with no barrier to guard it."
            findings.append(Finding("last-resort descent", False, detail))
        return findings

    def _why_unchecked(self) -> str:
        if not self._enabled:
            return "The filter was switched off."
        if not self._ticks:
            return "The filter never ran, so there was nothing to check."
        return "" if self._is_current else "Not checked: an earlier version of cfsafe flew this, with other rows."

    def _inequality(self) -> Finding:
        unchecked, broken, ticks = self._why_unchecked(), self._broken, self._ticks
        if unchecked:
            detail = unchecked
            if broken:
                detail += f" Its filter found no safe command in {broken} of {ticks} ticks."
        elif not broken:
            detail = f"All {ticks} filtered commands met it."
        elif not self._unreported:
            detail = (
                f"In {broken} of {ticks} ticks no command could meet it, and the filter braked as hard as it could."
            )
        else:
            detail = (
                f"{broken} of {ticks} commands broke it, and the filter passed {self._unreported} of those as safe."
            )
        if self._unfiltered:
            detail += f" {self._unfiltered} commands were sent without the filter."
        return Finding("barrier inequality", not (unchecked or broken or self._unfiltered), detail)

    def _level(self) -> Finding:
        name, least = "H" if self._is_reciprocal else "ψ₁", self._least_level
        if unchecked := self._why_unchecked():
            return Finding(name, False, unchecked)
        if least == math.inf:
            return Finding(name, True, f"The drone never came within {_LEVEL_RANGE:g} m of a barrier.")
        course = "It never fell below 0" if least >= 0 else "It fell below 0, so the drone came on too fast or too near"
        return Finding(name, least >= 0, f"{course}; its least value, with the buffer, was {least:.3f}.")
