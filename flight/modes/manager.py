"""Takes a flight from phase to phase, as the supervisor's table says, and keeps its history."""

from cfsafe.flight.estimation.belief import Belief
from cfsafe.flight.modes.blind_landing import BlindLanding
from cfsafe.flight.modes.factory import ModeFactory
from cfsafe.flight.modes.mode import FlightMode
from cfsafe.flight.modes.takeoff import Arming
from cfsafe.flight.modes.user_nominal import ControllerCall
from cfsafe.flight.planning.tracker import match_velocity
from cfsafe.flight.records import Event, FilterInput, Inputs, Phase
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.supervisor.history import History
from cfsafe.flight.supervisor.table import EXPLANATIONS, FATAL, LIVE, WORKING, Condition, decide, true_cause
from cfsafe.flight.vectors import ZERO, Vec3

_SINKING = 0.1  # m/s
_WAITING_HEIGHT = 1.2  # m
_LOW_WAITING_HEIGHT = 0.6  # m, in its place while the extra buffer is wide
_WIDE_BUFFER = 0.55  # m, nearly the widest that the estimator asks for
_HARMLESS_DROP = 0.1  # m
_NEEDING_POSITION = WORKING | {Phase.BRAKING, Phase.CLEARING}


class ModeManager:
    def __init__(self, scenario: Scenario, ask: ControllerCall | None, rank: int) -> None:
        self._scenario, self._plan = scenario, ModeFactory(scenario, ask, rank)
        self.traffic, self.waits = self._plan.traffic, False  # the latter for other drones, at the end of its phase
        self.phase = Phase.ARMING
        self.stage: FlightMode = Arming(0.0)
        self.sinking: BlindLanding | None = None
        self._retreat: FlightMode | None = None
        self.history = History(self._plan.route, piloted=scenario.nominal.kind == "pilot")

    def supervise(
        self, t: float, state: FilterInput | None, belief: Belief, conditions: dict[Condition, str], events: list[Event]
    ) -> None:
        """`conditions` are those that hold, each with its detail, if any."""
        if self.waits and self.stage.report is Condition.PHASE_DONE:
            self.stage = self.stage if state is None else self._plan.holding(self.stage, state)
        elif self.stage.report is not None:
            conditions[self.stage.report] = self.stage.answer.failure if self.stage.answer else ""
        if self.sinking is not None and self.sinking.is_done:
            conditions[Condition.PHASE_DONE] = ""
        if not conditions:
            return
        rule = decide(self.phase, conditions.keys())
        if rule is not None:
            rule = rule._replace(condition=true_cause(rule.condition, conditions.keys()))
        told = None if rule is None else self.history.note(t, self.phase, rule, self._plan.mission.arrived_at)
        # The firmware takes up to a second to report a tumble, so one at touch-down arrives after it.
        late = (Condition.TUMBLED,) if self.phase is Phase.LANDED else ()
        for cause in (*FATAL, told) if self.phase in LIVE else (*late, told):
            if cause in conditions and (self.history.blame(cause, conditions[cause]) or cause not in FATAL):
                events.append(Event(t, cause.value, conditions[cause] or EXPLANATIONS[cause]))
        # No landing is changed for it, but the pilot must hear of it before the next flight.
        if Condition.HEADING_WRONG in conditions and self.phase in LIVE and self.history.blame(Condition.HEADING_WRONG):
            events.append(Event(t, Condition.HEADING_WRONG.value, EXPLANATIONS[Condition.HEADING_WRONG]))
        if (failure := conditions.get(Condition.PROGRAM_FAILED)) and self.history.blame(
            Condition.PROGRAM_FAILED, failure
        ):
            events.append(Event(t, Condition.PROGRAM_FAILED.value, failure))
        if rule is not None:
            is_aloft = self.phase in LIVE and belief.airborne and belief.height > _HARMLESS_DROP + belief.extra_buffer
            if is_aloft and rule.condition in (Condition.EMERGENCY_STOP, Condition.LOCKED):
                self.history.fall = f"its motors stopped {belief.height:.1f} m above the floor"
            self._enter(rule.then, t, state, belief, events)

    def steer(self, state: FilterInput, belief: Belief, inputs: Inputs) -> tuple[Vec3 | None, float | None]:
        """The acceleration that is wanted, and the speed limit.

        While its position is missed the drone waits, rather than fly on by dead reckoning. From high up it already
        starts down, as its drift grows with the square of the time that it is blind.
        """
        wanted = self.stage.acceleration(state, belief, inputs)
        is_waiting = belief.is_blind and self.phase in _NEEDING_POSITION
        waiting_height = _LOW_WAITING_HEIGHT if belief.extra_buffer > _WIDE_BUFFER else _WAITING_HEIGHT
        if is_waiting and belief.height > waiting_height:
            self._retreat = self._retreat or self._plan.stage(Phase.RETREATING, state, belief, inputs.t)
            return self._retreat.acceleration(state, belief, inputs), None
        self._retreat = None
        if not is_waiting:
            return wanted, self.stage.speed_limit
        state.floor &= state.velocity[2] < -_SINKING  # else the floor's growing buffer would lift it
        return match_velocity(state, ZERO, self._scenario.vehicle.modelled_lag), self.stage.speed_limit

    def give_up(self, t: float, belief: Belief, error: str, events: list[Event]) -> None:
        """After an error of our own nothing is steered any more."""
        if self.history.blame(Condition.ERROR, error):
            events.append(Event(t, Condition.ERROR.value, error))
        if self.phase in LIVE and self.phase is not Phase.SINKING:
            self._enter(
                Phase.LANDED if self.phase in (Phase.ARMING, Phase.WAITING) else Phase.SINKING, t, None, belief, events
            )

    def _enter(self, phase: Phase, t: float, state: FilterInput | None, belief: Belief, events: list[Event]) -> None:
        stage = self._plan.stage(phase, state, belief, t)
        events.append(Event(t, "phase", phase.value))
        if self.phase is Phase.MISSION:
            self._plan.mission.hand_in(self.history, belief)
        self.phase, self.stage = phase, stage
        self.sinking = BlindLanding(self._scenario, belief, t) if phase is Phase.SINKING else None
        if state is not None:
            state.floor = stage.floor
