"""One call of the safety filter: the QP is built from the barriers, and solved.

    minimise |u − nominal|²    subject to the input limits, the barriers' constraints and the speed limit

If those cannot all hold, the speed limit gives way first, and then the barriers, by their rank. See `ranking`.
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
from cfsafe.flight.control.limits import InputLimits, faces
from cfsafe.flight.control.neighbours import add_neighbour_terms
from cfsafe.flight.control.qp import Constraint, solve
from cfsafe.flight.control.ranking import LEAST_RESERVE, relax_by_rank, reserve_of
from cfsafe.flight.geometry.arena import face_terms
from cfsafe.flight.geometry.cores import block_of, core_terms, locate
from cfsafe.flight.geometry.terms import BarrierTerms, DroneState
from cfsafe.flight.records import Status
from cfsafe.flight.vectors import ZERO, Array, Vec3, dot, length, limited, scaled, vector_of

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
_NEAR_FLOOR = 0.5  # m above `arena.min_height`


class Surroundings(NamedTuple):
    """All that the drone must keep clear of on this tick, beside the arena."""

    cores: Record  # the still, convex obstacles
    other_terms: Array  # a row with the fields of BarrierTerms for each obstacle that has no core
    neighbours: Array  # as `neighbour_table` gives it


class Solution(NamedTuple):
    acceleration: Vec3  # always finite, and within the input limits
    status: int  # an index into STATUSES
    constraints: list[Constraint]  # of the barriers, relaxed as far as they have given way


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
    if state.is_standing:
        return terms[:0]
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
    if _pushes_into_floor(parameters, state, wanted, constraints):
        constraints.append(Constraint((0.0, 0.0, 1.0), min(wanted[2], -state.disturbance[2], 0.0), 0.0))
    required = faces(limits)
    required.extend(constraints)
    required.append(speed_constraint(parameters, state, speed_limit))
    u, is_solved = solve(wanted, required)
    if not is_solved:
        required.pop()
        u, is_solved = solve(wanted, required)
    if not is_solved:
        available = available_deceleration(parameters, state)
        reserves = [reserve_of(parameters, state, barrier, available) for barrier in terms]
        if len(constraints) > len(terms):  # the floor's
            reserves.append(LEAST_RESERVE)
        constraints = relax_by_rank(limits, constraints, reserves)
        u, is_relaxed = solve(wanted, faces(limits) + constraints)
        if not is_relaxed:  # only a NaN among the constraints leaves this unsolved
            u = ZERO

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
def _pushes_into_floor(parameters: Record, state: DroneState, wanted: Vec3, constraints: list[Constraint]) -> bool:
    """Whether a barrier would push a drone down that is taking off or landing, and so has no barrier on the floor."""
    if state.floor or not parameters.has_arena or state.position[2] > parameters.arena_low[2] + _NEAR_FLOOR:
        return False
    for constraint in constraints:
        if constraint.normal[2] < 0.0 and dot(constraint.normal, wanted) < constraint.bound:
            return True
    return False
