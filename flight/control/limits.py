"""The accelerations that a quadrotor can be asked for."""

import math

from msgspec import Struct

from cfsafe.flight.vectors import GRAVITY, Vec3

# The firmware takes a thrust below half of hover for a tumble.
MIN_THRUST = 0.55 * GRAVITY  # m/s²
INSET = 1e-7  # m/s²; keeps a solver's rounding inside the limits

_OCTAGON_SLOPE = math.tan(math.pi / 8)
_OCTAGON_INRADIUS = math.cos(math.pi / 8)
_CORNERS = [(math.cos(math.pi / 4 * corner), math.sin(math.pi / 4 * corner)) for corner in range(8)]
_SIDES = [
    (math.cos(angle) / _OCTAGON_INRADIUS, math.sin(angle) / _OCTAGON_INRADIUS)
    for angle in (math.pi / 8 * (2 * side + 1) for side in range(8))
]


class Constraint(Struct, gc=False):
    """The condition x·u_x + y·u_y + z·u_z ≥ bound on the input u."""

    x: float
    y: float
    z: float
    bound: float  # m/s²


class InputLimits:
    """A polytope inside the tilt cone and the thrust range.

    With f = u + g·e_z and m the gauge of an octagon, which is never less than |u_xy|:
    m ≤ tan(tilt)·f_z, m·tan(tilt/2) + f_z ≤ max_thrust, and f_z ≥ MIN_THRUST.
    """

    def __init__(self, max_tilt: float) -> None:
        self._tan, self._cos, self._sin = math.tan(max_tilt), math.cos(max_tilt), math.sin(max_tilt)
        self._chord = math.tan(max_tilt / 2)

    def rows(self, max_thrust: float) -> list[Constraint]:
        return [
            *(Constraint(-x, -y, self._tan, -GRAVITY * self._tan) for x, y in _SIDES),
            *(Constraint(-x * self._chord, -y * self._chord, -1.0, GRAVITY - max_thrust) for x, y in _SIDES),
            Constraint(0.0, 0.0, 1.0, MIN_THRUST - GRAVITY),
        ]

    def contains(self, u: Vec3, max_thrust: float) -> bool:
        return self.broken_face(*u, max_thrust) is None

    def broken_face(self, ux: float, uy: float, uz: float, max_thrust: float) -> Constraint | None:
        """A face that u lies beyond, moved in by INSET; None if it is within the limits."""
        x, y, lift = abs(ux), abs(uy), uz + GRAVITY
        gauge = x + _OCTAGON_SLOPE * y if x > y else y + _OCTAGON_SLOPE * x
        is_upright = gauge <= self._tan * lift
        if is_upright and gauge * self._chord + lift <= max_thrust:
            return Constraint(0.0, 0.0, 1.0, INSET + MIN_THRUST - GRAVITY) if lift < MIN_THRUST else None
        x, y = (1.0, _OCTAGON_SLOPE) if x > y else (_OCTAGON_SLOPE, 1.0)
        x, y = x if ux > 0.0 else -x, y if uy > 0.0 else -y
        if is_upright:
            return Constraint(-x * self._chord, -y * self._chord, -1.0, INSET + GRAVITY - max_thrust)
        return Constraint(-x, -y, self._tan, INSET - GRAVITY * self._tan)

    def furthest(self, x: float, y: float, z: float, max_thrust: float) -> Vec3:
        """The corner that reaches furthest along a direction."""
        cos, sin = _CORNERS[round(math.atan2(y, x) * 4 / math.pi)] if math.hypot(x, y) > 1e-9 else (0.0, 0.0)
        outward = x * cos + y * sin
        reach, lift = max_thrust * self._sin, max_thrust * self._cos
        if max_thrust * z >= reach * outward + lift * z:
            reach, lift = 0.0, max_thrust
        if MIN_THRUST * (self._tan * outward + z) > reach * outward + lift * z:
            reach, lift = MIN_THRUST * self._tan, MIN_THRUST
        reach, lift = max(reach - 2.0 * INSET, 0.0), lift + (INSET if lift == MIN_THRUST else -INSET)
        return reach * cos, reach * sin, lift - GRAVITY

    def level(self, max_thrust: float) -> float:
        """The horizontal acceleration available in every direction while height is held."""
        return _OCTAGON_INRADIUS * min(GRAVITY * self._tan, (max_thrust - GRAVITY) / self._chord)

    def largest(self, max_thrust: float) -> float:
        """The greatest |u| in the polytope."""
        return max(
            max_thrust - GRAVITY,
            math.hypot(max_thrust * self._sin, max_thrust * self._cos - GRAVITY),
            math.hypot(MIN_THRUST * self._tan, MIN_THRUST - GRAVITY),
        )
