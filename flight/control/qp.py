"""The quadratic program of the safety filter, by the dual active-set method of Goldfarb and Idnani (1983).

    minimise |u − target|² + s²    subject to    normal · u + softness · s ≥ bound, for each constraint

The slack s lets the constraints with a softness fall short together. The method starts at the unconstrained optimum.
It then takes in the most violated constraint, one at a time, and drops any active one whose multiplier would turn
negative. It ends only at a point that it has checked against every constraint.
"""

import math
from typing import NamedTuple

from cfsafe.flight.compiled import array_kernel, kernel
from cfsafe.flight.vectors import Vec3

Vec4 = tuple[float, float, float, float]  # (u, s), or a number for each active constraint, of which there are up to 4

_TOLERANCE = 1e-9  # m/s² by which a solution may violate a constraint
_DEPENDENT = 1e-16  # squared length under which the part of a normal beyond the active ones counts as none
_MOST_STEPS = 200  # far more than any problem needs, so that rounding cannot make it cycle
_ORIGIN = (0.0, 0.0, 0.0, 0.0)
_UNIT_VECTORS = (1.0, 0.0, 0.0, 0.0), (0.0, 1.0, 0.0, 0.0), (0.0, 0.0, 1.0, 0.0), (0.0, 0.0, 0.0, 1.0)


class Constraint(NamedTuple):
    """The linear condition normal · u + softness · s ≥ bound."""

    normal: Vec3
    bound: float  # m/s²
    softness: float = 0.0


@array_kernel
def solve(target: Vec3, constraints: list[Constraint]) -> tuple[Vec3, bool]:
    """The optimal u, and True. If the constraints cannot all hold, or a number is NaN, `target` and False."""
    point = (target[0], target[1], target[2], 0.0)
    active: list[Vec4] = [_ORIGIN for _ in range(0)]  # their gradients; written so, numba can tell the list's type
    multipliers: list[float] = [0.0 for _ in range(0)]
    entering = -1  # the constraint that is being taken in
    entering_multiplier = 0.0
    for _ in range(_MOST_STEPS):
        if entering < 0:
            entering = _most_violated(point, constraints)
            entering_multiplier = 0.0
        if entering < 0:
            return (point[0], point[1], point[2]), True

        gradient = _gradient(constraints[entering])
        direction, shares = _split(gradient, active)
        full_step = math.inf  # that meets the entering constraint
        if _dot(direction, direction) > _DEPENDENT:
            full_step = _violation(point, constraints[entering]) / _dot(direction, direction)
        leaving, partial_step = _first_to_reach_zero(multipliers, shares)
        step = min(full_step, partial_step)
        if not step < math.inf:
            break

        point = _add(point, direction, step)
        entering_multiplier += step
        for index in range(len(active)):
            multipliers[index] -= step * shares[index]
        if full_step <= partial_step:
            active.append(gradient)
            multipliers.append(entering_multiplier)
            entering = -1
        else:
            active.pop(leaving)
            multipliers.pop(leaving)
    return target, False


@array_kernel
def _most_violated(point: Vec4, constraints: list[Constraint]) -> int:
    """Its index, or −1 if all hold. NaN counts as a violation."""
    worst = -1
    largest = _TOLERANCE
    for index in range(len(constraints)):
        violation = _violation(point, constraints[index])
        if math.isnan(violation):
            return index
        if violation > largest:
            worst = index
            largest = violation
    return worst


@array_kernel
def _first_to_reach_zero(multipliers: list[float], shares: Vec4) -> tuple[int, float]:
    """The active constraint whose multiplier a growing step uses up first, and that step. Infinity if there is none."""
    first = -1
    least_step = math.inf
    for index in range(len(multipliers)):
        if shares[index] > 0.0 and multipliers[index] / shares[index] < least_step:
            first = index
            least_step = multipliers[index] / shares[index]
    return first, least_step


@array_kernel
def _split(vector: Vec4, active: list[Vec4]) -> tuple[Vec4, Vec4]:
    """The part of a vector that is orthogonal to the active gradients, and the share of each gradient in the rest.

    This is Gram-Schmidt, with each orthogonal vector kept beside its coordinates in the active gradients.
    """
    basis: list[tuple[Vec4, Vec4]] = [(_ORIGIN, _ORIGIN) for _ in range(0)]
    for index in range(len(active)):
        orthogonal, shares = _reduce(active[index], basis)
        basis.append((orthogonal, _add(_UNIT_VECTORS[index], shares, -1.0)))
    return _reduce(vector, basis)


@array_kernel
def _reduce(vector: Vec4, basis: list[tuple[Vec4, Vec4]]) -> tuple[Vec4, Vec4]:
    shares = _ORIGIN
    for orthogonal, coordinates in basis:
        along = _dot(vector, orthogonal) / _dot(orthogonal, orthogonal)
        vector = _add(vector, orthogonal, -along)
        shares = _add(shares, coordinates, along)
    return vector, shares


@kernel
def _gradient(constraint: Constraint) -> Vec4:
    return constraint.normal[0], constraint.normal[1], constraint.normal[2], constraint.softness


@kernel
def _violation(point: Vec4, constraint: Constraint) -> float:
    return constraint.bound - _dot(_gradient(constraint), point)


@kernel
def _dot(a: Vec4, b: Vec4) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]


@kernel
def _add(a: Vec4, b: Vec4, scale: float) -> Vec4:
    """a + scale·b."""
    return a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2], a[3] + scale * b[3]
