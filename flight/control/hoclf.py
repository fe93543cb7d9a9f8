"""The nominal controller: Sontag's formula on V = |p − p_d|², blended with a linear law so that it settles."""

import functools
from collections.abc import Callable

from cfsafe.flight.compiled import entry_point, kernel
from cfsafe.flight.control.tracking import DAMPING, STIFFNESS
from cfsafe.flight.theory.lyapunov import sontag_gain
from cfsafe.flight.vectors import ZERO, Vec3, add, dot, length, scaled, subtract

_BRAKING_TIME = 0.65  # s; times the speed limit, it is the distance within which the linear law alone acts
_BLEND_WIDTH = 0.5  # of that distance, over which Sontag's law takes over
_LARGEST_PULL = 4.0  # m/s²
_PULL_PER_SPEED = 3.0  # 1/s; times the speed limit, it is the largest pull of a slow flight


@kernel
def hoclf_acceleration(
    position: Vec3, velocity: Vec3, goal: Vec3, speed_limit: float, lambdas: tuple[float, float], cross_damping: float
) -> Vec3:
    """Sontag's law far from the goal, a linear one near it, and a smooth blend between."""
    error = subtract(position, goal)
    distance = length(error)
    linear = add(scaled(error, -STIFFNESS), velocity, -DAMPING)
    blend = (distance / (_BRAKING_TIME * speed_limit) - 1.0) / _BLEND_WIDTH
    if blend <= 0.0:
        return linear

    # The HOCLF's condition V̈ ≤ λ · (V, V̇) is a + b·u ≤ 0, with b = 2·error.
    V = dot(error, error)
    V_dot = 2.0 * dot(error, velocity)
    a = 2.0 * dot(velocity, velocity) - (lambdas[0] * V + lambdas[1] * V_dot)
    gain = max(2.0 * sontag_gain(a, 4.0 * V), -min(_LARGEST_PULL, _PULL_PER_SPEED * speed_limit) / distance)
    # Damping across the error lies in the null space of b, so the condition does not see it.
    across = add(velocity, error, -0.5 * V_dot / V)
    sontag = add(scaled(error, gain), across, -cross_damping)
    if blend >= 1.0:
        return sontag
    return add(linear, subtract(sontag, linear), blend * blend * (3.0 - 2.0 * blend))


@functools.cache
def compiled_hoclf() -> Callable[[Vec3, Vec3, Vec3, float, tuple[float, float], float], Vec3]:
    """`hoclf_acceleration` as machine code."""
    function: Callable[..., Vec3] = entry_point(hoclf_acceleration, ZERO, ZERO, ZERO, 0.0, (0.0, 0.0), 0.0)
    return function
