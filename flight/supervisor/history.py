"""Keeps what decides how a flight is said to have ended."""

from typing import NamedTuple

from msgspec.structs import replace

from cfsafe.flight.records import Outcome, Phase
from cfsafe.flight.supervisor.table import EXPLANATIONS, FATAL, Condition, Rule
from cfsafe.flight.vectors import Vec3

_LEAST_FLOWN = 0.5  # share of a path
_UNHARMED = "completed", "waypoint_unreachable", "path_missed"


class Route(NamedTuple):
    waypoints: list[Vec3]
    warnings: list[str]
    is_whole: bool  # no waypoint had to be given up


def with_crash(outcome: Outcome, crash: str, reason: Condition) -> Outcome:
    """A crash is never a success. An earlier cause stays the `end_reason`."""
    if not crash:
        return outcome
    if outcome.end_reason in (*_UNHARMED, Condition.FLOOR_STRIKE, Condition.HARD_LANDING):
        return replace(outcome, completed=False, end_reason=reason.value, detail=EXPLANATIONS[reason], crash=crash)
    return replace(outcome, crash=crash)


class History:
    def __init__(self, route: Route, piloted: bool) -> None:
        self.cause: Condition | None = None
        self.crash, self.warnings, self.is_whole = "", list(route.warnings), route.is_whole
        self.fall = ""  # a crash too, though its end may not be felt
        self.body_warnings: list[str] = []
        self.tracking_error: float | None = None
        self.flown_share = 1.0  # of a figure or a trajectory
        self._piloted, self._detail = piloted, ""
        self._mission_start: float | None = None
        self._mission_time: float | None = None
        self._mission_ticks = self._barrier_ticks = 0

    def note(self, t: float, phase: Phase, rule: Rule, arrived_at: float | None) -> Condition | None:
        """Record a change of phase. Return its condition if that is a fault."""
        if rule.then is Phase.MISSION and self._mission_start is None:
            self._mission_start = t
        pilot_is_done = self._piloted and rule.condition is Condition.INTERRUPTED
        if phase is Phase.MISSION and (rule.condition is Condition.PHASE_DONE or pilot_is_done):
            self.end_mission(t if arrived_at is None else arrived_at)
            return None
        return rule.condition if rule.condition in EXPLANATIONS else None

    def end_mission(self, t: float) -> None:
        self._mission_time = t - (self._mission_start or 0.0)

    def give_up(self, waypoints: list[str], jumped: float) -> None:
        """Waypoints that the buffer grew over in flight."""
        why = f"after the position jumped by {jumped:.2f} m" if jumped > 0.01 else "while the position was uncertain"
        self.warnings += [f"the waypoint {told}, as the buffer grew {why}" for told in waypoints]
        self.is_whole = self.is_whole and not waypoints

    def count(self, phase: Phase, by_barrier: bool) -> None:
        if phase is Phase.MISSION:
            self._mission_ticks += 1
            self._barrier_ticks += by_barrier

    def blame(self, cause: Condition, detail: str = "") -> bool:
        """The first cause stands, unless a fatal one or an error of ours follows. True if this one now does."""
        ranks = (*FATAL, Condition.ERROR)
        own, standing = (ranks.index(one) if one in ranks else len(ranks) for one in (cause, self.cause))
        if self.cause is not None and own >= standing:
            return False
        self.cause, self._detail = cause, detail
        return True

    def outcome(self, error: str = "") -> Outcome:
        """`error` is one that the loop caught; during the landing it changes no phase, but it must be told."""
        if error:
            self.blame(Condition.ERROR, error)
        reason, detail = "completed", "the mission was flown and the drone has landed"
        if self.cause is not None:
            reason, detail = self.cause.value, ": ".join(filter(None, (EXPLANATIONS[self.cause], self._detail)))
        elif self.flown_share < _LEAST_FLOWN:
            reason, detail = "path_missed", f"the drone came near only {self.flown_share:.0%} of the path"
        elif not self.is_whole:
            reason, detail = "waypoint_unreachable", f"the nearest safe point was flown instead: {self.warnings[-1]}"
        share = self._barrier_ticks / self._mission_ticks if self._mission_ticks else None
        times = self._mission_start, self._mission_time
        warnings = *self.warnings, *self.body_warnings
        outcome = Outcome(reason == "completed", reason, detail, *times, warnings, share, "", self.tracking_error)
        if self.cause is Condition.TUMBLED:
            return replace(outcome, crash=self.crash or "it tumbled")
        struck = self.cause is Condition.FLOOR_STRIKE
        return with_crash(
            outcome, self.fall or self.crash, Condition.FLOOR_STRIKE if struck else Condition.HARD_LANDING
        )
