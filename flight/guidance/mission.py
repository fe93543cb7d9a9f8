"""The waypoints, and the nominal that may follow them."""

import math

from flight.errors import InputError
from flight.guidance.free_space import FreeSpace
from flight.guidance.navigator import Navigator
from flight.guidance.nominals import Nominal
from flight.guidance.stage import ARRIVED, Stage, has_settled
from flight.records import Inputs, Situation
from flight.settings.scenario import Scenario
from flight.supervision.history import Route
from flight.supervision.supervisor import Condition
from flight.vectors import ZERO, Vec3, add, limited

_PASSED = 0.1  # m from a waypoint that is not the last
_DWELL = 0.3  # s at the last one
_MOST_WANTED = 8.0  # m/s², of a nominal that is not ours
_MOST_JERK = 25.0  # m/s³, horizontally
_CLIMB_SPEED = 1.0  # m/s


def standoff(scenario: Scenario) -> float:
    """How near to its buffer the drone gets in good time. `hocbf1` closes in as the cube of the gap."""
    return 0.07 if scenario.filter.barrier == "hocbf1" else 0.02


def plan_route(scenario: Scenario, space: FreeSpace) -> Route:
    """The waypoints, each moved to the nearest safe point if it is not safe."""
    waypoints, warnings, is_whole = [], [], True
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

    def acceleration(self, state: Situation, inputs: Inputs) -> Vec3:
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
        self._leg_began = 0.0
        self._leg_done = True
        self._last_wanted = 0.0, ZERO
        self.arrived_at: float | None = None  # flight time since which it has been at its end

    def acceleration(self, state: Situation, inputs: Inputs) -> Vec3:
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
        return self._softened(acceleration, state.t)

    def _softened(self, wanted: Vec3, t: float) -> Vec3:
        """Slamming the tilt from side to side saturates the onboard rate loop, which no row can mend."""
        (x, y, z), (since, last) = limited(wanted, _MOST_WANTED), self._last_wanted
        x, y, _ = add(last, limited((x - last[0], y - last[1], 0.0), _MOST_JERK * min(t - since, 0.02)))
        self._last_wanted = t, (x, y, 0.0)
        return x, y, z

    def _reach(self, point: Vec3, is_last: bool, state: Situation, inputs: Inputs) -> Vec3:
        distance = math.dist(state.position, point)
        if distance >= ARRIVED:
            self.arrived_at = None
        elif self.arrived_at is None:
            self.arrived_at = state.t
        if is_last:
            self._leg_done = self.arrived_at is not None and state.t - self.arrived_at >= _DWELL
        else:
            self._leg_done = distance < _PASSED
        if self._navigator.is_stalled(state.t):
            self.report = Condition.STALLED
        return self._navigator.acceleration(state, self._speed)
