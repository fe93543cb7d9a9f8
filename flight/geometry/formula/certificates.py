"""Proofs by interval arithmetic: how far segments keep from where h ≤ 0, which cubes stay clear, and that h is finite.

All are branch and bound. A cube or a stretch of time that the intervals do not decide is split.
"""

import math
from enum import IntEnum

from cfsafe.flight.compiled import Record, kernel
from cfsafe.flight.geometry.formula.intervals import Interval, bound
from cfsafe.flight.geometry.formula.layouts import Records
from cfsafe.flight.geometry.formula.sampling import OCTANTS, split
from cfsafe.flight.geometry.formula.surface import midpoint
from cfsafe.flight.geometry.formula.tape import evaluate
from cfsafe.flight.vectors import ZERO, Array, Vec3, add, clamped, dot, length, store, subtract, vector_of

STACK_SIZE = 400  # cubes; seven for each halving
_FINEST = 2e-4  # m of half an edge, or s; nothing smaller is split
_DIAGONAL = 1.7321  # of a unit cube, rounded up

_MAX_CUBES_PER_SEGMENT = 40_000  # those that are left then count as unsafe
_FINEST_SHARE = 0.1  # of the distance that a proof may lose; no smaller cube is split
_POOR_PROOF = 0.5  # share of the claim; one that shows less is tried again, for no longer a time than it must
_USUAL_SPEED = 1.0  # m/s of a surface, by which a tolerance in metres becomes one in seconds

_SHORTEST_STRETCH = 0.02  # s; a cube that cannot be shown to be clear for this long is not

_MAX_CUBES_PER_BOX = 1_000_000
_FINEST_AT_ROOTS = 0.02  # m or s, in place of _FINEST where only the sign of a root's operand is in doubt


class Finiteness(IntEnum):
    """What the search for a point at which h is not finite has shown."""

    FINITE = 0
    NOT_FINITE = 1
    UNDECIDED = 2  # the search was too long


@kernel
def certify(tape: Records, segments: Records, slack: float, stack: Records, out: Array) -> None:
    """Writes to `out` a lower bound, down to 0, on the distance of each segment from where h ≤ 0.

    A proof may lose the share `slack` of the distance. It also serves the segments after it that stay close.
    """
    # The last proof: of this distance, round this line, at these times.
    distance = 0.0
    start = ZERO
    end = ZERO
    times = 0.0, 0.0
    for index in range(len(segments)):
        segment = segments[index]
        deviation = max(
            _distance_to_line(vector_of(segment.start), start, end),
            _distance_to_line(vector_of(segment.end), start, end),
        )
        is_covered = deviation < slack * distance and times[0] <= segment.start_time and segment.end_time <= times[1]
        if not is_covered:
            start = vector_of(segment.start)
            end = vector_of(segment.end)
            valid_until = max(segment.end_time, segment.start_time + slack * segment.estimate / _USUAL_SPEED)
            times = segment.start_time, valid_until
            claim = (1.0 - slack) * segment.estimate
            distance = _proven_distance(tape, start, end, times, claim, slack, stack)
            if distance < _POOR_PROOF * claim and valid_until > segment.end_time:  # the surface may be quick
                times = segment.start_time, segment.end_time
                distance = _proven_distance(tape, start, end, times, claim, slack, stack)
            deviation = 0.0
        out[index] = distance - deviation


@kernel
def _distance_to_line(point: Vec3, start: Vec3, end: Vec3) -> float:
    span = subtract(end, start)
    offset = subtract(point, start)
    along = clamped(dot(offset, span) / (dot(span, span) + 1e-30), 0.0, 1.0)
    return length(add(offset, span, -along))


@kernel
def _proven_distance(
    tape: Records, start: Vec3, end: Vec3, times: Interval, claim: float, slack: float, stack: Records
) -> float:
    """Lowers a claimed distance until h > 0 is proven that far round the line, at those times."""
    store(stack[0].center, midpoint(start, end))
    stack[0].half_edge = claim + 0.5 * length(subtract(end, start)) + _FINEST
    stacked = 1
    searched = 0
    while stacked > 0 and claim > 0.0:
        stacked -= 1
        searched += 1
        center = vector_of(stack[stacked].center)
        half_edge = stack[stacked].half_edge
        center_distance = _distance_to_line(center, start, end)
        cube_distance = center_distance - _DIAGONAL * half_edge
        if cube_distance >= claim or bound(tape, center, half_edge, times, False)[0] > 0.0:
            continue
        if not (evaluate(tape, center, times[0])[0] > 0.0 and evaluate(tape, center, times[1])[0] > 0.0):
            claim = min(claim, (1.0 - slack) * center_distance)
        is_finest = half_edge < max(_FINEST, _FINEST_SHARE * slack * claim)
        if is_finest or searched > _MAX_CUBES_PER_SEGMENT or stacked + OCTANTS > len(stack):
            claim = min(claim, (1.0 - 0.5 * slack) * cube_distance)
        else:
            stacked = split(stack, stacked, center, half_edge)
    return max(claim, 0.0)


@kernel
def stays_clear(tape: Records, center: Vec3, half_edge: float, duration: float) -> bool:
    """Whether h is positive throughout a cube, from time 0 to `duration`."""
    t = 0.0
    stretch = duration
    while True:
        until = min(t + stretch, duration)
        if bound(tape, center, half_edge, (t, until), True)[0] > 0.0:
            if until == duration:
                return True
            t = until
            stretch *= 2.0
        elif stretch < _SHORTEST_STRETCH:
            return False
        else:
            stretch *= 0.5


@kernel
def check_finite(
    tape: Records, low: Vec3, high: Vec3, duration: float, stack: Records
) -> tuple[Finiteness, Vec3, float]:
    """Whether h is finite in a box from time 0 to `duration`; and if it is not, a place and a time that show it."""
    size = subtract(high, low)
    edge = min(size[0], size[1], size[2])
    # Cubes that cover the box and do not stick out of it, as h may be undefined just outside.
    nx, ny, nz = math.ceil(size[0] / edge), math.ceil(size[1] / edge), math.ceil(size[2] / edge)
    searched = 0
    for tile in range(nx * ny * nz):
        indices = tile % nx, tile // nx % ny, tile // (nx * ny)
        for axis in range(3):
            stack[0].center[axis] = min(low[axis] + (indices[axis] + 0.5) * edge, high[axis] - 0.5 * edge)
        stack[0].half_edge = 0.5 * edge
        _set_times(stack[0], 0.0, duration)
        stacked = 1
        while stacked > 0:
            stacked -= 1
            searched += 1
            center = vector_of(stack[stacked].center)
            half_edge = stack[stacked].half_edge
            start_time = stack[stacked].start_time
            end_time = stack[stacked].end_time
            if _is_bounded(tape, center, half_edge, (start_time, end_time), False):
                continue
            only_roots_in_doubt = _is_bounded(tape, center, half_edge, (start_time, end_time), True)
            finest = _FINEST_AT_ROOTS if only_roots_in_doubt else _FINEST
            is_finest = max(half_edge, end_time - start_time) < finest
            if is_finest and not only_roots_in_doubt:
                return Finiteness.NOT_FINITE, center, start_time
            for t in (start_time, end_time):
                if not math.isfinite(evaluate(tape, center, t)[0]):
                    return Finiteness.NOT_FINITE, center, t
            if searched > _MAX_CUBES_PER_BOX or stacked + OCTANTS > len(stack):
                return Finiteness.UNDECIDED, ZERO, 0.0
            if is_finest:
                continue
            is_long = end_time - start_time > half_edge
            is_time_at_fault = is_long and _is_bounded(tape, center, half_edge, (start_time, start_time), False)
            if is_time_at_fault or half_edge < finest:
                stacked = _split_time(stack, stacked)
            else:
                for octant in range(OCTANTS):
                    _set_times(stack[stacked + octant], start_time, end_time)
                stacked = split(stack, stacked, center, half_edge)
    return Finiteness.FINITE, ZERO, 0.0


@kernel
def _is_bounded(tape: Records, center: Vec3, half_edge: float, times: Interval, clamps_roots: bool) -> bool:
    return math.isfinite(bound(tape, center, half_edge, times, clamps_roots)[0])


@kernel
def _set_times(cube: Record, start_time: float, end_time: float) -> None:
    cube.start_time = start_time
    cube.end_time = end_time


@kernel
def _split_time(stack: Records, index: int) -> int:
    """Replaces the cube at this index by two, with the earlier half of its time on top. Returns the stack's height."""
    half_time = 0.5 * (stack[index].start_time + stack[index].end_time)
    stack[index + 1] = stack[index]
    stack[index].start_time = half_time
    stack[index + 1].end_time = half_time
    return index + 2
