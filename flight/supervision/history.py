"""Keeps what decides how a flight is said to have ended."""

from typing import NamedTuple

from flight.records import Outcome, Phase
from flight.supervision.supervisor import EXPLANATIONS, Condition, Rule
from flight.vectors import Vec3


class Route(NamedTuple):
    waypoints: list[Vec3]
    warnings: list[str]
    is_whole: bool  # no waypoint had to be given up


class History:
    def __init__(self, route: Route, piloted: bool) -> None:
        self._route, self._piloted = route, piloted
        self._cause: Condition | None = None
        self._detail = ""
        self._mission_start: float | None = None
        self._mission_time: float | None = None
        self._mission_ticks = self._barrier_ticks = 0

    def note(self, t: float, phase: Phase, rule: Rule, detail: str, arrived_at: float | None) -> None:
        """Record a change of phase. A later cause replaces an earlier one, as only worse ones fire later."""
        if rule.then is Phase.MISSION:
            self._mission_start = t
        pilot_is_done = self._piloted and rule.condition is Condition.INTERRUPTED
        if phase is Phase.MISSION and (rule.condition is Condition.PHASE_DONE or pilot_is_done):
            self._mission_time = (t if arrived_at is None else arrived_at) - (self._mission_start or 0.0)
        elif rule.condition in EXPLANATIONS:
            self.blame(rule.condition, detail)

    def count(self, phase: Phase, by_barrier: bool) -> None:
        if phase is Phase.MISSION:
            self._mission_ticks += 1
            self._barrier_ticks += by_barrier

    def blame(self, cause: Condition, detail: str) -> None:
        self._cause, self._detail = cause, detail

    def outcome(self, error: str = "") -> Outcome:
        """`error` is one that the loop caught; during the landing it changes no phase, but it must be told."""
        if error and self._cause is None:
            self.blame(Condition.ERROR, error)
        reason, detail = "completed", "the mission was flown and the drone has landed"
        if self._cause is not None:
            reason, detail = (
                self._cause.value,
                ": ".join(filter(None, (EXPLANATIONS[self._cause], self._detail))),
            )
        elif not self._route.is_whole:
            reason, detail = (
                "waypoint_unreachable",
                "a waypoint was not safe, so the nearest safe point was flown",
            )
        warnings = tuple(self._route.warnings)
        share = self._barrier_ticks / self._mission_ticks if self._mission_ticks else None
        return Outcome(reason == "completed", reason, detail, self._mission_start, self._mission_time, warnings, share)
