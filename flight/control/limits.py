"""The accelerations that a quadrotor can be asked for: a polytope inside the tilt cone and the thrust range.

With the force f = u + g·e_z, and m the gauge of an octagon, which is never less than |u_xy|:

    m ≤ tan(tilt)·f_z        m·tan(tilt/2) + f_z ≤ max_thrust        f_z ≥ MIN_THRUST
"""

import math
from typing import NamedTuple

from cfsafe.flight.compiled import array_kernel, kernel
from cfsafe.flight.control.qp import Constraint
from cfsafe.flight.vectors import GRAVITY, Vec3

MIN_THRUST = 0.55 * GRAVITY  # m/s²; the firmware takes a thrust below half of hover for a tumble
LEAST_MAX_THRUST = 1.02 * GRAVITY  # m/s²; the polytope is never made too small to hover in

_INSET = 1e-7  # m/s²; keeps the solver's rounding inside the limits
_OCTAGON_INRADIUS = math.cos(math.pi / 8)
_OCTAGON_SIDES = tuple(
    (math.cos(angle) / _OCTAGON_INRADIUS, math.sin(angle) / _OCTAGON_INRADIUS)
    for angle in (math.pi / 8 * (2 * side + 1) for side in range(8))
)


class InputLimits(NamedTuple):
    max_tilt: float  # rad
    max_thrust: float  # m/s²


@array_kernel
def faces(limits: InputLimits) -> list[Constraint]:
    """The polytope's 17 faces."""
    slope = math.tan(limits.max_tilt)
    chord = math.tan(limits.max_tilt / 2)
    constraints = [Constraint((0.0, 0.0, 1.0), _INSET + MIN_THRUST - GRAVITY, 0.0)]
    for x, y in _OCTAGON_SIDES:
        constraints.append(Constraint((-x, -y, slope), _INSET - GRAVITY * slope, 0.0))
        constraints.append(Constraint((-x * chord, -y * chord, -1.0), _INSET + GRAVITY - limits.max_thrust, 0.0))
    return constraints


@kernel
def furthest_corner(limits: InputLimits, direction: Vec3) -> Vec3:
    """The corner that reaches furthest along a direction."""
    x, y, z = direction
    bearing = round(math.atan2(y, x) / (math.pi / 4)) * (math.pi / 4)
    cos, sin = (math.cos(bearing), math.sin(bearing)) if math.hypot(x, y) > 1e-9 else (0.0, 0.0)
    outward = x * cos + y * sin

    # In the vertical plane of that bearing there are three corners. Each is a level force and a lift.
    level, lift = limits.max_thrust * math.sin(limits.max_tilt), limits.max_thrust * math.cos(limits.max_tilt)
    if limits.max_thrust * z >= level * outward + lift * z:
        level, lift = 0.0, limits.max_thrust
    least_level = MIN_THRUST * math.tan(limits.max_tilt)
    if least_level * outward + MIN_THRUST * z > level * outward + lift * z:
        level, lift = least_level, MIN_THRUST + 2.0 * _INSET
    level = max(level - 2.0 * _INSET, 0.0)
    return level * cos, level * sin, lift - _INSET - GRAVITY


@kernel
def level_acceleration(limits: InputLimits) -> float:
    """The horizontal acceleration that is available in every direction while height is held."""
    by_tilt = GRAVITY * math.tan(limits.max_tilt)
    by_thrust = (limits.max_thrust - GRAVITY) / math.tan(limits.max_tilt / 2)
    return _OCTAGON_INRADIUS * min(by_tilt, by_thrust)


@kernel
def largest_acceleration(limits: InputLimits) -> float:
    """The greatest |u| in the polytope."""
    tilt, thrust = limits
    return max(
        thrust - GRAVITY,
        math.hypot(thrust * math.sin(tilt), thrust * math.cos(tilt) - GRAVITY),
        math.hypot(MIN_THRUST * math.tan(tilt), MIN_THRUST - GRAVITY),
    )
