"""One call of the safety filter: the QP is built from the barriers, and solved.

    minimise |u − nominal|²    subject to the input limits, the barriers' constraints and the speed limit

If those cannot all hold, the speed limit gives way first, and then the barriers that guard against a worst case. If
the rest still cannot hold, the drone brakes as hard as it can.
"""

import math
from typing import NamedTuple

from cfsafe.flight.compiled import Record, array_kernel, kernel
from cfsafe.flight.control.constraints import (
    DisturbanceBound,
    available_deceleration,
    barrier_constraint,
    reach,
    speed_constraint,
)
from cfsafe.flight.control.limits import InputLimits, faces, furthest_corner
from cfsafe.flight.control.neighbours import add_neighbour_terms
from cfsafe.flight.control.qp import Constraint, solve
from cfsafe.flight.geometry.arena import face_terms
from cfsafe.flight.geometry.cores import block_of, core_terms, locate
from cfsafe.flight.geometry.terms import BarrierTerms, DroneState
from cfsafe.flight.records import Status
from cfsafe.flight.vectors import ZERO, Array, Vec3, add, dot, length, limited, scaled, vector_of

STATUSES = tuple(Status)
UNCHANGED = STATUSES.index(Status.UNCHANGED)
MODIFIED = STATUSES.index(Status.MODIFIED)
RECOVERING = STATUSES.index(Status.RECOVERING)
INFEASIBLE = STATUSES.index(Status.INFEASIBLE)
INVALID_INPUT = STATUSES.index(Status.INVALID_INPUT)

TOLERANCE = 1e-6  # m/s² within which a constraint counts as active
_LARGEST_STATE = 1e5  # m, m/s or m/s²; beyond this a number is taken for garbage
_LARGEST_NOMINAL = 1e3  # m/s²; longer ones are shortened, which keeps the QP well scaled
_STOPPING_RATE = 1.5  # 1/s, of the nominal that replaces an invalid one
_FLEEING = 20.0  # m/s², beyond every limit
_SOFTNESS = 0.01  # m/s² of shortfall in braking that cost as much as 1 m/s² of departure from the nominal


class Surroundings(NamedTuple):
    """All that the drone must keep clear of on this tick, beside the arena."""

    cores: Record  # the still, convex obstacles
    other_terms: Array  # a row with the fields of BarrierTerms for each obstacle that has no core
    neighbours: Array  # as `neighbour_table` gives it


class Solution(NamedTuple):
    acceleration: Vec3  # always finite, and within the input limits
    status: int  # an index into STATUSES
    constraints: list[Constraint]  # of the barriers that have not given way


@kernel
def is_usable(state: DroneState) -> bool:
    """Whether the state is finite, and small enough to be a drone's."""
    size = dot(state.position, state.position) + dot(state.velocity, state.velocity)
    size += dot(state.acceleration, state.acceleration) + dot(state.disturbance, state.disturbance)
    return size < _LARGEST_STATE**2


@array_kernel
def near_barriers(
    parameters: Record, state: DroneState, around: Surroundings, uncertainty: DisturbanceBound
) -> list[BarrierTerms]:
    """The terms of every barrier that could constrain the input."""
    lag = parameters.barrier_lag
    within = reach(parameters, state, uncertainty)
    terms = [BarrierTerms(vector_of(row), row[3], row[4], row[5], row[6] > 0.0) for row in around.other_terms]
    for core in around.cores:
        if locate(block_of(core), state.position)[0] < core.radius + parameters.buffer + within:
            terms.append(core_terms(core, state, parameters.buffer + state.extra_buffer, lag))
    if parameters.has_arena:
        for face in face_terms(vector_of(parameters.arena_low), vector_of(parameters.arena_high), state, lag):
            is_floor = face.normal[2] > 0.0
            if face.value < within and (state.floor or not is_floor):
                terms.append(face)
    add_neighbour_terms(terms, parameters, state, around.neighbours, min(available_deceleration(parameters, state)))
    return terms


@array_kernel
def barrier_constraints(
    parameters: Record, state: DroneState, terms: list[BarrierTerms], uncertainty: DisturbanceBound
) -> tuple[list[Constraint], bool]:
    """The constraint of each barrier, and whether the state is outside the set that they keep invariant."""
    available = available_deceleration(parameters, state)
    constraints = []
    is_outside_any = False
    for barrier in terms:
        constraint, is_outside = barrier_constraint(parameters, state, barrier, available, uncertainty)
        constraints.append(constraint)
        is_outside_any = is_outside_any or is_outside
    return constraints, is_outside_any


@array_kernel
def filter_nominal(
    parameters: Record,
    state: DroneState,
    around: Surroundings,
    uncertainty: DisturbanceBound,
    nominal: Vec3,
    speed_limit: float,
) -> Solution:
    """The safe acceleration that is nearest to the nominal. An invalid nominal is replaced by one that stops."""
    limits = InputLimits(parameters.max_tilt, state.max_thrust)
    if not is_usable(state):
        return Solution(ZERO, INVALID_INPUT, faces(limits)[:0])  # no constraints, in a list whose type numba can tell
    is_valid = math.isfinite(nominal[0]) and math.isfinite(nominal[1]) and math.isfinite(nominal[2])
    wanted = _shortened(nominal) if is_valid else limited(scaled(state.velocity, -_STOPPING_RATE), _LARGEST_NOMINAL / 2)

    terms = near_barriers(parameters, state, around, uncertainty)
    constraints, is_outside = barrier_constraints(parameters, state, terms, uncertainty)
    required = faces(limits)
    required.extend(constraints)
    required.append(speed_constraint(parameters, state, speed_limit))
    u, is_solved = solve(wanted, required)
    if not is_solved:
        required.pop()
        u, is_solved = solve(wanted, required)
    if not is_solved:
        u, constraints = _best_effort(wanted, limits, terms, constraints)

    if not is_valid:
        return Solution(u, INVALID_INPUT, constraints)
    if not is_solved:
        return Solution(u, INFEASIBLE, constraints)
    if is_outside:
        return Solution(u, RECOVERING, constraints)
    return Solution(u, UNCHANGED if u == nominal else MODIFIED, constraints)


@array_kernel
def is_any_active(u: Vec3, constraints: list[Constraint]) -> bool:
    """Whether the input is on the boundary of one of the constraints, or beyond it."""
    for constraint in constraints:  # noqa: SIM110 (numba cannot compile a generator)
        if dot(constraint.normal, u) < constraint.bound + TOLERANCE:
            return True
    return False


@kernel
def _shortened(nominal: Vec3) -> Vec3:
    if length(nominal) < _LARGEST_NOMINAL:
        return nominal
    return scaled(nominal, _LARGEST_NOMINAL / max(abs(nominal[0]), abs(nominal[1]), abs(nominal[2])))


@array_kernel
def _best_effort(
    wanted: Vec3, limits: InputLimits, terms: list[BarrierTerms], constraints: list[Constraint]
) -> tuple[Vec3, list[Constraint]]:
    """The input when the constraints cannot all hold, and those that were kept.

    One that guards against a worst case has room in reserve, so it gives way first. The drone flees from it instead.
    """
    firm = [constraints[index] for index in range(len(terms)) if not terms[index].is_worst_case]
    for barrier in terms:
        if barrier.is_worst_case:
            wanted = add(wanted, barrier.normal, _FLEEING)
    required = faces(limits)
    required.extend(firm)
    u, is_solved = solve(wanted, required)
    return (u if is_solved else _hardest_braking(wanted, limits, firm)), firm


@array_kernel
def _hardest_braking(wanted: Vec3, limits: InputLimits, constraints: list[Constraint]) -> Vec3:
    """The input within the limits that falls least short of the constraint that it violates most."""
    softened = faces(limits)
    for index in range(len(constraints)):
        normal, bound, _ = constraints[index]
        corner = furthest_corner(limits, normal)
        if dot(normal, corner) < bound and _meets_all_but(index, corner, constraints):
            return corner  # one constraint asks too much, and the most that it can have suits the others
        # One that asks the impossible gets the most that it can have, and does not drown out the others.
        softened.append(Constraint(normal, min(dot(normal, corner), bound), _SOFTNESS))
    direction = scaled(wanted, 1.0 / max(1.0, abs(wanted[0]), abs(wanted[1]), abs(wanted[2])))
    u, is_solved = solve(direction, softened)
    return u if is_solved else ZERO  # only a NaN among the constraints leaves this unsolved


@array_kernel
def _meets_all_but(excepted: int, u: Vec3, constraints: list[Constraint]) -> bool:
    for index in range(len(constraints)):
        if index != excepted and not dot(constraints[index].normal, u) >= constraints[index].bound - TOLERANCE:
            return False
    return True
