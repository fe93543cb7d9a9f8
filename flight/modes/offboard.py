"""The modes that follow the plan of a guarded program."""

import math

from cfsafe.flight.control.yaw import YawSetpoint
from cfsafe.flight.estimation.belief import Belief, Heading
from cfsafe.flight.modes.mode import FlightMode, ModeOutput, has_settled
from cfsafe.flight.planning.navigator import Navigator
from cfsafe.flight.planning.rejoining import Rejoining
from cfsafe.flight.planning.tracker import Tracker
from cfsafe.flight.records import FilterInput, Inputs, Setpoint
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.supervisor.history import History
from cfsafe.flight.supervisor.table import Condition
from cfsafe.flight.vectors import ZERO, Vec3, add

_STALE = 0.3  # s, after which a program's setpoint is held still
_LOWEST = 0.1  # m above the floor, at which a plan is flown
_RISE_BEYOND = 0.05  # m above the height at which the take-off ends, that it aims for
_AT_REST = 0.03  # m from the end of a hop
_LONGEST_RISE = 2.0  # s
_LANDING_HEIGHT = 0.5  # m; a plan that ends lower was landing, and the drone first catches up with it
_CAUGHT_UP = 0.08  # m
_LONGEST_CATCHING_UP = 4.0  # s


def _planned(state: FilterInput, inputs: Inputs, lowest: float) -> Setpoint | None:
    """The program's setpoint for the time at which this tick's command acts, and not below `lowest`."""
    request = inputs.requests.wish
    if request is None or request.setpoint is None or request.is_over:
        return None
    wanted = request.setpoint
    age = inputs.clock - request.stamp
    x, y, z = add(wanted.position or state.position, wanted.velocity or ZERO, min(age, _STALE) + state.t - inputs.t)
    if age >= _STALE:
        return Setpoint((x, y, max(z, lowest)), ZERO, ZERO, wanted.yaw, 0.0)
    vx, vy, vz = wanted.velocity or ZERO
    ax, ay, az = wanted.acceleration or ZERO
    if z < lowest:
        z = lowest
        az = max(az, 0.0) if vz > 0.0 else 0.0
        vz = max(vz, 0.0)
    return Setpoint((x, y, z), (vx, vy, vz), (ax, ay, az), wanted.yaw, wanted.yaw_rate or 0.0)


def _upward_part(vector: Vec3 | None) -> Vec3:
    return 0.0, 0.0, max((vector or ZERO)[2], 0.0)


class OffboardTakeoff(FlightMode):
    """Rises straight up, to where the floor's barrier can hold. Without a plan, it only ends the first hop."""

    def __init__(self, scenario: Scenario, navigator: Navigator, state: FilterInput, start: Vec3) -> None:
        self._tracker = Tracker(scenario, navigator)
        self._began = state.t
        self._start = start
        self._lowest = scenario.arena.min[2] + max(scenario.arena.min_height, _LOWEST)
        self._speed = scenario.mission.speed

    def update(self, state: FilterInput, belief: Belief, inputs: Inputs) -> ModeOutput:
        lowest = self._lowest + state.extra_buffer
        plan = _planned(state, inputs, lowest + _RISE_BEYOND) or Setpoint()
        goal = *self._start[:2], (plan.position or state.position)[2]
        is_overdue = state.t - self._began > _LONGEST_RISE
        is_there = has_settled(state, goal, _AT_REST) if plan.position is None else state.position[2] > lowest
        report = None
        if is_overdue or (is_there and belief.heading is Heading.RIGHT):
            report = Condition.PROGRAM_RESTS if plan.position is None else Condition.PHASE_DONE
        wanted = Setpoint(goal, _upward_part(plan.velocity), _upward_part(plan.acceleration))
        return ModeOutput(self._tracker.acceleration(state, wanted), speed_limit=self._speed, report=report)


class Offboard(FlightMode):
    """Follows the program's plan, round whatever is in its way. One of these serves all of a program's flights."""

    has_floor_barrier = True
    arrived_at = None

    def __init__(self, scenario: Scenario, navigator: Navigator) -> None:
        self._rejoining = Rejoining(scenario, navigator)
        self._floor = scenario.arena.min[2]
        self._speed = scenario.mission.speed
        self._planned_at = -math.inf  # this and the next two are of the newest setpoint
        self._planned_position = ZERO
        self._yaw: YawSetpoint | None = None
        self._squared_errors = 0.0  # m², their sum over so many ticks:
        self._ticks = 0

    def update(self, state: FilterInput, belief: Belief, inputs: Inputs) -> ModeOutput:
        plan = _planned(state, inputs, self._floor + _LOWEST)
        request = inputs.requests.wish
        if plan is None or plan.position is None or request is None:
            return self._finish(state)
        self._planned_at = state.t
        self._planned_position = plan.position
        self._yaw = YawSetpoint(plan.yaw, plan.yaw_rate)
        self._squared_errors += math.dist(state.position, plan.position) ** 2
        self._ticks += 1
        acceleration = self._rejoining.acceleration(state, plan, request.soon or plan.position)
        return ModeOutput(acceleration, self._yaw, speed_limit=self._speed)

    def note_results(self, history: History, belief: Belief) -> None:
        """Writes into the history how well the plan has been followed, once a flight has ended."""
        history.tracking_error = math.sqrt(self._squared_errors / self._ticks) if self._ticks else None
        history.end_mission(belief.t)

    def _finish(self, state: FilterInput) -> ModeOutput:
        """The plan has ended. If that was a landing, the drone first goes to where it was meant to be."""
        end = self._planned_position
        is_behind = end[2] - self._floor < _LANDING_HEIGHT and math.dist(end[:2], state.position[:2]) > _CAUGHT_UP
        is_catching_up = is_behind and state.t - self._planned_at <= _LONGEST_CATCHING_UP
        goal = end if is_catching_up else state.position
        return ModeOutput(
            self._rejoining.acceleration(state, Setpoint(goal), goal),
            self._yaw,
            speed_limit=self._speed,
            report=None if is_catching_up else Condition.PROGRAM_RESTS,
        )
