"""One tick's decision: estimate, supervise, nominal, filter, convert."""

import math

from msgspec.structs import astuple

from flight.estimation.bodies import BodyTracker
from flight.estimation.estimator import Estimator
from flight.guidance.course import Course
from flight.guidance.external import Ask
from flight.records import Command, Decision, Event, Filtering, Inputs, Phase, Status
from flight.safety.attitude import MOTORS_OFF, thrust_for, tilt_for, yaw_rate_for
from flight.safety.core import FilterCore
from flight.safety.steady import SteadyFilter
from flight.settings.scenario import Scenario
from flight.supervision.measures import measure
from flight.supervision.monitor import Monitor, observe_drone
from flight.vectors import GRAVITY, ZERO, Vec3, subtract


def _commanded_force(acceleration: Vec3, thrust_scale: float) -> Vec3:
    x, y, z = acceleration
    return x / thrust_scale, y / thrust_scale, (z + GRAVITY) / thrust_scale


class Controller:
    """A deterministic function of the inputs given so far, which is what makes replay exact."""

    def __init__(self, scenario: Scenario, ask: Ask | None = None) -> None:
        self._scenario = scenario
        self._estimator, self._bodies = Estimator(scenario), BodyTracker(scenario)
        self._monitor = Monitor(scenario, self._estimator, self._bodies)
        self._filter = SteadyFilter(FilterCore.for_scenario(scenario))
        self._course = Course(scenario, self._estimator, ask)
        self.history = self._course.history

    @property
    def phase(self) -> Phase:
        return self._course.phase

    def step(self, inputs: Inputs) -> Decision:
        """Never raises: after an error here the drone comes down by the last resort."""
        events: list[Event] = []
        self._estimator.climb.update(inputs)
        try:
            decision = self._decide(inputs, events)
        except Exception as error:
            decision = self._fall_back(inputs, f"{type(error).__name__}: {error}", events)
        decision.events = tuple(events)
        return decision

    def assume_sent(self, decision: Decision) -> None:
        """Take it that this went to the drone instead of our own last decision, as in a what-if replay."""
        thrust = decision.command.thrust / self._scenario.vehicle.mass
        force = 0.0, 0.0, thrust
        if decision.filtering is not None and decision.estimate is not None:
            self._filter.last = decision.filtering.filtered
            force = _commanded_force(decision.filtering.filtered, decision.estimate.thrust_scale)
        self._estimator.response.command(force, thrust)

    def _decide(self, inputs: Inputs, events: list[Event]) -> Decision:
        estimator, course = self._estimator, self._course
        estimator.update(inputs, events)
        state = estimator.situation(inputs, course.stage.floor)
        state.bodies = self._bodies.update(inputs, state.t, events)
        if state.bodies:
            self.history.body_warnings = self._bodies.warnings
        course.supervise(inputs.t, state, self._monitor.observe(inputs, course.phase, self.history), events)

        stage, estimate = course.stage, estimator.estimate(state)
        decision = Decision(course.phase, MOTORS_OFF, forward=estimator.shareable, isolate=estimator.isolated)
        if estimator.seen > -math.inf:
            decision.estimate = estimate
            decision.h, decision.clearance, decision.nearest = measure(
                self._bodies.barriers, estimator.seen, estimate.position
            )
        wanted = stage.acceleration(state, inputs)
        if wanted is None:
            decision.command = self._unfiltered(inputs.t)
            return decision
        estimate.thrust_scale = estimator.observer.thrust_scale  # lift-off may just have set it
        nominal = subtract(wanted, state.disturbance)
        filtered, status, by_barrier = self._filter.apply(state, nominal, stage.speed_limit)
        if status is Status.INVALID_INPUT:
            raise ArithmeticError("the filter was given a state or a nominal that is not finite")
        self.history.count(course.phase, by_barrier)
        decision.command = self._convert(filtered, estimate.yaw)
        decision.filtering = Filtering(
            *astuple(state), nominal=nominal, filtered=filtered, status=status, by_barrier=by_barrier
        )
        decision.goal, decision.answer = stage.goal, stage.answer
        if stage.goal is not None:
            decision.V = math.dist(estimate.position, stage.goal) ** 2
        return decision

    def _convert(self, acceleration: Vec3, yaw: float) -> Command:
        estimator, vehicle = self._estimator, self._scenario.vehicle
        scale = estimator.observer.thrust_scale
        roll, pitch = tilt_for(acceleration, yaw)
        thrust = thrust_for(acceleration, estimator.response.slope) / scale * vehicle.mass
        estimator.response.command(_commanded_force(acceleration, scale), thrust / vehicle.mass)
        yaw_rate = 0.0 if estimator.is_blind else yaw_rate_for(yaw - estimator.heading.error, estimator.first_yaw)
        gain = vehicle.attitude_gain
        return Command(roll / gain, pitch / gain, yaw_rate, thrust)

    def _unfiltered(self, t: float) -> Command:
        """Motors off, or the last resort."""
        command = self._course.sinking.command(t) if self._course.sinking else MOTORS_OFF
        thrust = command.thrust / self._scenario.vehicle.mass
        self._estimator.response.command((0.0, 0.0, thrust) if thrust else ZERO, thrust)
        return command

    def _fall_back(self, inputs: Inputs, error: str, events: list[Event]) -> Decision:
        """Uses neither the estimate nor the filter, as either may be what is broken."""
        course = self._course
        course.give_up(inputs.t, error, events)
        course.supervise(inputs.t, None, observe_drone(inputs, self._scenario.failsafe), events)
        course.stage.watch(inputs)
        return Decision(self.phase, self._unfiltered(inputs.t))
