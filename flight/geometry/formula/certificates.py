"""What interval arithmetic proves: how far lines keep from where h ≤ 0, and that h is finite in a box."""

import math

from cfsafe.flight.compiled import kernel
from cfsafe.flight.geometry.formula.columns import EARLY, HALF, LATE, MIDDLE, put_triple, triple
from cfsafe.flight.geometry.formula.surface import add, corner, dot, is_safe, norm, scaled, subtract
from cfsafe.flight.geometry.formula.tape import Range, bound, evaluate
from cfsafe.flight.vectors import Array, Vec3

STACK = 400  # cubes; seven for each halving
_MOST_CUBES = 40_000  # for one line; those that are left then count as unsafe
_FINEST = 2e-4  # m
_DIAGONAL = 1.7321  # of a unit cube, rounded up
_USUAL_SPEED = 1.0  # m/s of a surface, by which a tolerance in metres becomes one in seconds


@kernel
def _from_line(point: Vec3, start: Vec3, end: Vec3) -> float:
    span, offset = subtract(end, start), subtract(point, start)
    return norm(add(offset, span, -min(max(dot(offset, span) / (dot(span, span) + 1e-30), 0.0), 1.0)))


@kernel
def _proven(tape: Array, start: Vec3, end: Vec3, times: Range, claim: float, slack: float, stack: Array) -> float:
    """Lowers the claim until h > 0 is proven that far round the line, at those times. It may lose a share `slack`."""
    put_triple(stack, 0, MIDDLE, scaled(add(start, end, 1.0), 0.5))
    stack[0, HALF] = claim + 0.5 * norm(subtract(end, start)) + _FINEST
    waiting, done = 1, 0
    while waiting and claim > 0.0:
        waiting, done = waiting - 1, done + 1
        middle, half = triple(stack, waiting, MIDDLE), stack[waiting, HALF]
        distance = _from_line(middle, start, end)
        if distance - _DIAGONAL * half >= claim or bound(tape, middle, half, times, False)[0] > 0.0:
            continue
        if not (is_safe(tape, middle, times[0]) and is_safe(tape, middle, times[1])):
            claim = min(claim, (1.0 - slack) * distance)
        if half < max(_FINEST, 0.1 * slack * claim) or done > _MOST_CUBES or waiting + 8 > len(stack):
            claim = min(claim, (1.0 - 0.5 * slack) * (distance - _DIAGONAL * half))
            continue
        for child in range(8):
            put_triple(stack, waiting, MIDDLE, corner(middle, 0.5 * half, child))
            stack[waiting, HALF] = 0.5 * half
            waiting += 1
    return max(claim, 0.0)


@kernel
def certify(tape: Array, lines: Array, slack: float, stack: Array, out: Array) -> None:
    """Lower bounds on the distance of lines from where h ≤ 0, down to 0.

    A row of `lines` is two times, two ends and an estimate. A proof also serves the lines after it that stay close.
    """
    start = end = (0.0, 0.0, 0.0)
    times, proven = (0.0, 0.0), 0.0
    for row in range(len(lines)):
        first, last = triple(lines, row, 2), triple(lines, row, 5)
        early, late, estimate = lines[row, 0], lines[row, 1], lines[row, 8]
        astray = max(_from_line(first, start, end), _from_line(last, start, end))
        if not (astray < slack * proven and times[0] <= early and late <= times[1]):
            start, end, astray = first, last, 0.0
            times = early, max(late, early + slack * estimate / _USUAL_SPEED)
            proven = _proven(tape, start, end, times, (1.0 - slack) * estimate, slack, stack)
        out[row] = proven - astray


@kernel
def find_undefined(tape: Array, low: Vec3, high: Vec3, duration: float, stack: Array) -> int:
    """Whether h is not finite somewhere in the box and the time: 1, or 0, or -1 if the search was too long.

    With 1, the first row of the stack has the place as its middle, and the time as its early one.
    """
    size = subtract(high, low)
    edge, waiting = min(size[0], size[1], size[2]), 1
    # Cubes that cover the box and do not stick out of it, as h may be undefined just outside.
    counts = math.ceil(size[0] / edge), math.ceil(size[1] / edge), math.ceil(size[2] / edge)
    done = 0
    for tile in range(counts[0] * counts[1] * counts[2]):
        steps = tile % counts[0], tile // counts[0] % counts[1], tile // (counts[0] * counts[1])
        for axis in range(3):
            stack[0, axis] = min(low[axis] + (steps[axis] + 0.5) * edge, high[axis] - 0.5 * edge)
        stack[0, HALF], stack[0, EARLY], stack[0, LATE], waiting = 0.5 * edge, 0.0, duration, 1
        while waiting:
            waiting, done = waiting - 1, done + 1
            middle, half = triple(stack, waiting, MIDDLE), stack[waiting, HALF]
            early, late = stack[waiting, EARLY], stack[waiting, LATE]
            if math.isfinite(bound(tape, middle, half, (early, late), False)[0]):
                continue
            is_tame = math.isfinite(bound(tape, middle, half, (early, late), True)[0])
            is_small = max(half, late - early) < (0.02 if is_tame else _FINEST)
            for t in (early, late):
                if not math.isfinite(evaluate(tape, middle, t)[0]) or (is_small and not is_tame):
                    put_triple(stack, 0, MIDDLE, middle)
                    stack[0, EARLY] = t
                    return 1
            if done > 25 * _MOST_CUBES or waiting + 8 > len(stack):
                return -1
            is_long = late - early > half and math.isfinite(bound(tape, middle, half, (early, early), False)[0])
            is_long |= half < _FINEST or (is_tame and half < 0.02)
            shift = 0.0 if is_long else 0.5 * half
            for child in range(0 if is_small else 2 if is_long else 8):
                put_triple(stack, waiting, MIDDLE, corner(middle, shift, child))
                stack[waiting, HALF] = half if is_long else 0.5 * half
                stack[waiting, EARLY] = 0.5 * (early + late) if is_long and child == 0 else early
                stack[waiting, LATE] = 0.5 * (early + late) if is_long and child == 1 else late
                waiting += 1
    return 0


@kernel
def values(tape: Array, points: Array, t: float, out: Array) -> None:
    """h, or something of its sign, and |∇h| at each point."""
    for row in range(len(points)):
        h, gradient, _ = evaluate(tape, triple(points, row, 0), t)
        out[row, 0], out[row, 1] = h, norm(gradient)
