"""One tick's decision: estimate, supervise, nominal, filter, convert."""

import math

from msgspec.structs import astuple

from cfsafe.flight.control.attitude import MOTORS_OFF, thrust_for, tilt_for
from cfsafe.flight.control.core import FilterCore
from cfsafe.flight.control.steady import SteadyFilter
from cfsafe.flight.control.yaw import YawController
from cfsafe.flight.estimation.belief import Belief
from cfsafe.flight.estimation.bodies import BodyTracker
from cfsafe.flight.estimation.estimator import Estimator
from cfsafe.flight.modes.manager import ModeManager
from cfsafe.flight.modes.user_nominal import ControllerCall
from cfsafe.flight.records import (
    Command,
    Decision,
    Estimate,
    Event,
    FilterInput,
    FilterRecord,
    Inputs,
    Neighbour,
    Phase,
    Status,
)
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.supervisor.broadcast import StateBroadcaster
from cfsafe.flight.supervisor.coordinator import ALONE, DroneProgress, FleetCommand
from cfsafe.flight.supervisor.measures import measure, measure_separation
from cfsafe.flight.supervisor.monitor import Monitor, observe_drone
from cfsafe.flight.supervisor.table import Condition
from cfsafe.flight.vectors import GRAVITY, Vec3, subtract


def _commanded_force(acceleration: Vec3, thrust_scale: float) -> Vec3:
    x, y, z = acceleration
    return x / thrust_scale, y / thrust_scale, (z + GRAVITY) / thrust_scale


class Controller:
    """A deterministic function of the inputs given so far, which is what makes replay exact."""

    def __init__(self, scenario: Scenario, ask: ControllerCall | None = None, name: str = "", rank: int = 0) -> None:
        """`name` and `rank` are its own among several drones."""
        self._scenario = scenario = scenario.without_truth()
        self._estimator, self._bodies = Estimator(scenario), BodyTracker(scenario)
        self._monitor = Monitor(scenario, self._bodies)
        self._belief = Belief()  # the newest
        self._observed: Inputs | None = None  # of this tick, like the next three
        self._fresh: Belief | None = None
        self._state: FilterInput | None = None
        self._events: list[Event] = []
        self._filter = SteadyFilter(FilterCore.for_scenario(scenario))
        self._course = ModeManager(scenario, ask, rank)
        self._likeness, self._neighbours = StateBroadcaster(scenario, name, rank), tuple[Neighbour, ...]()
        self._helm = YawController(scenario.vehicle.modelled_lag)
        self.history = self._course.history

    @property
    def phase(self) -> Phase:
        return self._course.phase

    @property
    def standing(self) -> DroneProgress:
        return DroneProgress(self.phase, self._course.stage.report is Condition.PHASE_DONE, self.history)

    def observe(self, inputs: Inputs, cue: FleetCommand) -> Neighbour:
        """The first half of a step among other drones. Returns what they are to know of this one."""
        self._observe(inputs, cue)
        stage, intent = self._course.stage, self._course.traffic.intent(self._belief.t)
        return self._likeness.of(inputs, self._belief, self._course.phase, self._state is None, *intent, stage.spot)

    def meet(self, neighbours: tuple[Neighbour, ...]) -> None:
        """A drone on the floor is not pushed along it."""
        self._neighbours = neighbours if self._belief.airborne else ()
        if self._state is not None:
            self._state.neighbours = self._neighbours

    def look_ahead(self, inputs: Inputs) -> tuple[FilterInput | None, bool]:
        """The state that the step with these inputs will act on, and whether it will ask the nominal."""
        self._observe(inputs)
        return self._state, self._course.stage.obeys_next

    def step(self, inputs: Inputs) -> Decision:
        """Never raises: after an error here the drone comes down by the last resort."""
        if inputs is not self._observed:
            self._observe(inputs)
        decision = None
        try:
            decision = None if self._state is None else self._decide(inputs, self._belief, self._state)
        except Exception as error:
            self._give_up(inputs, error)
        if decision is None:  # no filter, and no belief but one that this tick has made, as either may be broken
            self._course.stage.watch(inputs)
            decision = Decision(self.phase, self._unfiltered(inputs.t, self._fresh))
        if self._fresh is not None:
            decision.position_status = self._fresh.status
            decision.is_pose_measured = self._fresh.is_pose_measured
            decision.measurements = self._fresh.measurements
        decision.events, self._observed = tuple(self._events), None
        return decision

    def _observe(self, inputs: Inputs, cue: FleetCommand = ALONE) -> None:
        self._observed, self._fresh, self._state, self._events = inputs, None, None, []
        course, events, self._course.waits = self._course, self._events, cue.waits
        for note in inputs.requests.notes:
            events.append(Event(inputs.t, "guard", note))
        try:
            self._belief = self._fresh = belief = self._estimator.update(inputs, self.phase, events)
            state = self._situation(inputs, belief, events)
            conditions = self._monitor.observe(inputs, belief, course.phase, course.stage.way, self.history)
            course.supervise(inputs.t, state, belief, conditions | cue.conditions, events)
            self._state = state
        except Exception as error:
            self._give_up(inputs, error)

    def assume_sent(self, decision: Decision) -> None:
        """Take it that this went to the drone instead of our own last decision, as in a what-if replay."""
        thrust = decision.command.thrust / self._scenario.vehicle.mass
        force = 0.0, 0.0, thrust
        if decision.filtering is not None and decision.estimate is not None:
            self._filter.last = decision.filtering.filtered
            force = _commanded_force(decision.filtering.filtered, decision.estimate.thrust_scale)
        self._estimator.command(force, thrust)

    def _decide(self, inputs: Inputs, belief: Belief, state: FilterInput) -> Decision:
        course = self._course
        stage = course.stage
        decision = Decision(course.phase, MOTORS_OFF, forward=belief.shareable, isolate=belief.must_isolate)
        if belief.known_at is not None:
            decision.estimate = Estimate(
                belief.position, belief.velocity, belief.ahead[2], belief.disturbance, belief.yaw, belief.thrust_scale
            )
            decision.h, decision.clearance, decision.nearest = measure(
                self._bodies.barriers, belief.known_at, belief.position
            )
            if state.neighbours:
                measure_separation(decision, self._scenario.separation, state)
        wanted, speed_limit = course.steer(state, belief, inputs)
        if wanted is None:
            decision.command = self._unfiltered(inputs.t, belief)
            return decision
        nominal = subtract(wanted, state.disturbance)
        filtered, status, by_barrier = self._filter.apply(state, nominal, speed_limit, self._helm.rate)
        if status is Status.INVALID_INPUT:
            raise ArithmeticError("the filter was given a state or a nominal that is not finite")
        self.history.count(course.phase, by_barrier)
        decision.command = self._convert(filtered, belief, inputs.max_thrust)
        decision.filtering = FilterRecord(
            *astuple(state), nominal=nominal, filtered=filtered, status=status, by_barrier=by_barrier
        )
        decision.goal, decision.answer = stage.goal, stage.answer
        if stage.goal is not None:
            decision.V = math.dist(belief.position, stage.goal) ** 2
        return decision

    def _situation(self, inputs: Inputs, belief: Belief, events: list[Event]) -> FilterInput:
        max_thrust = max(belief.thrust_scale * inputs.max_thrust / self._scenario.vehicle.mass, 1.02 * GRAVITY)
        extra, floor = belief.extra_buffer * belief.airborne, self._course.stage.floor
        bodies = self._bodies.update(inputs, belief.t, events)
        if bodies:
            self.history.body_warnings = self._bodies.warnings
        return FilterInput(
            belief.t, *belief.ahead, belief.disturbance, max_thrust, extra, floor, bodies, self._neighbours
        )

    def _convert(self, acceleration: Vec3, belief: Belief, max_thrust: float) -> Command:
        vehicle, scale = self._scenario.vehicle, belief.thrust_scale
        yaw_rate, yaw = self._helm.steer(belief, self._course.stage.turn)
        roll, pitch = tilt_for(acceleration, yaw)
        thrust = min(vehicle.mass * thrust_for(acceleration, belief.slope) / scale, max_thrust)
        # From the newtons that are logged, so that a what-if replay rounds alike.
        self._estimator.command(_commanded_force(acceleration, scale), thrust / vehicle.mass)
        gain = vehicle.attitude_gain
        return Command((roll + belief.trim[0]) / gain, (pitch + belief.trim[1]) / gain, yaw_rate, thrust)

    def _unfiltered(self, t: float, belief: Belief | None) -> Command:
        """Motors off, or the last resort."""
        command = self._course.sinking.command(t, belief) if self._course.sinking else MOTORS_OFF
        thrust = command.thrust / self._scenario.vehicle.mass
        self._estimator.command((0.0, 0.0, thrust), thrust)
        return command

    def _give_up(self, inputs: Inputs, error: Exception) -> None:
        course, events = self._course, self._events
        course.give_up(inputs.t, self._belief, f"{type(error).__name__}: {error}", events)
        course.supervise(inputs.t, None, self._belief, observe_drone(inputs, self._scenario.failsafe), events)
