"""Flies to a goal with the HOCLF, by way of the roadmap when something is in line."""

import math

import numpy as np

from cfsafe.flight.control.hoclf import compiled_hoclf
from cfsafe.flight.control.tracking import leading_state
from cfsafe.flight.planning.mission_warnings import longest_duration
from cfsafe.flight.planning.roadmap import SIGHT_CLEARANCE, roadmap_for
from cfsafe.flight.planning.search import RoadmapSearch
from cfsafe.flight.planning.tangent import aim_past
from cfsafe.flight.planning.traffic import VelocityObstacles
from cfsafe.flight.records import FilterInput
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import ZERO, Vec3, add, subtract

_REPLAN_PERIOD = 0.1  # s
_SIGHT_PERIOD = 0.29  # s for which a goal that is in sight is taken to stay so
_PROGRESS = 0.05  # m nearer to the goal that counts as getting on
_BUFFER_STEP = 0.01  # m by which the extra buffer must change before the way is worked out again
_WIDE_BUFFER = 0.15  # m, more than a sound position needs
_MOVING = 0.15  # m/s, above which a body counts as moving
_IN_THE_WAY = 0.5  # m beyond a followed body's ball, within which it holds the drone up
LONGEST_HOLD_UP = 60.0  # s for each goal


def standoff(scenario: Scenario) -> float:
    """How near to its buffer the drone gets in good time. `hocbf1` closes in as the cube of the gap."""
    return 0.07 if scenario.filter.barrier == "hocbf1" else 0.02


class Navigator:
    """Steers the drone to one goal at a time, round obstacles and other drones, and notices when it does not get on."""

    def __init__(self, scenario: Scenario, rank: int = 0) -> None:
        self._roadmap = roadmap_for(scenario.obstacles, scenario.arena, scenario.filter.buffer)
        self.space = self._roadmap.space.until(longest_duration(scenario))
        self.traffic = VelocityObstacles(scenario, self.space, rank)
        self._law = compiled_hoclf()
        self._gains = scenario.nominal.lambdas, scenario.nominal.cross_damping
        self._lag = scenario.vehicle.modelled_lag
        self._patience = scenario.failsafe.stall_time
        self._standoff = standoff(scenario) if scenario.filter.enabled else None
        self._takes_detours = scenario.detours
        self._moving = [shape for shape in scenario.obstacles if shape.moves and scenario.detours]
        self.go_to(ZERO, 0.0)

    @property
    def goal_moved(self) -> float:
        """The metres from the point that was asked for to the goal."""
        return math.dist(self.wanted, self.goal)

    def go_to(self, goal: Vec3, t: float) -> None:
        """Starts on the way to a new goal."""
        self.wanted = goal
        self.goal = goal  # the nearest point to `wanted` that the extra buffer leaves safe
        self.remaining = 0.0  # m of the way, when it was last worked out
        self.held_up = 0.0  # s for which a moving body, another drone or a swelling buffer has been in the way
        self.traffic.restart(t)
        self._search = RoadmapSearch(self._roadmap)
        self._extra_buffer = 0.0  # m, with which the way was last worked out
        self._buffer_changed_at = -math.inf
        self._planned_at = -math.inf
        self._in_sight_at = -math.inf
        self._progress_at = t
        self._least_remaining = math.inf

    def is_stalled(self, t: float) -> bool:
        """Whether the drone has come no nearer to its goal for `failsafe.stall_time`."""
        return t - self._progress_at > self._patience

    def acceleration(self, state: FilterInput, speed: float) -> Vec3:
        """The nominal acceleration for this tick, at that speed limit."""
        position, velocity = leading_state(state, self._lag)
        is_due = state.t - self._planned_at >= _REPLAN_PERIOD
        if is_due:
            self._plan(state)
        self._search.advance(state.position, velocity)
        if is_due:
            self._watch_progress(state)
        aim = self.goal
        if self._search.via is not None:
            point, remaining = self._search.via
            # As far away as the goal really is, so that the drone does not slow down for a mere corner.
            span = subtract(point, state.position)
            aim = add(position, span, remaining / max(math.hypot(*span), 1e-6))
        aim = self.traffic.steer(state, position, aim, speed)
        if self._moving:
            aim = aim_past(position, aim, state.t, self._moving, self.space, state.bodies)
        return self._law(position, velocity, aim, speed, *self._gains)

    def _plan(self, state: FilterInput) -> None:
        """Moves the goal out of the buffer, and has the roadmap searched if the goal is out of sight."""
        self._planned_at = state.t
        if abs(state.extra_buffer - self._extra_buffer) > _BUFFER_STEP:
            self._extra_buffer = state.extra_buffer
            self._buffer_changed_at = state.t
            self.goal = self._safe_goal(state)
        is_far = math.dist(state.position, self.goal) > SIGHT_CLEARANCE
        if self._takes_detours and is_far and state.t >= self._in_sight_at + _SIGHT_PERIOD:
            clearance = SIGHT_CLEARANCE + self._extra_buffer
            if not self.space.in_sight(np.array(state.position), np.array([self.goal]), clearance)[0]:
                self._search.start(self.goal, self._extra_buffer)
                return
            self._in_sight_at = state.t
        self._search.stop()

    def _watch_progress(self, state: FilterInput) -> None:
        via = self._search.via
        self.remaining = math.dist(state.position, self.goal) if via is None else via.remaining
        if self._search.is_undecided:  # the way may be much longer than the straight line
            self._least_remaining = math.inf
            self._progress_at = state.t
            return
        if state.t - self._progress_at > self._patience / 2:
            self.traffic.request_priority(state, self.remaining)
        is_in_a_gap = self._extra_buffer > _WIDE_BUFFER and self._buffer_changed_at == state.t  # the way may reopen
        is_hindered = is_in_a_gap or self.traffic.is_held_up or self._is_near_a_moving_body(state)
        is_held_up = is_hindered and self.held_up < LONGEST_HOLD_UP
        if is_held_up:
            self.held_up += _REPLAN_PERIOD
        if is_held_up or self.remaining < self._least_remaining - _PROGRESS:
            self._least_remaining = self.remaining
            self._progress_at = state.t

    def _safe_goal(self, state: FilterInput) -> Vec3:
        """The nearest point to the wanted one that is clear. A landing has allowed for the extra buffer itself."""
        if self._standoff is None or not state.floor or self._extra_buffer <= _BUFFER_STEP:
            return self.wanted
        return self.space.nearest_free(self.wanted, self._standoff + self._extra_buffer, state.position) or self.wanted

    def _is_near_a_moving_body(self, state: FilterInput) -> bool:
        """Being driven off by a body is no stall, whereas one that stays on the goal is."""
        moving = [body for body in state.bodies if math.hypot(*body.velocity) > _MOVING]
        balls = self.space.followed.balls(moving)
        return any(math.dist(center, state.position) < radius + _IN_THE_WAY for center, radius in balls)
