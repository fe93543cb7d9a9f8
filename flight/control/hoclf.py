"""The nominal controller: Sontag's formula on V = |p - p_d|², mended so that it settles."""

import math

from cfsafe.flight.records import FilterInput
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.theory.lyapunov import Hoclf, sontag_gain
from cfsafe.flight.vectors import ZERO, Vec3, add, dot, scaled, subtract

STIFFNESS = 9.0  # 1/s², of the linear law
DAMPING = 4.8  # 1/s
_BALL = 0.65  # s; times the speed limit, it is where the linear law starts to brake
_MAX_PULL = 4.0  # m/s²


def leading_state(state: FilterInput, lag: float) -> tuple[Vec3, Vec3]:
    """p + τv and its rate. This point is a pure double integrator, and the drone trails it by τ."""
    return add(state.position, state.velocity, lag), add(state.velocity, state.acceleration or ZERO, lag)


class HoclfLaw:
    def __init__(self, scenario: Scenario) -> None:
        self._bound = Hoclf(scenario.nominal.lambdas).bound
        self._cross_damping = scenario.nominal.cross_damping

    def acceleration(self, position: Vec3, velocity: Vec3, goal: Vec3, speed: float) -> Vec3:
        """Sontag's law far from the goal, a linear one near it, and a smooth blend between."""
        error = subtract(position, goal)
        squared = dot(error, error)
        linear = add(scaled(error, -STIFFNESS), velocity, -DAMPING)
        distance = math.sqrt(squared)
        blend = 2.0 * (distance / (_BALL * speed) - 1.0)
        if blend <= 0.0:
            return linear

        along = dot(error, velocity)
        a = 2.0 * dot(velocity, velocity) - self._bound((squared, 2.0 * along))
        pull = max(2.0 * sontag_gain(a, 4.0 * squared), -min(_MAX_PULL, 3.0 * speed) / distance)
        # Damping across the error lies in the null space of b, so V's inequality does not see it.
        across = add(velocity, error, -along / squared)
        sontag = add(scaled(error, pull), across, -self._cross_damping)
        if blend >= 1.0:
            return sontag
        return add(linear, subtract(sontag, linear), blend * blend * (3.0 - 2.0 * blend))
