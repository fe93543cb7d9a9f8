"""The waypoints, and the nominal that may follow them."""

import math

from cfsafe.flight.control.hoclf import leading_state
from cfsafe.flight.control.yaw import YawSetpoint, mission_yaw
from cfsafe.flight.estimation.belief import Belief
from cfsafe.flight.modes.mode import FlightMode, faces, has_settled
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
    floor = True

    def __init__(self, state: FilterInput, navigator: Navigator, goal: Vec3, mission: MissionSettings) -> None:
        self._navigator, self.turn = navigator, mission_yaw(mission, 0)
        self._speed = self.speed_limit = min(mission.speed, _CLIMB_SPEED)
        self.goal = goal
        navigator.go_to(goal, state.t)

    def acceleration(self, state: FilterInput, belief: Belief, inputs: Inputs) -> Vec3:
        if has_settled(state, self._navigator.goal) and faces(belief, self.turn):
            self.report = Condition.PHASE_DONE
        elif self._navigator.is_stalled(state.t):
            self.report = Condition.STALLED
        return self._navigator.acceleration(state, self._speed)


class Holding(FlightMode):
    """Waits for the other drones where its own stage ended, and makes way for them meanwhile."""

    floor = True
    report: Condition | None = Condition.PHASE_DONE

    def __init__(self, state: FilterInput, navigator: Navigator, ended: FlightMode, scenario: Scenario) -> None:
        self._navigator, self.turn, self.goal = navigator, ended.turn and YawSetpoint(ended.turn.yaw), ended.goal
        self._speed = self.speed_limit = scenario.mission.speed
        self._patience, self._there_at = scenario.failsafe.stall_time, state.t
        navigator.go_to(ended.goal or leading_state(state, scenario.vehicle.modelled_lag)[0], state.t)
        navigator.traffic.restart(state.t, may_insist=False)

    def acceleration(self, state: FilterInput, belief: Belief, inputs: Inputs) -> Vec3:
        if self.goal is None or math.dist(state.position, self._navigator.goal) < _PASSED:
            self._there_at = state.t
        is_returning = 0.0 < state.t - self._there_at < self._patience
        self.report = None if is_returning else Condition.PHASE_DONE
        return self._navigator.acceleration(state, self._speed)


class Mission(FlightMode):
    """Flies legs in order. A leg is a point to reach, or a nominal to obey for its duration."""

    floor = True

    def __init__(self, navigator: Navigator, legs: list[Vec3 | Nominal], scenario: Scenario) -> None:
        self._navigator, self._legs, self._settings = navigator, legs, scenario.mission
        self._tracker = Tracker(scenario, navigator)
        self._speed = self.speed_limit = scenario.mission.speed
        self._index = -1
        self._score = next((leg.score for leg in legs if isinstance(leg, Nominal)), None)
        self._leg_began = 0.0
        self._leg_done, self._was_turned = True, False  # the latter by a nominal, whose heading then stays
        self._given_up: list[str] = []  # a sentence for each waypoint that the grown buffer came to cover
        self.arrived_at: float | None = None  # flight time since which it has been at its end

    @property
    def obeys_next(self) -> bool:
        return isinstance(self._legs[min(self._index + self._leg_done, len(self._legs) - 1)], Nominal)

    def acceleration(self, state: FilterInput, belief: Belief, inputs: Inputs) -> Vec3:
        if self._leg_done and self._index + 1 < len(self._legs):
            self._begin_next_leg(state)
        leg, is_last = self._legs[self._index], self._index + 1 == len(self._legs)
        turn = mission_yaw(self._settings, self._index + 1, state.velocity, state.acceleration or ZERO)
        self.turn = None if self._was_turned else turn
        if isinstance(leg, Nominal):
            acceleration = self._obey(leg, state, inputs)
        else:
            acceleration = self._reach(leg, is_last, state, belief)
        if self._leg_done and is_last and self.report is None:
            self.report = Condition.PHASE_DONE
        return acceleration

    def hand_in(self, history: History, belief: Belief) -> None:
        history.give_up(self._given_up, belief.jumped)
        if self._score is not None:
            history.tracking_error, history.flown_share = self._score.error, self._score.flown_share

    def _begin_next_leg(self, state: FilterInput) -> None:
        self._index += 1
        self._leg_began, self._leg_done, self.arrived_at = state.t, False, None
        leg = self._legs[self._index]
        self.goal = self.answer = None
        if not isinstance(leg, Nominal):
            self.goal = leg
            self._navigator.go_to(leg, state.t)

    def _obey(self, nominal: Nominal, state: FilterInput, inputs: Inputs) -> Vec3:
        elapsed = state.t - self._leg_began
        wanted = nominal.setpoint(elapsed, state, inputs)
        if wanted.yaw is not None or wanted.yaw_rate is not None:
            self.turn, self._was_turned = YawSetpoint(wanted.yaw, wanted.yaw_rate), True
        self.answer = nominal.answer
        if self.answer is not None and self.answer.failure:
            self.report = Condition.NOMINAL_FAILED
        elif elapsed >= nominal.duration:
            self._leg_done, self.arrived_at = True, inputs.t
        return self._tracker.acceleration(state, wanted)

    def _reach(self, point: Vec3, is_last: bool, state: FilterInput, belief: Belief) -> Vec3:
        distance = math.dist(state.position, self._navigator.goal)
        if distance >= ARRIVED:
            self.arrived_at = None
        elif self.arrived_at is None:
            self.arrived_at = state.t
        if is_last:
            self._leg_done = self.arrived_at is not None and state.t - self.arrived_at >= _DWELL
        else:
            self._leg_done = distance < _PASSED
            if isinstance(following := self._legs[self._index + 1], Nominal) and following.first_yaw is not None:
                self.turn = YawSetpoint(following.first_yaw)
                self._leg_done &= faces(belief, self.turn)
        self._leg_done &= self._settings.heading_deg == "path" or faces(belief, self.turn)
        if self._leg_done and self._navigator.goal_moved > ARRIVED:
            self._given_up.append(f"{list(point)} was missed by {self._navigator.goal_moved:.2f} m")
        if self._navigator.is_stalled(state.t):
            self.report = Condition.STALLED
        return self._navigator.acceleration(state, self._speed)
