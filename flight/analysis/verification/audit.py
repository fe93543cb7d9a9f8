"""Checks the controller against its own log: the filter's inequalities, and the fall of V."""

import math

from cfsafe.flight.analysis.verification.verdict import Finding
from cfsafe.flight.control.constraints import RECOVERY_GAP, DisturbanceBound
from cfsafe.flight.control.core import FilterCore
from cfsafe.flight.control.parameters import make_barrier
from cfsafe.flight.control.problem import TOLERANCE
from cfsafe.flight.log import FlightLog
from cfsafe.flight.records import Decision, FilterRecord, Phase, Status, Tick
from cfsafe.flight.vectors import Vec3, dot

_LEVEL_RANGE = 0.5  # m; levels are only evaluated this near to a barrier
_SAME_CONSTRAINTS_SINCE = 2  # log format
_AT_THE_GOAL = 0.1  # m, within which V need not fall
_NO_RISE = 0.001  # m by which the distance to the goal may grow in a tick, as noise
_FALLING_SHARE = 0.9  # of the ticks, in which V must fall


class Audit:
    """Works out the constraints again from the state that the filter was given. The logged status is not believed."""

    def __init__(self, log: FlightLog) -> None:
        scenario = log.scenario
        self._core = FilterCore.for_scenario(scenario)
        self._barrier = make_barrier(scenario.filter)
        self._enabled = scenario.filter.enabled
        self._is_current = log.version >= _SAME_CONSTRAINTS_SINCE
        # hocbf2 admits every state with h > 0; its recovery and braking constraints rest on ψ₁.
        self._is_reciprocal = scenario.filter.barrier == "hocbf1"
        self._slope = scenario.filter.gamma[0]
        self._least_level = math.inf
        self._goal: Vec3 | None = None
        self._distance_to_goal = 0.0

        # Counts of ticks.
        self._ticks = 0  # in which the filter ran
        self._broken = 0  # whose command violates a constraint
        self._unreported = 0  # of those, whose status does not say so
        self._unfiltered = 0  # with thrust but no filter, outside the last resort
        self._sinking = 0  # of the last resort
        self._steps = 0  # on the way to a goal
        self._falls = 0  # of those, in which V fell

    def check(self, tick: Tick) -> None:
        """Takes in the next tick."""
        decision = tick.decision
        if decision.filtering is not None:
            self._check_filter(decision.filtering)
            self._check_progress(decision)
        elif decision.command.thrust > 0 and decision.phase is Phase.SINKING:
            self._sinking += 1
        elif decision.command.thrust > 0:
            self._unfiltered += 1

    def _check_filter(self, record: FilterRecord) -> None:
        self._ticks += 1
        is_reported = record.status is Status.INFEASIBLE
        try:
            is_broken = self._violates_a_constraint(record) if self._is_current else is_reported
        except (ArithmeticError, ValueError):  # numbers that no flight produces
            is_broken = True
            is_reported = False
        if is_broken:
            self._broken += 1
        if is_broken and not is_reported:
            self._unreported += 1

    def _violates_a_constraint(self, record: FilterRecord) -> bool:
        """Whether the filtered command does. The barriers' levels are noted on the way."""
        barriers = self._core.barriers(record, DisturbanceBound(record.cross_talk, 0.0))
        for terms, _ in barriers:
            if terms.value < _LEVEL_RANGE:
                self._least_level = min(self._least_level, self._level_of(terms.value, terms.rate))
        return any(dot(normal, record.filtered) < bound - 10 * TOLERANCE for _, (normal, bound, _) in barriers)

    def _level_of(self, value: float, rate: float) -> float:
        """H₁ of the reciprocal barrier, or else ψ₁."""
        if self._is_reciprocal and value >= RECOVERY_GAP:
            return self._barrier.levels((value, rate))[1]
        return rate + self._slope * value

    def _check_progress(self, decision: Decision) -> None:
        if decision.phase is not Phase.MISSION or decision.goal is None or decision.estimate is None:
            return
        distance = math.dist(decision.estimate.position, decision.goal)
        if decision.goal == self._goal and distance > _AT_THE_GOAL:
            self._steps += 1
            if distance <= self._distance_to_goal + _NO_RISE:
                self._falls += 1
        self._goal = decision.goal
        self._distance_to_goal = distance

    def findings(self) -> list[Finding]:
        """The results so far. A check that had nothing to go by is never ok."""
        findings = [self._inequality(), self._level()]
        if self._steps:
            detail = (
                f"The distance to the waypoint shrank in {self._falls} of the {self._steps} ticks on the way there."
            )
            findings.append(Finding("fall of V", self._falls >= _FALLING_SHARE * self._steps, detail))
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
        unchecked = self._why_unchecked()
        broken = self._broken
        ticks = self._ticks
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
        name = "H" if self._is_reciprocal else "ψ₁"
        least = self._least_level
        if unchecked := self._why_unchecked():
            return Finding(name, False, unchecked)
        if least == math.inf:
            return Finding(name, True, f"The drone never came within {_LEVEL_RANGE:g} m of a barrier.")
        course = "It never fell below 0" if least >= 0 else "It fell below 0, so the drone came on too fast or too near"
        return Finding(name, least >= 0, f"{course}; its least value, with the buffer, was {least:.3f}.")
