"""Follows a setpoint, and leads it round other drones and obstacles that are in its way."""

import math

from cfsafe.flight.control.tracking import DAMPING, MOST_WANTED, STIFFNESS, leading_state, match_velocity
from cfsafe.flight.planning.navigator import Navigator
from cfsafe.flight.planning.tangent import aim_past
from cfsafe.flight.records import FilterInput, Setpoint
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import ZERO, Vec3, add, limited, scaled, subtract

_LARGEST_ERROR = 1.0  # m; a larger error of position pulls no harder
_FORESIGHT = DAMPING / STIFFNESS  # s; a pull from this far along a plan gives the plan's own speed


class Tracker:
    """A PD law with feed-forward, which makes the drone's leading point p + τv follow the setpoint's own."""

    def __init__(self, scenario: Scenario, navigator: Navigator) -> None:
        self._navigator = navigator
        self._lag = scenario.vehicle.modelled_lag
        self._speed = scenario.mission.speed
        self._obstacles = scenario.obstacles if scenario.detours else ()
        self._t = -math.inf
        self._lagged_acceleration = ZERO  # the setpoint's, behind the drone's own lag

    def acceleration(self, state: FilterInput, wanted: Setpoint) -> Vec3:
        """The nominal acceleration for this tick."""
        lag = self._lag
        acceleration = limited(wanted.acceleration or ZERO, MOST_WANTED)
        followed = -math.expm1((self._t - state.t) / lag)
        lagged = add(self._lagged_acceleration, subtract(acceleration, self._lagged_acceleration), followed)
        self._lagged_acceleration = lagged
        self._t = state.t
        if wanted.position is None and wanted.velocity is None and wanted.acceleration is not None:
            return acceleration

        # The motion of the setpoint's leading point. τ times its jerk is about its acceleration less the lagged one.
        velocity = wanted.velocity or ZERO
        target_velocity = add(velocity, acceleration, lag)
        feed_forward = subtract(scaled(acceleration, 2.0), lagged)
        if wanted.position is None:
            return limited(add(match_velocity(state, target_velocity, lag), feed_forward), MOST_WANTED)
        target = add(wanted.position, velocity, lag)

        leading_position, leading_velocity = leading_state(state, lag)
        aim = self._past_other_drones(state, leading_position, target, velocity) if state.neighbours else target
        aim = aim_past(leading_position, aim, state.t, self._obstacles, self._navigator.space, state.bodies)
        if aim is not target:  # a detour has no motion to feed forward
            target_velocity = feed_forward = ZERO
        proportional = add(feed_forward, limited(subtract(aim, leading_position), _LARGEST_ERROR), STIFFNESS)
        return limited(add(proportional, subtract(target_velocity, leading_velocity), DAMPING), MOST_WANTED)

    def _past_other_drones(self, state: FilterInput, position: Vec3, target: Vec3, velocity: Vec3) -> Vec3:
        """The target itself, unless another drone is in the way of where that is heading."""
        soon = add(target, velocity, _FORESIGHT)
        speed = min(max(math.hypot(*velocity), math.dist(position, target) / _FORESIGHT), self._speed)
        aim = self._navigator.traffic.steer(state, position, soon, speed)
        return target if aim is soon else aim
