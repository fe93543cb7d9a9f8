"""Takes a flight from phase to phase, as the supervisor's table says, and runs the mode of each."""

from msgspec.structs import replace

from cfsafe.flight.control.position_steps import before_steps, has_stepped
from cfsafe.flight.control.tracking import match_velocity
from cfsafe.flight.estimation.belief import Belief
from cfsafe.flight.modes.blind_landing import BlindLanding
from cfsafe.flight.modes.factory import ModeFactory
from cfsafe.flight.modes.mode import IDLE, FlightMode, ModeOutput
from cfsafe.flight.modes.takeoff import Arming
from cfsafe.flight.modes.user_nominal import ControllerCall
from cfsafe.flight.planning.evasion import EVASION_SPEED, Evasion
from cfsafe.flight.records import Event, FilterInput, Inputs, Phase
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.supervisor.broadcast import Intent
from cfsafe.flight.supervisor.history import History
from cfsafe.flight.supervisor.table import LIVE, WORKING, Condition, decide, true_cause
from cfsafe.flight.vectors import ZERO

_NEEDING_POSITION = WORKING | {Phase.BRAKING, Phase.CLEARING}
_SINKING_SPEED = 0.1  # m/s
_WAITING_HEIGHT = 1.2  # m, above which a drone without a position does not wait
_LOW_WAITING_HEIGHT = 0.6  # m, in its place while the extra buffer is wide
_WIDE_BUFFER = 0.55  # m, nearly the widest that the estimator asks for
_HARMLESS_DROP = 0.1  # m


def _state_to_steer_by(state: FilterInput, phase: Phase) -> FilterInput:
    """A mission goes by what the source now says, and a landing by the position from before any step of it."""
    return before_steps(state) if phase not in WORKING and has_stepped(state) else state


class ModeManager:
    """The phase of one drone's flight, its mode, and its history."""

    def __init__(self, scenario: Scenario, user_controller: ControllerCall | None, rank: int) -> None:
        self._scenario = scenario
        self._factory = ModeFactory(scenario, user_controller, rank)
        self._evasion = Evasion(scenario, self._factory.navigator.space)
        self._getting_lower: FlightMode | None = None  # runs beside the mode while the position is missing high up
        self.phase = Phase.ARMING
        self.mode: FlightMode = Arming(0.0)
        self.output = IDLE  # the mode's newest
        self.blind_landing: BlindLanding | None = None  # it commands the drone directly, in the phase `sinking`
        self.history = History(self._factory.route, piloted=scenario.nominal.kind == "pilot")

    @property
    def has_floor_barrier(self) -> bool:
        return self.mode.has_floor_barrier

    def intent(self, t: float) -> Intent:
        """Where the drone is going, for the other drones."""
        return Intent(*self._factory.navigator.traffic.intent(t), self.mode.landing_site)

    def supervise(
        self,
        t: float,
        state: FilterInput | None,
        belief: Belief,
        observed: dict[Condition, str],
        events: list[Event],
        must_wait: bool,
    ) -> None:
        """Changes the phase if a rule says so, and notes the cause.

        `observed` are the conditions that hold, each with its detail. A drone that `must_wait` for the others stays in
        its phase once that is done.
        """
        is_waiting = must_wait and self.output.report is Condition.PHASE_DONE
        if is_waiting and state is not None:
            self.mode = self._factory.waiting_after(self.mode, self.output, state)
        conditions = observed if is_waiting else observed | self._reported()
        if not conditions:
            return

        rule = decide(self.phase, conditions.keys())
        fault = None
        if rule is not None:
            rule = rule._replace(condition=true_cause(rule.condition, conditions.keys()))
            fault = self.history.note(t, self.phase, rule, self._factory.mission.arrived_at)
        events += self.history.note_causes(t, self.phase, conditions, fault)
        if rule is None:
            return
        is_aloft = self.phase in LIVE and belief.airborne and belief.height > _HARMLESS_DROP + belief.extra_buffer
        if is_aloft and rule.condition in (Condition.EMERGENCY_STOP, Condition.LOCKED):
            self.history.fall = f"its motors stopped {belief.height:.1f} m above the floor"
        self._enter(rule.then, t, state, belief, events)

    def update(self, state: FilterInput, belief: Belief, inputs: Inputs) -> ModeOutput:
        """One tick of the mode. While its position is missing the drone waits, rather than fly on by dead reckoning."""
        if state.floor != self.has_floor_barrier:  # the mode has changed on this tick
            state = replace(state, floor=self.has_floor_barrier)
        state = _state_to_steer_by(state, self.phase)
        self.output = self.mode.update(state, belief, inputs)
        if belief.is_blind and self.phase in _NEEDING_POSITION:
            return self._wait_for_position(state, belief, inputs)
        self._getting_lower = None
        if self.has_floor_barrier and (evading := self._evasion.acceleration(state)) is not None:
            return replace(self.output, acceleration=evading, speed_limit=EVASION_SPEED)
        return self.output

    def update_without_estimate(self, inputs: Inputs) -> None:
        """One tick after an error, when the mode steers nothing."""
        self.output = self.mode.update_without_estimate(inputs)

    def give_up(self, t: float, belief: Belief, error: str, events: list[Event]) -> None:
        """Ends all steering, after an error of our own."""
        if self.history.blame(Condition.ERROR, error):
            events.append(Event(t, Condition.ERROR.value, error))
        if self.phase in (Phase.ARMING, Phase.WAITING):
            self._enter(Phase.LANDED, t, None, belief, events)
        elif self.phase in LIVE and self.phase is not Phase.SINKING:
            self._enter(Phase.SINKING, t, None, belief, events)

    def _reported(self) -> dict[Condition, str]:
        """The condition that the mode has reported, if any, with its detail."""
        if self.blind_landing is not None and self.blind_landing.is_done:
            return {Condition.PHASE_DONE: ""}
        if self.output.report is None:
            return {}
        if self.output.report is Condition.HELD_UP:
            # If a barrier stops the descent, another site is sought. Otherwise the drone may stand on something.
            return {Condition.PATH_BLOCKED if self.history.is_held_by_barrier else Condition.FLOOR_NEAR: ""}
        return {self.output.report: self.output.detail}

    def _wait_for_position(self, state: FilterInput, belief: Belief, inputs: Inputs) -> ModeOutput:
        """The drone stops. From high up it already starts down, as its drift grows with the square of the time."""
        if belief.height > (_LOW_WAITING_HEIGHT if belief.extra_buffer > _WIDE_BUFFER else _WAITING_HEIGHT):
            if self._getting_lower is None:
                self._getting_lower = self._factory.make(Phase.RETREATING, state, belief, inputs.t)
            lower = self._getting_lower.update(state, belief, inputs)
            return replace(lower, yaw=self.output.yaw, goal=self.output.goal, answer=self.output.answer)
        self._getting_lower = None
        stopping = match_velocity(state, ZERO, self._scenario.vehicle.modelled_lag)
        is_sinking = state.velocity[2] < -_SINKING_SPEED  # else the floor's growing buffer would lift it
        return replace(self.output, acceleration=stopping, drops_floor_barrier=not is_sinking)

    def _enter(self, phase: Phase, t: float, state: FilterInput | None, belief: Belief, events: list[Event]) -> None:
        mode = self._factory.make(phase, state and _state_to_steer_by(state, phase), belief, t)
        events.append(Event(t, "phase", phase.value))
        if self.phase is Phase.MISSION:
            self._factory.mission.note_results(self.history, belief)
        self.phase = phase
        self.mode = mode
        self.output = IDLE
        self.blind_landing = BlindLanding(self._scenario, belief, t) if phase is Phase.SINKING else None
