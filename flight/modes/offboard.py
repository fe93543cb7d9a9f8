"""The stages that obey a guarded program."""

import math

from cfsafe.flight.control.yaw import YawSetpoint
from cfsafe.flight.estimation.belief import Belief, Heading
from cfsafe.flight.modes.mode import FlightMode, has_settled
from cfsafe.flight.planning.navigator import Navigator
from cfsafe.flight.planning.rejoining import Rejoining
from cfsafe.flight.planning.tracker import Tracker
from cfsafe.flight.records import FilterInput, Inputs, Setpoint
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.supervisor.history import History
from cfsafe.flight.supervisor.table import Condition
from cfsafe.flight.vectors import ZERO, Vec3, add

_STALE = 0.3  # s, after which a wish is held still
_LOWEST = 0.1  # m above the floor, at which a plan is flown
_LONGEST_RISE = 2.0  # s
_LANDING_HEIGHT = 0.5  # m; a plan that ends lower was landing, and the drone first catches up with it
_CAUGHT_UP, _CATCHING_UP = 0.08, 4.0  # m and s


def _planned(state: FilterInput, inputs: Inputs, lowest: float) -> Setpoint | None:
    """For the time at which this tick's command acts, and not below `lowest`."""
    if (wish := inputs.requests.wish) is None or (wanted := wish.setpoint) is None or wish.is_over:
        return None
    age = inputs.clock - wish.stamp
    lead, is_live = min(age, _STALE) + state.t - inputs.t, float(age < _STALE)
    x, y, z = add(wanted.position or state.position, wanted.velocity or ZERO, lead)
    (vx, vy, vz), (ax, ay, az) = (add(ZERO, each or ZERO, is_live) for each in (wanted.velocity, wanted.acceleration))
    if z < lowest:
        z, vz, az = lowest, max(vz, 0.0), max(az, 0.0) * (vz > 0.0)
    return Setpoint((x, y, z), (vx, vy, vz), (ax, ay, az), wanted.yaw, is_live * (wanted.yaw_rate or 0.0))


class OffboardTakeoff(FlightMode):
    """Straight up, to where the floor's row can hold. Without a plan it is the hop that has proven the heading."""

    def __init__(self, scenario: Scenario, navigator: Navigator, state: FilterInput, spot: Vec3) -> None:
        self._tracker, self._began, self._spot = Tracker(scenario, navigator), state.t, spot
        self._limit = scenario.arena.min[2] + max(scenario.arena.min_height, _LOWEST)
        self.speed_limit = scenario.mission.speed

    def acceleration(self, state: FilterInput, belief: Belief, inputs: Inputs) -> Vec3:
        limit, is_overdue = self._limit + state.extra_buffer, state.t - self._began > _LONGEST_RISE
        plan = _planned(state, inputs, limit + _LOWEST / 2) or Setpoint()
        goal = *self._spot[:2], (plan.position or state.position)[2]
        if belief.heading is Heading.RIGHT or is_overdue:
            if plan.position is None and (has_settled(state, goal, 0.03) or is_overdue):
                self.report = Condition.PROGRAM_RESTS
            elif plan.position is not None and (state.position[2] > limit or is_overdue):
                self.report = Condition.PHASE_DONE
        climb, push = ((0.0, 0.0, max((each or ZERO)[2], 0.0)) for each in (plan.velocity, plan.acceleration))
        return self._tracker.acceleration(state, Setpoint(goal, climb, push))


class Offboard(FlightMode):
    """One for all of a program's flights."""

    floor = True
    arrived_at = None

    def __init__(self, scenario: Scenario, navigator: Navigator) -> None:
        self._rejoining, self._floor = Rejoining(scenario, navigator), scenario.arena.min[2]
        self.speed_limit = scenario.mission.speed
        self._last: tuple[float, Vec3] = -math.inf, ZERO  # the newest planned point, and its time
        self._squared_errors, self._count = 0.0, 0

    def acceleration(self, state: FilterInput, belief: Belief, inputs: Inputs) -> Vec3:
        plan, wish = _planned(state, inputs, self._floor + _LOWEST), inputs.requests.wish
        if plan is None or plan.position is None or wish is None:
            return self._finish(state)
        self._last, self.turn = (state.t, plan.position), YawSetpoint(plan.yaw, plan.yaw_rate)
        self._squared_errors += math.dist(state.position, plan.position) ** 2
        self._count += 1
        return self._rejoining.acceleration(state, plan, wish.soon or plan.position)

    def hand_in(self, history: History, belief: Belief) -> None:
        history.tracking_error = math.sqrt(self._squared_errors / self._count) if self._count else None
        history.end_mission(belief.t)
        self.report = None

    def _finish(self, state: FilterInput) -> Vec3:
        ended_at, point = self._last
        is_behind = point[2] - self._floor < _LANDING_HEIGHT and math.dist(point[:2], state.position[:2]) > _CAUGHT_UP
        if not is_behind or state.t - ended_at > _CATCHING_UP:
            self.report, point = Condition.PROGRAM_RESTS, state.position
        return self._rejoining.acceleration(state, Setpoint(point), point)
