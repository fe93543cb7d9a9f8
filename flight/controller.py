"""Runs one drone's ticks, catches their errors, and puts each decision together for the log."""

import math
from typing import NamedTuple

from msgspec.structs import replace

from cfsafe.flight import tick
from cfsafe.flight.components import Components
from cfsafe.flight.control.attitude import commanded_force
from cfsafe.flight.estimation.belief import Belief
from cfsafe.flight.geometry.clearance import ClearanceMeter
from cfsafe.flight.modes.user_nominal import ControllerCall
from cfsafe.flight.records import Decision, Estimate, Event, FilterInput, Inputs, Neighbour, Phase
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.supervisor.broadcast import StateBroadcaster
from cfsafe.flight.supervisor.coordinator import ALONE, DroneProgress, FleetCommand
from cfsafe.flight.supervisor.monitor import observe_drone
from cfsafe.flight.supervisor.table import Condition


class _Observation(NamedTuple):
    """The result of a tick's first half."""

    inputs: Inputs
    belief: Belief | None  # None if the estimator has failed on this tick
    state: FilterInput | None  # None if any of that half has
    events: list[Event]


class Controller:
    """A deterministic function of the inputs given so far, which is what makes replay exact."""

    def __init__(self, scenario: Scenario, ask: ControllerCall | None = None, name: str = "", rank: int = 0) -> None:
        """`ask` calls the user's controller. `name` and `rank` are the drone's own among several."""
        self._scenario = scenario = scenario.without_truth()
        self._components = Components(scenario, ask, rank)
        self._modes = self._components.modes
        self._clearance = ClearanceMeter(scenario.barriers_as_seen({}), scenario.separation)
        self._broadcaster = StateBroadcaster(scenario, name, rank)
        self._neighbours: tuple[Neighbour, ...] = ()
        self._observation: _Observation | None = None  # of a tick that has been begun, and not finished
        self.history = self._modes.history

    @property
    def phase(self) -> Phase:
        return self._modes.phase

    @property
    def belief(self) -> Belief:
        """The estimator's newest."""
        return self._components.estimator.belief

    @property
    def progress(self) -> DroneProgress:
        return DroneProgress(self.phase, self._modes.output.report is Condition.PHASE_DONE, self.history)

    def step(self, inputs: Inputs) -> Decision:
        """One tick, or its second half if it has been begun. It never raises: after an error the drone lands blind."""
        observation = self._observation
        if observation is None or observation.inputs is not inputs:
            observation = self._observe(inputs, ALONE)
        self._observation = None
        decision = self._decide(observation)
        decision.events = tuple(observation.events)
        if observation.belief is not None:
            decision.position_status = observation.belief.status
            decision.is_pose_measured = observation.belief.is_pose_measured
            decision.measurements = observation.belief.measurements
        return decision

    def look_ahead(self, inputs: Inputs) -> tuple[FilterInput | None, bool]:
        """Begins a tick. Returns the state that it will act on, and whether it will ask the nominal controller."""
        self._observation = self._observe(inputs, ALONE)
        return self._observation.state, self._modes.mode.asks_nominal_next

    def broadcast(self, inputs: Inputs, fleet: FleetCommand) -> Neighbour:
        """Begins a tick among other drones. Returns what they are to know of this one."""
        self._observation = self._observe(inputs, fleet)
        belief = self._components.estimator.belief
        has_failed = self._observation.state is None
        return self._broadcaster.describe(inputs, belief, self.phase, has_failed, self._modes.intent(belief.t))

    def set_neighbours(self, neighbours: tuple[Neighbour, ...]) -> None:
        """Takes in what the other drones have broadcast. One on the floor ignores that, so as not to be pushed."""
        self._neighbours = neighbours if self._components.estimator.belief.airborne else ()

    def assume_sent(self, decision: Decision) -> None:
        """Goes on as if this had been sent in place of our own last decision, as a what-if replay needs."""
        thrust = decision.command.thrust / self._scenario.vehicle.mass
        force = 0.0, 0.0, thrust
        if decision.filtering is not None and decision.estimate is not None:
            self._components.safety_filter.assume_sent(decision.filtering.filtered)
            force = commanded_force(decision.filtering.filtered, decision.estimate.thrust_scale)
        self._components.estimator.command(force, thrust)

    def _observe(self, inputs: Inputs, fleet: FleetCommand) -> _Observation:
        events = [Event(inputs.t, "guard", note) for note in inputs.requests.notes]
        estimator = self._components.estimator
        belief_before = estimator.belief
        state = None
        try:
            state = tick.observe(self._components, inputs, self._neighbours, fleet, events)
        except Exception as error:
            self._give_up(inputs, error, events, fleet.must_wait)
        if state is not None and state.bodies:
            self.history.body_warnings = self._components.body_tracker.warnings
        return _Observation(inputs, None if estimator.belief is belief_before else estimator.belief, state, events)

    def _decide(self, observation: _Observation) -> Decision:
        inputs, belief, state, events = observation
        if belief is not None and state is not None:
            if state.neighbours is not self._neighbours:  # they have been heard of since the state was made
                state = replace(state, neighbours=self._neighbours)
            try:
                return self._act(inputs, belief, state)
            except Exception as error:
                self._give_up(inputs, error, events, must_wait=False)
        self._modes.update_without_estimate(inputs)
        return Decision(self.phase, self._components.unfiltered_command(inputs.t, belief))

    def _act(self, inputs: Inputs, belief: Belief, state: FilterInput) -> Decision:
        command, wanted, record = tick.act(self._components, inputs, belief, state)
        decision = Decision(self.phase, command, filtering=record, forward=belief.forward, isolate=belief.must_isolate)
        if belief.known_at is not None:
            decision.estimate = Estimate(
                position=belief.position,
                velocity=belief.velocity,
                acceleration=belief.predicted[2],
                disturbance=belief.disturbance,
                yaw=belief.yaw,
                thrust_scale=belief.thrust_scale,
            )
            followed = self._components.body_tracker.followed
            clearance = self._clearance.measure(belief.known_at, belief.position, followed, state)
            decision.clearance, decision.nearest, decision.h = clearance
        if record is not None:
            self.history.count(self.phase, record.by_barrier)
            decision.goal = wanted.goal
            decision.answer = wanted.answer
            decision.V = None if wanted.goal is None else math.dist(belief.position, wanted.goal) ** 2
        return decision

    def _give_up(self, inputs: Inputs, error: Exception, events: list[Event], must_wait: bool) -> None:
        """After an error of our own, only the conditions that need no estimate are still watched."""
        belief = self._components.estimator.belief
        self._modes.give_up(inputs.t, belief, f"{type(error).__name__}: {error}", events)
        conditions = observe_drone(inputs, self._scenario.failsafe)
        self._modes.supervise(inputs.t, None, belief, conditions, events, must_wait)
