"""Flies to a goal with the HOCLF, by way of the roadmap when something is in line."""

import math

import numpy as np

from cfsafe.flight.control.hoclf import HoclfLaw, leading_state
from cfsafe.flight.planning.roadmap import SIGHT_ROOM, roadmap_for
from cfsafe.flight.planning.search import RoadmapSearch
from cfsafe.flight.planning.tangent import aim_past
from cfsafe.flight.planning.traffic import VelocityObstacles
from cfsafe.flight.records import FilterInput
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import ZERO, Vec3, add, subtract

_REPLAN_PERIOD = 0.1  # s
_SIGHT_PERIOD = 0.29  # s for which a goal that is in sight is taken to stay so
_PROGRESS = 0.05  # m nearer to the goal that counts as getting on
_EXTRA_STEP = 0.01  # m by which the extra buffer must change before the way is worked out again
_WIDE_EXTRA = 0.15  # m, more than a sound position needs
_ASTIR = 0.15  # m/s, above which a body counts as moving
_IN_THE_WAY = 0.5  # m beyond a followed body's ball, within which it holds the drone up
LONGEST_HOLD_UP = 60.0  # s for each goal


def standoff(scenario: Scenario) -> float:
    """How near to its buffer the drone gets in good time. `hocbf1` closes in as the cube of the gap."""
    return 0.07 if scenario.filter.barrier == "hocbf1" else 0.02


class Navigator:
    """`wanted` is the point asked for. `goal` is the one flown to: the nearest that the extra buffer leaves safe."""

    def __init__(self, scenario: Scenario, rank: int = 0) -> None:
        self._roadmap = roadmap_for(scenario.obstacles, scenario.arena, scenario.filter.buffer)
        self.space = self._roadmap.space
        self.traffic = VelocityObstacles(scenario, self.space, rank)
        self._law = HoclfLaw(scenario)
        self._lag = scenario.vehicle.modelled_lag
        self._patience = scenario.failsafe.stall_time
        self._standoff = standoff(scenario) if scenario.filter.enabled else None
        self._avoids = scenario.detours
        self._moving = [shape for shape in scenario.obstacles if shape.moves and self._avoids]
        self.go_to(ZERO, 0.0)

    @property
    def goal_moved(self) -> float:
        """Metres from `wanted` to `goal`."""
        return math.dist(self.wanted, self.goal)

    def go_to(self, goal: Vec3, t: float) -> None:
        self.wanted = self.goal = goal
        self.traffic.restart(t)
        self.remaining = 0.0  # m of the way, when it was last worked out
        self.held_up = 0.0  # s for which a moving body, another drone or a swelling buffer has been in the way
        self._extra, self._sighted_at = 0.0, -math.inf
        self._extra_changed_at = -math.inf
        self._way = RoadmapSearch(self._roadmap)
        self._planned_at, self._progress_at, self._least_remaining = -math.inf, t, math.inf

    def is_stalled(self, t: float) -> bool:
        return t - self._progress_at > self._patience

    def acceleration(self, state: FilterInput, speed: float) -> Vec3:
        position, velocity = leading_state(state, self._lag)
        if is_due := state.t - self._planned_at >= _REPLAN_PERIOD:
            self._plan(state)
        self._way.work(state.position, velocity)
        if is_due:
            self._watch_progress(state)
        aim = self.goal
        if self._way.via is not None:
            point, remaining = self._way.via
            # As far away as the goal really is, so that the drone does not slow down for a mere corner.
            span = subtract(point, state.position)
            aim = add(position, span, remaining / max(math.hypot(*span), 1e-6))
        aim = self.traffic.steer(state, position, aim, speed)
        if self._moving:
            aim = aim_past(position, aim, state.t, self._moving, self.space, state.bodies)
        return self._law.acceleration(position, velocity, aim, speed)

    def _plan(self, state: FilterInput) -> None:
        self._planned_at = state.t
        if abs(state.extra_buffer - self._extra) > _EXTRA_STEP:
            self._extra = state.extra_buffer
            self._extra_changed_at = state.t
            self.goal = self._safe_goal(state)
        remaining, room = math.dist(state.position, self.goal), SIGHT_ROOM + self._extra
        may_be_hidden = self._avoids and remaining > SIGHT_ROOM and state.t >= self._sighted_at + _SIGHT_PERIOD
        if may_be_hidden and not self.space.in_sight(np.array(state.position), np.array([self.goal]), room)[0]:
            self._way.look(self.goal, self._extra)
            return
        self._way.stop()
        if may_be_hidden:
            self._sighted_at = state.t

    def _watch_progress(self, state: FilterInput) -> None:
        via = self._way.via
        self.remaining = remaining = math.dist(state.position, self.goal) if via is None else via.remaining
        if self._way.is_undecided:  # the way may be much longer than the straight line
            self._least_remaining, self._progress_at = math.inf, state.t
            return
        if state.t - self._progress_at > self._patience / 2:
            self.traffic.insist(state, remaining)
        is_in_a_gap = self._extra > _WIDE_EXTRA and self._extra_changed_at == state.t  # the way may open again
        is_hindered = is_in_a_gap or self.traffic.is_held_up or self._is_harried(state)
        is_held_up = is_hindered and self.held_up < LONGEST_HOLD_UP
        self.held_up += _REPLAN_PERIOD * is_held_up
        if is_held_up or remaining < self._least_remaining - _PROGRESS:
            self._least_remaining, self._progress_at = remaining, state.t

    def _safe_goal(self, state: FilterInput) -> Vec3:
        """Close to the floor the goal is a landing's, which has allowed for the extra buffer itself."""
        if self._standoff is None or not state.floor or self._extra <= _EXTRA_STEP:
            return self.wanted
        return self.space.nearest_free(self.wanted, self._standoff + self._extra, state.position) or self.wanted

    def _is_harried(self, state: FilterInput) -> bool:
        """Whether a moving body is near. Being driven off is no stall; a body that stays on the goal is."""
        balls = self.space.followed.balls([body for body in state.bodies if math.hypot(*body.velocity) > _ASTIR])
        return any(math.dist(center, state.position) < radius + _IN_THE_WAY for center, radius in balls)
