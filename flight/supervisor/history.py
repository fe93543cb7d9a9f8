"""Keeps what decides how a flight is said to have ended."""

from collections.abc import Mapping
from typing import NamedTuple

from msgspec.structs import replace

from cfsafe.flight.records import Event, Outcome, Phase
from cfsafe.flight.supervisor.table import EXPLANATIONS, FATAL, LIVE, Condition, Rule
from cfsafe.flight.vectors import Vec3

_LEAST_FLOWN = 0.5  # share of a path
_NOTICEABLE_JUMP = 0.01  # m
_UNHARMED = "completed", "waypoint_unreachable", "path_missed"


class Route(NamedTuple):
    """The waypoints as they will be flown."""

    waypoints: list[Vec3]
    warnings: list[str]
    is_whole: bool  # no waypoint had to be given up


def with_crash(outcome: Outcome, crash: str, reason: Condition) -> Outcome:
    """The outcome with this crash, if there was one. A crash is never a success, but an earlier cause stays."""
    if not crash:
        return outcome
    if outcome.end_reason in (*_UNHARMED, Condition.FLOOR_STRIKE, Condition.HARD_LANDING):
        return replace(outcome, completed=False, end_reason=reason.value, detail=EXPLANATIONS[reason], crash=crash)
    return replace(outcome, crash=crash)


class History:
    """What has happened in one drone's flight so far, from which its outcome follows."""

    def __init__(self, route: Route, piloted: bool) -> None:
        self.cause: Condition | None = None  # why the flight is being cut short
        self.crash = ""  # as a sentence
        self.fall = ""  # a crash too, though its end may not be felt
        self.warnings = list(route.warnings)
        self.body_warnings: list[str] = []
        self.is_whole = route.is_whole
        self.tracking_error: float | None = None  # m
        self.is_held_by_barrier = False  # on the newest tick that was filtered
        self.flown_share = 1.0  # of a figure or a trajectory
        self._is_piloted = piloted
        self._detail = ""  # of the cause
        self._mission_start: float | None = None
        self._mission_time: float | None = None
        self._mission_ticks = 0
        self._barrier_ticks = 0  # of those, in which a barrier changed the command

    def note(self, t: float, phase: Phase, rule: Rule, arrived_at: float | None) -> Condition | None:
        """Records a change of phase, and returns its condition if that is a fault."""
        if rule.then is Phase.MISSION and self._mission_start is None:
            self._mission_start = t
        pilot_is_done = self._is_piloted and rule.condition is Condition.INTERRUPTED
        if phase is Phase.MISSION and (rule.condition is Condition.PHASE_DONE or pilot_is_done):
            self.end_mission(t if arrived_at is None else arrived_at)
            return None
        return rule.condition if rule.condition in EXPLANATIONS else None

    def note_causes(
        self, t: float, phase: Phase, conditions: Mapping[Condition, str], fault: Condition | None
    ) -> list[Event]:
        """Takes in the conditions of a tick, and returns the events that tell of them. `fault` changes the phase."""
        fatal: tuple[Condition, ...] = FATAL if phase in LIVE else ()
        if phase is Phase.LANDED:  # the firmware takes up to a second to report a tumble at touch-down
            fatal = (Condition.TUMBLED,)
        # These two change no landing that has begun, but the pilot must hear of them before the next flight.
        late = (Condition.HEADING_WRONG, Condition.PROGRAM_FAILED) if phase in LIVE else (Condition.PROGRAM_FAILED,)
        events = []
        for cause in dict.fromkeys((*fatal, fault, *late)):
            if cause is None or cause not in conditions:
                continue
            is_new = self.blame(cause, conditions[cause])
            if is_new or (cause is fault and cause not in FATAL):
                events.append(Event(t, cause.value, conditions[cause] or EXPLANATIONS[cause]))
        return events

    def end_mission(self, t: float) -> None:
        self._mission_time = t - (self._mission_start or 0.0)

    def give_up(self, missed: list[str], jumped: float) -> None:
        """Records the waypoints that the buffer grew over in flight. The position has stepped by `jumped` metres."""
        why = "while the position was uncertain"
        if jumped > _NOTICEABLE_JUMP:
            why = f"after the position jumped by {jumped:.2f} m"
        self.warnings += [f"the waypoint {sentence}, as the buffer grew {why}" for sentence in missed]
        self.is_whole = self.is_whole and not missed

    def count(self, phase: Phase, by_barrier: bool) -> None:
        """Counts a filtered tick, for the share of the mission in which a barrier acted."""
        self.is_held_by_barrier = by_barrier
        if phase is Phase.MISSION:
            self._mission_ticks += 1
            if by_barrier:
                self._barrier_ticks += 1

    def blame(self, cause: Condition, detail: str = "") -> bool:
        """Offers a cause, and returns whether it now stands. The first does, unless one that outranks it follows."""
        if self.cause is not None and _rank(cause) >= _rank(self.cause):
            return False
        self.cause = cause
        self._detail = detail
        return True

    def outcome(self, error: str = "") -> Outcome:
        """How the flight has ended. `error` is one that the loop caught, which in a landing changes no phase."""
        if error:
            self.blame(Condition.ERROR, error)
        reason, detail = self._ending()
        outcome = Outcome(
            completed=reason == "completed",
            end_reason=reason,
            detail=detail,
            mission_start=self._mission_start,
            mission_time=self._mission_time,
            warnings=(*self.warnings, *self.body_warnings),
            barrier_share=self._barrier_ticks / self._mission_ticks if self._mission_ticks else None,
            tracking_error=self.tracking_error,
        )
        if self.cause is Condition.TUMBLED:
            return replace(outcome, crash=self.crash or "it tumbled")
        kind = Condition.FLOOR_STRIKE if self.cause is Condition.FLOOR_STRIKE else Condition.HARD_LANDING
        return with_crash(outcome, self.fall or self.crash, kind)

    def _ending(self) -> tuple[str, str]:
        """The `end_reason`, and the same for a person."""
        if self.cause is not None:
            return self.cause.value, ": ".join(filter(None, (EXPLANATIONS[self.cause], self._detail)))
        if self.flown_share < _LEAST_FLOWN:
            return "path_missed", f"the drone came near only {self.flown_share:.0%} of the path"
        if not self.is_whole:
            return "waypoint_unreachable", f"the nearest safe point was flown instead: {self.warnings[-1]}"
        return "completed", "the mission was flown and the drone has landed"


def _rank(cause: Condition) -> int:
    """The place of a cause, the gravest first. All that are neither fatal nor an error of ours share the last."""
    gravest = (*FATAL, Condition.ERROR)
    return gravest.index(cause) if cause in gravest else len(gravest)
