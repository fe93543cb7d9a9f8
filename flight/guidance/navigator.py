"""Flies to a goal with the HOCLF, by way of the roadmap when something is in line."""

import math

import numpy as np

from flight.guidance.hoclf import HoclfLaw, leading_state
from flight.guidance.roadmap import SIGHT_ROOM, roadmap_for
from flight.guidance.tangent import aim_past
from flight.records import Situation
from flight.settings.scenario import Scenario
from flight.vectors import ZERO, Array, Vec3, add, subtract

_REPLAN_PERIOD = 0.1  # s
_PROGRESS = 0.05  # m nearer to the goal that counts as getting on


class Navigator:
    def __init__(self, scenario: Scenario) -> None:
        self._roadmap = roadmap_for(scenario.obstacles, scenario.arena, scenario.buffer)
        self.space = self._roadmap.space
        self._law = HoclfLaw(scenario)
        self._lag = scenario.vehicle.attitude_lag
        self._patience = scenario.failsafe.stall_time
        self._avoids = scenario.detours
        self._moving = [shape for shape in scenario.obstacles if shape.moves and self._avoids]
        self.go_to(ZERO, 0.0)

    def go_to(self, goal: Vec3, t: float) -> None:
        self.goal = goal
        self._costs: Array | None = None
        self._via: tuple[Vec3, float] | None = None
        self._planned_at, self._progress_at, self._least_remaining = -math.inf, t, math.inf

    def is_stalled(self, t: float) -> bool:
        return t - self._progress_at > self._patience

    def acceleration(self, state: Situation, speed: float) -> Vec3:
        position, velocity = leading_state(state, self._lag)
        if state.t - self._planned_at >= _REPLAN_PERIOD:
            self._plan(state, velocity)
        aim = self.goal
        if self._via is not None:
            point, remaining = self._via
            # As far away as the goal really is, so that the drone does not slow down for a mere corner.
            span = subtract(point, state.position)
            aim = add(position, span, remaining / max(math.hypot(*span), 1e-6))
        if self._moving:
            aim = aim_past(position, aim, state.t, self._moving, self.space)
        return self._law.acceleration(position, velocity, aim, speed)

    def _plan(self, state: Situation, velocity: Vec3) -> None:
        self._planned_at, self._via = state.t, None
        remaining = math.dist(state.position, self.goal)
        may_be_hidden = self._avoids and remaining > SIGHT_ROOM
        if may_be_hidden and not self.space.in_sight(np.array(state.position), np.array([self.goal]), SIGHT_ROOM)[0]:
            if self._costs is None:
                self._costs = self._roadmap.costs_to(self.goal)
            self._via = self._roadmap.next_point(state.position, velocity, self._costs)
        if self._via is not None:
            remaining = self._via[1]
        if remaining < self._least_remaining - _PROGRESS:
            self._least_remaining, self._progress_at = remaining, state.t
