"""Follows a plan that knows nothing of the obstacles: beside it while one is passed, and then on it again."""

import math

import numpy as np
from msgspec.structs import replace

from cfsafe.flight.planning.free_space import as_point
from cfsafe.flight.planning.navigator import Navigator, standoff
from cfsafe.flight.planning.sidestep import sidestep
from cfsafe.flight.planning.tracker import Tracker
from cfsafe.flight.records import FilterInput, Setpoint
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import ZERO, Vec3, add, clamped, limited, scaled, subtract

_LOOKING_PERIOD = 0.1  # s
_LONGEST_STEP = 0.05  # s
_SHIFT_GAIN = 4.0  # 1/s
_SHIFT_SPEED = 0.8  # of the speed limit
_APART = 0.3  # m from the plan, from which a way to it is looked for
_PLAN_MOVED = 0.3  # m, after which another is


class Rejoining:
    """Shifts a plan sideways to pass what is ahead of it, and goes by the roadmap once the plan is out of sight."""

    def __init__(self, scenario: Scenario, navigator: Navigator) -> None:
        self._navigator = navigator
        self._tracker = Tracker(scenario, navigator)
        self._speed = scenario.mission.speed
        self._standoff = standoff(scenario)
        self._takes_detours = scenario.detours
        self._t = -math.inf
        self._looked_at = -math.inf
        self._shift = ZERO  # m, which follows the next
        self._wanted_shift = ZERO
        self._routed_to: Vec3 | None = None

    def acceleration(self, state: FilterInput, plan: Setpoint, soon: Vec3) -> Vec3:
        """The nominal acceleration for this tick. `soon` is where the plan is heading."""
        point = plan.position or state.position
        dt = clamped(state.t - self._t, 0.0, _LONGEST_STEP)
        self._t = state.t
        if self._takes_detours and state.t - self._looked_at >= _LOOKING_PERIOD:
            self._looked_at = state.t
            self._wanted_shift = sidestep(self._navigator.space, point, soon, self._shift, state.extra_buffer)
            self._route(state, add(point, self._shift))
        rate = limited(scaled(subtract(self._wanted_shift, self._shift), _SHIFT_GAIN), _SHIFT_SPEED * self._speed)
        self._shift = add(self._shift, rate, dt)
        shifted = replace(plan, position=add(point, self._shift), velocity=add(plan.velocity or ZERO, rate))
        if self._routed_to is None:
            return self._tracker.acceleration(state, shifted)
        self._tracker.acceleration(replace(state, neighbours=()), shifted)  # only so that it keeps up with the plan
        return self._navigator.acceleration(state, self._speed)

    def _route(self, state: FilterInput, planned: Vec3) -> None:
        """Sends the navigator after the planned point if that has got behind something, and calls it off if not."""
        space = self._navigator.space
        inside = np.clip([planned], space.low, space.high)
        point = as_point(inside[0])
        if math.dist(point, state.position) < _APART or space.in_sight(np.array(state.position), inside, 0.0)[0]:
            self._routed_to = None
        elif self._routed_to is None or math.dist(point, self._routed_to) > _PLAN_MOVED:
            self._routed_to = point
            self._navigator.go_to(space.nearest_free(point, self._standoff, state.position) or point, state.t)
