"""The waypoints, and the nominal that may follow them."""

import math

from flight.errors import InputError
from flight.estimation.belief import Belief
from flight.guidance.nominals.built_in import Nominal
from flight.guidance.nominals.navigator import Navigator, standoff
from flight.guidance.routes.free_space import FreeSpace
from flight.guidance.stages.cautions import cautions
from flight.guidance.stages.stage import ARRIVED, Stage, has_settled
from flight.records import Inputs, Situation
from flight.settings.scenario import Scenario
from flight.supervision.history import Route
from flight.supervision.supervisor import Condition
from flight.vectors import Vec3, limited

_PASSED = 0.1  # m from a waypoint that is not the last
_DWELL = 0.3  # s at the last one
_MOST_WANTED = 8.0  # m/s², of a nominal that is not ours
_CLIMB_SPEED = 1.0  # m/s


def plan_route(scenario: Scenario, space: FreeSpace) -> Route:
    """The waypoints, each moved to the nearest safe point if it is not safe."""
    waypoints, warnings, is_whole = [], cautions(scenario), True
    previous = scenario.mission.start
    for index, wanted in enumerate(scenario.mission.waypoints):
        point = space.nearest_free(wanted, standoff(scenario), previous) if scenario.filter.enabled else wanted
        if point is None:
            raise InputError(f"mission.waypoints[{index}]: the arena has no safe point to fly to")
        if (moved := math.dist(point, wanted)) > 1e-6:
            clearance, name = min((value, name) for name, value in scenario.clearances_at(wanted).items())
            where = "too near an obstacle or the floor"
            if clearance <= 0:
                where = "outside the arena" if name == "arena" else f"inside {name}"
            nearest = [round(value, 3) for value in point]
            warnings.append(f"mission.waypoints[{index}] is {where}; the nearest safe point is {nearest}")
            is_whole = is_whole and clearance > 0 and moved <= ARRIVED
        waypoints.append(previous := point)
    return Route(waypoints, warnings, is_whole)


class Climbing(Stage):
    floor = True

    def __init__(self, state: Situation, navigator: Navigator, goal: Vec3, speed: float) -> None:
        self._navigator = navigator
        self._speed = self.speed_limit = min(speed, _CLIMB_SPEED)
        self.goal = goal
        navigator.go_to(goal, state.t)

    def acceleration(self, state: Situation, belief: Belief, inputs: Inputs) -> Vec3:
        if has_settled(state, self._navigator.goal):
            self.report = Condition.PHASE_DONE
        elif self._navigator.is_stalled(state.t):
            self.report = Condition.STALLED
        return self._navigator.acceleration(state, self._speed)


class Mission(Stage):
    """Flies legs in order. A leg is a point to reach, or a nominal to obey for its duration."""

    floor = True

    def __init__(self, navigator: Navigator, legs: list[Vec3 | Nominal], speed: float) -> None:
        self._navigator, self._legs = navigator, legs
        self._speed = self.speed_limit = speed
        self._index = -1
        self.score = next((leg.score for leg in legs if isinstance(leg, Nominal)), None)
        self._leg_began = 0.0
        self._leg_done = True
        self.given_up: list[str] = []  # a sentence for each waypoint that the grown buffer came to cover
        self.arrived_at: float | None = None  # flight time since which it has been at its end

    def acceleration(self, state: Situation, belief: Belief, inputs: Inputs) -> Vec3:
        if self._leg_done and self._index + 1 < len(self._legs):
            self._begin_next_leg(state)
        leg, is_last = self._legs[self._index], self._index + 1 == len(self._legs)
        if isinstance(leg, Nominal):
            acceleration = self._obey(leg, state, inputs)
        else:
            acceleration = self._reach(leg, is_last, state, inputs)
        if self._leg_done and is_last and self.report is None:
            self.report = Condition.PHASE_DONE
        return acceleration

    def _begin_next_leg(self, state: Situation) -> None:
        self._index += 1
        self._leg_began, self._leg_done, self.arrived_at = state.t, False, None
        leg = self._legs[self._index]
        self.goal = self.answer = None
        if not isinstance(leg, Nominal):
            self.goal = leg
            self._navigator.go_to(leg, state.t)

    def _obey(self, nominal: Nominal, state: Situation, inputs: Inputs) -> Vec3:
        elapsed = state.t - self._leg_began
        acceleration = nominal.acceleration(elapsed, state, inputs)
        self.answer = nominal.answer
        if self.answer is not None and self.answer.failure:
            self.report = Condition.NOMINAL_FAILED
        elif elapsed >= nominal.duration:
            self._leg_done, self.arrived_at = True, inputs.t
        return limited(acceleration, _MOST_WANTED)

    def _reach(self, point: Vec3, is_last: bool, state: Situation, inputs: Inputs) -> Vec3:
        distance = math.dist(state.position, self._navigator.goal)
        if distance >= ARRIVED:
            self.arrived_at = None
        elif self.arrived_at is None:
            self.arrived_at = state.t
        if is_last:
            self._leg_done = self.arrived_at is not None and state.t - self.arrived_at >= _DWELL
        else:
            self._leg_done = distance < _PASSED
        if self._leg_done and self._navigator.goal_moved > ARRIVED:
            self.given_up.append(f"{list(point)} was missed by {self._navigator.goal_moved:.2f} m")
        if self._navigator.is_stalled(state.t):
            self.report = Condition.STALLED
        return self._navigator.acceleration(state, self._speed)
