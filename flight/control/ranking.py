"""Decides which constraints give way when they cannot all hold: the nearest danger comes first.

A constraint's rank is its reserve, the distance that would be left to its margin if the drone braked as hard as it can.
Two constraints that conflict share the shortfall as the squares of their reserves. So what is far off gives way almost
wholly, and a drone between two walls that are too close for its buffer stays in the middle.
"""

from cfsafe.flight.compiled import Record, array_kernel, kernel
from cfsafe.flight.control.constraints import Deceleration, deceleration_along
from cfsafe.flight.control.limits import InputLimits, faces, furthest_corner
from cfsafe.flight.control.qp import Constraint, solve
from cfsafe.flight.geometry.terms import BarrierTerms, DroneState
from cfsafe.flight.vectors import ZERO, dot

LEAST_RESERVE = 0.02  # m; the position is known no better, so all nearer dangers rank alike
_WORST_CASE_RESERVE = 0.3  # m that are added for a barrier that guards against what may not be so
_SOFTNESS = 0.1  # m/s² of shortfall that cost as much as a change of the input by 1 m/s²
_ROUNDING = 1e-7  # m/s² by which a relaxed bound is lowered further, so that the solver finds it met


@kernel
def reserve_of(parameters: Record, state: DroneState, terms: BarrierTerms, available: Deceleration) -> float:
    """The metres to a barrier's margin that the hardest braking would leave."""
    stopping_distance = 0.0
    if parameters.braking > 0.0:
        hardest = deceleration_along(terms.normal, available) / parameters.braking
        stopping_distance = min(terms.rate, 0.0) ** 2 / (2.0 * hardest)
    reserve = max(terms.value + parameters.buffer + state.extra_buffer - stopping_distance, LEAST_RESERVE)
    return float(reserve + _WORST_CASE_RESERVE if terms.is_worst_case else reserve)


@array_kernel
def relax_by_rank(limits: InputLimits, constraints: list[Constraint], reserves: list[float]) -> list[Constraint]:
    """The constraints, with their bounds lowered until some input within the limits meets them all.

    They are taken in from the least reserve to the greatest. One that the input so far does not meet moves it as little
    as it must. Each bound is then lowered to what that input achieves, so a conflict leaves the others untouched.
    """
    order = _ascending(reserves)
    kept = constraints[:0]
    u = ZERO
    for entering in order:
        normal, bound, _ = constraints[entering]
        # One that asks the impossible gets the most that it can have, and does not drown out the others.
        kept.append(Constraint(normal, min(bound, dot(normal, furthest_corner(limits, normal))), 0.0))
        if dot(normal, u) >= bound:
            continue
        moved, is_solved = solve(u, faces(limits) + kept)
        if not is_solved:
            softened = faces(limits)
            for rank in range(len(kept)):
                softness = _SOFTNESS * (reserves[order[rank]] / reserves[entering]) ** 2
                softened.append(Constraint(kept[rank].normal, kept[rank].bound, softness))
            moved, is_solved = solve(u, softened)
        u = moved
        for rank in range(len(kept)):
            normal, bound, _ = kept[rank]
            kept[rank] = Constraint(normal, min(bound, dot(normal, u)) - _ROUNDING, 0.0)
    return kept


@array_kernel
def _ascending(values: list[float]) -> list[int]:
    """The indices of the values, from the least to the greatest. numba takes seconds to compile `sorted`."""
    order = [0 for _ in range(0)]
    for index in range(len(values)):
        place = len(order)
        while place > 0 and values[order[place - 1]] > values[index]:
            place -= 1
        order.insert(place, index)
    return order
