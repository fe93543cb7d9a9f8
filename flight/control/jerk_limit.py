"""The safety filter of a flight, which remembers its last command and bounds how fast that changes.

Slamming the tilt from side to side saturates the onboard rate loop. The drone then answers late, the constraints ask
for more, and the cycle grows. So the nominal may move the command slowly, and a barrier faster, but not without limit.
A nominal that keeps the drone oscillating is slowed further.
"""

from cfsafe.flight.compiled import Record, array_kernel, kernel, layout
from cfsafe.flight.control.constraints import DisturbanceBound
from cfsafe.flight.control.limits import InputLimits, faces
from cfsafe.flight.control.oscillation import OSCILLATION, allowed_share
from cfsafe.flight.control.problem import (
    INFEASIBLE,
    INVALID_INPUT,
    MODIFIED,
    UNCHANGED,
    Surroundings,
    filter_nominal,
    is_any_active,
)
from cfsafe.flight.control.qp import Constraint, solve
from cfsafe.flight.geometry.terms import DroneState
from cfsafe.flight.vectors import ZERO, Vec3, add, clamped, length, limited, store, subtract, vector_of

NOMINAL_JERK = 25.0  # m/s³, horizontally
BARRIER_JERK = 60.0  # m/s³ along x and along y
_SHORTEST_STEP = 0.001  # s
_LONGEST_STEP = 0.025  # s; a pause earns no larger change

# A few degrees of error in heading or onboard tilt turn part of a hard manoeuvre along a wall into a push towards it.
_CROSS_TALK = 0.09  # of the command
# While the drone turns, its error of tilt goes round with it, and a late tilt points the wrong way.
_TURNING_ERROR = 0.1  # m/s² for each rad/s
_TURNING_CROSS_TALK = 0.05  # of the command, for each rad/s
_CROSS_TALK_MEMORY = 1.5  # s

JERK_LIMIT = layout(
    time=float,  # of the last command
    command=(float, 3),  # m/s², the last one
    cross_talk=float,  # m/s², the horizontal disturbance that it may be causing
    oscillation=OSCILLATION,
)


@kernel
def expected_cross_talk(memory: Record, t: float, yaw_rate: float) -> float:
    """The horizontal disturbance, in m/s², that the recent commands may be causing unseen."""
    size = length(vector_of(memory.command))
    newest = _CROSS_TALK * size + abs(yaw_rate) * (_TURNING_ERROR + _TURNING_CROSS_TALK * size)
    return float(max(memory.cross_talk * (1.0 - _step_to(memory, t) / _CROSS_TALK_MEMORY), newest))


@array_kernel
def filter_smoothly(
    memory: Record,
    parameters: Record,
    state: DroneState,
    around: Surroundings,
    nominal: Vec3,
    speed_limit: float,
    cross_talk: float,
) -> tuple[Vec3, int, bool]:
    """The command, its status, and whether a barrier shaped it, as opposed to a limit."""
    dt = _step_to(memory, state.t)
    last = vector_of(memory.command)
    uncertainty = DisturbanceBound(cross_talk, 0.0)
    u, status, constraints = filter_nominal(parameters, state, around, uncertainty, nominal, speed_limit)
    by_barrier = status != UNCHANGED and is_any_active(u, constraints)

    change = u[0] - last[0], u[1] - last[1], 0.0
    largest_change = NOMINAL_JERK * dt * allowed_share(memory.oscillation, last, dt)
    if length(change) > largest_change and status != INVALID_INPUT:
        x, y, _ = add(last, limited(change, largest_change))
        limits = InputLimits(parameters.max_tilt, state.max_thrust)
        u, is_safe = _within_jerk((x, y, u[2]), u, last, BARRIER_JERK * dt, limits, constraints)
        if not is_safe:
            status = INFEASIBLE
        elif status == UNCHANGED:
            status = MODIFIED
        by_barrier = by_barrier or is_any_active(u, constraints)
    memory.time = state.t
    memory.cross_talk = cross_talk
    store(memory.command, u)
    return u, status, by_barrier


@kernel
def _step_to(memory: Record, t: float) -> float:
    return clamped(t - memory.time, _SHORTEST_STEP, _LONGEST_STEP)


@array_kernel
def _within_jerk(
    eased: Vec3, safe: Vec3, last: Vec3, largest_change: float, limits: InputLimits, barriers: list[Constraint]
) -> tuple[Vec3, bool]:
    """The input nearest to `eased` that meets the barriers and the jerk's bound, and True.

    If there is none, it is the longest step from `last` towards `safe` that the bound allows, and False.
    """
    reachable = faces(limits)
    reachable.append(Constraint((1.0, 0.0, 0.0), last[0] - largest_change, 0.0))
    reachable.append(Constraint((-1.0, 0.0, 0.0), -last[0] - largest_change, 0.0))
    reachable.append(Constraint((0.0, 1.0, 0.0), last[1] - largest_change, 0.0))
    reachable.append(Constraint((0.0, -1.0, 0.0), -last[1] - largest_change, 0.0))
    u, is_solved = solve(eased, reachable + barriers)
    if is_solved:
        return u, True

    change = subtract(safe, last)
    x, y, _ = add(last, change, min(largest_change / max(abs(change[0]), abs(change[1])), 1.0))
    u, is_solved = solve((x, y, safe[2]), reachable)
    if not is_solved:  # the limits have shrunk away from the last command
        u, is_solved = solve((x, y, safe[2]), faces(limits))
    return (u if is_solved else ZERO), False
