"""One tick's decision: estimate, supervise, nominal, filter, convert."""

import math

from msgspec.structs import astuple

from flight.estimation.estimator import Estimator
from flight.guidance.external import Ask
from flight.guidance.landing import Settling
from flight.guidance.plan import Plan
from flight.guidance.stage import Stage
from flight.records import Command, Decision, Event, Filtering, Inputs, Phase, Situation, Status
from flight.safety.attitude import MOTORS_OFF, thrust_for, tilt_for, yaw_rate_for
from flight.safety.core import FilterCore
from flight.settings.scenario import Scenario
from flight.supervision.history import History
from flight.supervision.measures import measure
from flight.supervision.monitor import Monitor
from flight.supervision.supervisor import EXPLANATIONS, Condition, decide
from flight.vectors import GRAVITY, ZERO, Vec3, subtract

_SINKING = 0.95  # of hover thrust, when the controller itself is broken
_SETTLING = 3.0  # s of zero thrust afterwards
_SINKING_SPEED = 0.5  # m/s that this reaches at least, with a Crazyflie's drag


def _commanded_force(acceleration: Vec3, thrust_scale: float) -> Vec3:
    x, y, z = acceleration
    return x / thrust_scale, y / thrust_scale, (z + GRAVITY) / thrust_scale


class Controller:
    """A deterministic function of the inputs given so far, which is what makes replay exact."""

    def __init__(self, scenario: Scenario, ask: Ask | None = None) -> None:
        self.phase = Phase.ARMING
        self._scenario = scenario
        self._barriers = scenario.named_barriers()
        self._estimator = Estimator(scenario)
        self._monitor = Monitor(scenario, self._estimator)
        self._filter = FilterCore.for_scenario(scenario)
        self._plan = Plan(scenario, self._estimator, ask)
        self._stage: Stage = self._plan.first_stage
        self.history = History(self._plan.route, piloted=scenario.nominal.kind == "pilot")
        self._held_yaw = 0.0
        self._error = ""
        self._sinking: tuple[float, float] | None = None

    def step(self, inputs: Inputs) -> Decision:
        """Never raises: an error here lands the drone like any other."""
        try:
            decision = self._decide(inputs)
        except Exception as error:
            return self._sink(inputs, f"{type(error).__name__}: {error}")
        self._sinking = None
        return decision

    def assume_sent(self, decision: Decision) -> None:
        """Take it that this went to the drone instead of our own last decision, as in a what-if replay."""
        force = ZERO
        if decision.filtering is not None and decision.estimate is not None:
            force = _commanded_force(decision.filtering.filtered, decision.estimate.thrust_scale)
        self._estimator.response.command(force, decision.command.thrust / self._scenario.vehicle.mass)

    def _decide(self, inputs: Inputs) -> Decision:
        events: list[Event] = []
        self._estimator.update(inputs, events)
        state = self._estimator.situation(inputs, self._stage.floor)
        self._supervise(inputs, state, events)
        stage, estimate = self._stage, self._estimator.estimate(state)
        decision = Decision(self.phase, MOTORS_OFF, events=tuple(events))
        if self._estimator.seen > -math.inf:
            decision.estimate = estimate
            decision.h, decision.clearance, decision.nearest = measure(
                self._barriers, self._estimator.seen, estimate.position
            )
        if not self._estimator.airborne:
            self._held_yaw = estimate.yaw - self._estimator.heading.error

        wanted = stage.acceleration(state, inputs)
        if wanted is None:
            self._estimator.response.command(ZERO, 0.0)
            return decision
        estimate.thrust_scale = self._estimator.thrust_scale  # lift-off may just have set it
        nominal = subtract(wanted, state.disturbance)
        filtered, status = self._filter.apply(state, nominal, stage.speed_limit)
        by_barrier = self._filter.is_held_by_barrier(filtered, status)
        self.history.count(self.phase, by_barrier)
        if status is Status.INVALID_INPUT:
            raise ArithmeticError("the filter was given a state or a nominal that is not finite")
        decision.command = self._convert(filtered, estimate.yaw)
        decision.filtering = Filtering(
            *astuple(state), nominal=nominal, filtered=filtered, status=status, by_barrier=by_barrier
        )
        decision.goal, decision.answer = stage.goal, stage.answer
        if stage.goal is not None:
            decision.V = math.dist(estimate.position, stage.goal) ** 2
        return decision

    def _supervise(self, inputs: Inputs, state: Situation, events: list[Event]) -> None:
        conditions = self._monitor.observe(inputs)
        if self._stage.report is not None:
            conditions.add(self._stage.report)
        if self._error:
            conditions.add(Condition.ERROR)
        rule = decide(self.phase, conditions)
        if rule is None:
            return
        detail = self._stage.answer.failure if self._stage.answer else ""
        detail = inputs.error or self._error if rule.condition is Condition.ERROR else detail
        if rule.condition in EXPLANATIONS:
            events.append(Event(inputs.t, rule.condition.value, detail or EXPLANATIONS[rule.condition]))
        events.append(Event(inputs.t, "phase", rule.then.value))
        self.history.note(inputs.t, self.phase, rule, detail, self._plan.mission.arrived_at)
        self._stage = self._plan.stage(rule.then, state, inputs.t)
        self.phase, state.floor = rule.then, self._stage.floor
        if self.phase is Phase.LANDED:
            self._estimator.airborne = False

    def _convert(self, acceleration: Vec3, yaw: float) -> Command:
        estimator, vehicle = self._estimator, self._scenario.vehicle
        scale = estimator.thrust_scale
        roll, pitch = tilt_for(acceleration, yaw)
        thrust = thrust_for(acceleration, estimator.response.slope) / scale * vehicle.mass
        estimator.response.command(_commanded_force(acceleration, scale), thrust / vehicle.mass)
        yaw_rate = yaw_rate_for(yaw - estimator.heading.error, self._held_yaw)
        gain = vehicle.attitude_gain
        return Command(roll / gain, pitch / gain, yaw_rate, thrust)

    def _sink(self, inputs: Inputs, error: str) -> Decision:
        """With no working filter, the only command left is to level out and sink until one works again."""
        events = () if error == self._error else (Event(inputs.t, Condition.ERROR.value, error),)
        self._error = error
        self.history.blame(Condition.ERROR, error)
        if self._sinking is None:
            self._sinking = self._plan_sinking(inputs.t)
        until, thrust = self._sinking
        if inputs.requests.stop and self.phase is not Phase.STOPPED:
            self.phase, self._stage = Phase.STOPPED, Settling(inputs.t)
        elif inputs.t > until + _SETTLING:
            self.phase = Phase.DONE
        if inputs.t >= until or self.phase in (Phase.STOPPED, Phase.DONE):
            return Decision(self.phase, MOTORS_OFF, events=events)
        return Decision(self.phase, Command(0.0, 0.0, 0.0, thrust), events=events)

    def _plan_sinking(self, t: float) -> tuple[float, float]:
        """Until when to sink, and with what thrust. The estimate may be NaN; then the ceiling stands in."""
        estimator, arena = self._estimator, self._scenario.arena
        height = max(min(arena.max[2], estimator.position[2]) - arena.min[2], 0.0)
        scale = estimator.thrust_scale if math.isfinite(estimator.thrust_scale) else 1.0
        duration = height / _SINKING_SPEED + 2.0 if estimator.airborne else 0.0
        return t + duration, _SINKING * self._scenario.vehicle.mass * GRAVITY / scale
