"""The modes of a mission: the climb to the first waypoint, the waypoints, and the nominal that may follow them."""

import math

from cfsafe.flight.control.tracking import leading_state
from cfsafe.flight.control.yaw import YawSetpoint, mission_yaw
from cfsafe.flight.estimation.belief import Belief
from cfsafe.flight.modes.mode import FlightMode, ModeOutput, faces, has_settled
from cfsafe.flight.modes.nominals import Nominal
from cfsafe.flight.planning.navigator import Navigator
from cfsafe.flight.planning.route import ARRIVED
from cfsafe.flight.planning.tracker import Tracker
from cfsafe.flight.records import FilterInput, Inputs
from cfsafe.flight.settings.control import MissionSettings
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.supervisor.history import History
from cfsafe.flight.supervisor.table import Condition
from cfsafe.flight.vectors import ZERO, Vec3

_PASSED = 0.1  # m from a waypoint that is not the last
_DWELL = 0.3  # s at the last one
_CLIMB_SPEED = 1.0  # m/s


class Climbing(FlightMode):
    """Flies to the first waypoint, and turns to its heading."""

    has_floor_barrier = True

    def __init__(self, state: FilterInput, navigator: Navigator, goal: Vec3, mission: MissionSettings) -> None:
        self._navigator = navigator
        self._goal = goal
        self._yaw = mission_yaw(mission, 0)
        self._speed = min(mission.speed, _CLIMB_SPEED)
        navigator.go_to(goal, state.t)

    def update(self, state: FilterInput, belief: Belief, inputs: Inputs) -> ModeOutput:
        report = None
        if has_settled(state, self._navigator.goal) and faces(belief, self._yaw):
            report = Condition.PHASE_DONE
        elif self._navigator.is_stalled(state.t):
            report = Condition.STALLED
        acceleration = self._navigator.acceleration(state, self._speed)
        return ModeOutput(acceleration, self._yaw, speed_limit=self._speed, report=report, goal=self._goal)


class Holding(FlightMode):
    """Waits for the other drones where its own phase ended, and makes way for them meanwhile."""

    has_floor_barrier = True

    def __init__(self, state: FilterInput, navigator: Navigator, last: ModeOutput, scenario: Scenario) -> None:
        """`last` is the last output of the mode that has ended."""
        self._navigator = navigator
        self._goal = last.goal
        self._yaw = None if last.yaw is None else YawSetpoint(last.yaw.yaw)
        self._speed = scenario.mission.speed
        self._patience = scenario.failsafe.stall_time
        self._at_goal_at = state.t
        navigator.go_to(last.goal or leading_state(state, scenario.vehicle.modelled_lag)[0], state.t)
        navigator.traffic.restart(state.t, may_claim_priority=False)

    def update(self, state: FilterInput, belief: Belief, inputs: Inputs) -> ModeOutput:
        if self._goal is None or math.dist(state.position, self._navigator.goal) < _PASSED:
            self._at_goal_at = state.t
        is_returning = 0.0 < state.t - self._at_goal_at < self._patience
        return ModeOutput(
            self._navigator.acceleration(state, self._speed),
            self._yaw,
            speed_limit=self._speed,
            report=None if is_returning else Condition.PHASE_DONE,
            goal=self._goal,
        )


class Mission(FlightMode):
    """Flies legs in order. A leg is a point to reach, or a nominal controller to obey for its duration."""

    has_floor_barrier = True

    def __init__(self, navigator: Navigator, legs: list[Vec3 | Nominal], scenario: Scenario) -> None:
        self.arrived_at: float | None = None  # flight time since which it has been at the end of its leg
        self._navigator = navigator
        self._tracker = Tracker(scenario, navigator)
        self._settings = scenario.mission
        self._legs = legs
        self._index = -1  # of the leg that is being flown
        self._leg_began = 0.0
        self._is_leg_done = True
        self._was_turned_by_nominal = False  # the heading that it has left then stays
        self._missed: list[str] = []  # a sentence for each waypoint that the grown buffer came to cover

    @property
    def asks_nominal_next(self) -> bool:
        return isinstance(self._legs[self._next_index], Nominal)

    @property
    def _is_last_leg(self) -> bool:
        return self._index + 1 == len(self._legs)

    @property
    def _next_index(self) -> int:
        return self._index + 1 if self._is_leg_done and not self._is_last_leg else self._index

    def update(self, state: FilterInput, belief: Belief, inputs: Inputs) -> ModeOutput:
        if self._next_index != self._index:
            self._begin_next_leg(state)
        yaw = None
        if not self._was_turned_by_nominal:
            yaw = mission_yaw(self._settings, self._index + 1, state.velocity, state.acceleration or ZERO)
        leg = self._legs[self._index]
        if isinstance(leg, Nominal):
            return self._obey(leg, yaw, state, inputs)
        return self._fly_to(leg, yaw, state, belief)

    def note_results(self, history: History, belief: Belief) -> None:
        """Writes into the history how well the mission was flown, once it has ended."""
        history.give_up(self._missed, belief.jumped)
        for leg in self._legs:
            if isinstance(leg, Nominal) and leg.score is not None:
                history.tracking_error = leg.score.error
                history.flown_share = leg.score.flown_share

    def _begin_next_leg(self, state: FilterInput) -> None:
        self._index += 1
        self._leg_began = state.t
        self._is_leg_done = False
        self.arrived_at = None
        leg = self._legs[self._index]
        if not isinstance(leg, Nominal):
            self._navigator.go_to(leg, state.t)

    def _report(self, failure: Condition | None) -> Condition | None:
        return failure or (Condition.PHASE_DONE if self._is_leg_done and self._is_last_leg else None)

    def _obey(self, nominal: Nominal, yaw: YawSetpoint | None, state: FilterInput, inputs: Inputs) -> ModeOutput:
        elapsed = state.t - self._leg_began
        wanted = nominal.setpoint(elapsed, state, inputs)
        if wanted.yaw is not None or wanted.yaw_rate is not None:
            yaw = YawSetpoint(wanted.yaw, wanted.yaw_rate)
            self._was_turned_by_nominal = True
        has_failed = nominal.answer is not None and bool(nominal.answer.failure)
        if not has_failed and elapsed >= nominal.duration:
            self._is_leg_done = True
            self.arrived_at = inputs.t
        return ModeOutput(
            self._tracker.acceleration(state, wanted),
            yaw,
            speed_limit=self._settings.speed,
            report=self._report(Condition.NOMINAL_FAILED if has_failed else None),
            detail=nominal.answer.failure if nominal.answer else "",
            answer=nominal.answer,
        )

    def _fly_to(self, point: Vec3, yaw: YawSetpoint | None, state: FilterInput, belief: Belief) -> ModeOutput:
        navigator = self._navigator
        distance = math.dist(state.position, navigator.goal)
        if distance >= ARRIVED:
            self.arrived_at = None
        elif self.arrived_at is None:
            self.arrived_at = state.t

        must_face = self._settings.heading_deg != "path"
        if self._is_last_leg:
            is_there = self.arrived_at is not None and state.t - self.arrived_at >= _DWELL
        else:
            is_there = distance < _PASSED
            following = self._legs[self._index + 1]
            if isinstance(following, Nominal) and following.first_yaw is not None:
                yaw = YawSetpoint(following.first_yaw)
                must_face = True
        self._is_leg_done = is_there and (faces(belief, yaw) or not must_face)
        if self._is_leg_done and navigator.goal_moved > ARRIVED:
            self._missed.append(f"{list(point)} was missed by {navigator.goal_moved:.2f} m")

        report = self._report(Condition.STALLED if navigator.is_stalled(state.t) else None)
        acceleration = navigator.acceleration(state, self._settings.speed)
        return ModeOutput(acceleration, yaw, speed_limit=self._settings.speed, report=report, goal=point)
