"""The one law that turns a setpoint into the acceleration that the filter is asked for."""

import math

from cfsafe.flight.control.hoclf import DAMPING, STIFFNESS, leading_state
from cfsafe.flight.planning.navigator import Navigator
from cfsafe.flight.planning.tangent import aim_past
from cfsafe.flight.records import FilterInput, Setpoint
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import ZERO, Vec3, add, limited, scaled, subtract

_VELOCITY_RATE = 4.0  # 1/s
MOST_WANTED = 8.0  # m/s²
_LONGEST_PULL = 1.0  # m
_FORESIGHT = DAMPING / STIFFNESS  # s; a pull from this far along a plan gives the plan's own speed


def match_velocity(state: FilterInput, wanted: Vec3, lag: float) -> Vec3:
    return limited(scaled(subtract(wanted, leading_state(state, lag)[1]), _VELOCITY_RATE), MOST_WANTED)


class Tracker:
    """The drone trails its leading point p + τv, so that point is made to follow the setpoint's own."""

    def __init__(self, scenario: Scenario, navigator: Navigator) -> None:
        self._space, self._traffic, self._lag = navigator.space, navigator.traffic, scenario.vehicle.modelled_lag
        self._speed = scenario.mission.speed
        self._obstacles = scenario.obstacles if scenario.detours else ()
        self._lagged, self._t = ZERO, -math.inf  # the setpoint's acceleration behind that same lag

    def acceleration(self, state: FilterInput, wanted: Setpoint) -> Vec3:
        lag, push = self._lag, limited(wanted.acceleration or ZERO, MOST_WANTED)
        self._lagged = add(self._lagged, subtract(push, self._lagged), -math.expm1((self._t - state.t) / lag))
        self._t = state.t
        if wanted.position is None and wanted.velocity is None and wanted.acceleration is not None:
            return push
        pace = wanted.velocity or ZERO
        leading_pace, leading_push = add(pace, push, lag), subtract(scaled(push, 2.0), self._lagged)
        if wanted.position is None:
            return limited(add(match_velocity(state, leading_pace, lag), leading_push), MOST_WANTED)
        (position, velocity), target = leading_state(state, lag), add(wanted.position, pace, lag)
        aim = self._past_others(state, position, target, pace) if state.neighbours else target
        aim = aim_past(position, aim, state.t, self._obstacles, self._space, state.bodies)
        if aim is not target:
            leading_pace = leading_push = ZERO
        pull = add(leading_push, limited(subtract(aim, position), _LONGEST_PULL), STIFFNESS)
        return limited(add(pull, subtract(leading_pace, velocity), DAMPING), MOST_WANTED)

    def _past_others(self, state: FilterInput, position: Vec3, target: Vec3, pace: Vec3) -> Vec3:
        """The target itself, unless another drone is in the way of where that is heading."""
        soon = add(target, pace, _FORESIGHT)
        speed = min(max(math.hypot(*pace), math.dist(position, target) / _FORESIGHT), self._speed)
        aim = self._traffic.steer(state, position, soon, speed)
        return target if aim is soon else aim
