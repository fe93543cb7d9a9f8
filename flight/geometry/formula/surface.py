"""Finds points of the surface h = 0: all over a box, or the one nearest to a given point."""

import math
from typing import NamedTuple

from cfsafe.flight import vectors
from cfsafe.flight.compiled import kernel
from cfsafe.flight.geometry.formula.columns import HALF, MIDDLE, NORMAL, PLACE, SLOPE, SPEED, put_triple, triple
from cfsafe.flight.geometry.formula.tape import bound, evaluate
from cfsafe.flight.vectors import ZERO, Array, Vec3

add, dot, scaled, subtract = kernel(vectors.add), kernel(vectors.dot), kernel(vectors.scaled), kernel(vectors.subtract)


class SurfacePoint(NamedTuple):
    place: Vec3
    normal: Vec3  # of length 1, towards h > 0
    speed: float  # along the normal
    slope: float  # |∇h|; 0 if no spot was found


_NOWHERE = SurfacePoint(ZERO, ZERO, 0.0, 0.0)
_SETTLED = 1e-7  # m
_SMALLEST = 0.004  # m, half the edge of a cube that is not split further
_SHARPEST = 2000.0  # 1/m
NUDGE = 1e-5  # m or s, for differences of the gradient


@kernel
def norm(a: Vec3) -> float:
    return math.sqrt(dot(a, a))


@kernel
def cross(a: Vec3, b: Vec3) -> Vec3:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def is_safe(tape: Array, point: Vec3, t: float) -> bool:
    """Not where h is undefined."""
    return evaluate(tape, point, t)[0] > 0.0


@kernel
def settle(tape: Array, point: Vec3, t: float, reach: float) -> SurfacePoint:
    """Newton's method, in steps of at most `reach`, which halves each time that the surface is overshot."""
    last, budget = 0.0, 4.0 * reach
    for _ in range(60):
        h, gradient, rate = evaluate(tape, point, t)
        slope = norm(gradient)
        if not (0.0 < slope < math.inf and math.isfinite(h) and budget > 0.0):
            break
        normal, step = scaled(gradient, 1.0 / slope), h / slope
        if abs(step) < _SETTLED:
            return SurfacePoint(add(point, normal, -step), normal, -rate / slope, slope)
        reach = min(reach, 0.7 * abs(last)) if step * last < 0.0 else reach
        last = max(-reach, min(step, reach))
        point, budget = add(point, normal, -last), budget - abs(last)
    return _NOWHERE


@kernel
def crossing(tape: Array, start: Vec3, end: Vec3, t: float) -> SurfacePoint:
    """Between two points on either side of the surface."""
    side = is_safe(tape, start, t)
    for _ in range(20):
        middle = scaled(add(start, end, 1.0), 0.5)
        start, end = (middle, end) if is_safe(tape, middle, t) == side else (start, middle)
    return settle(tape, start, t, 1e-3)


@kernel
def corner(middle: Vec3, reach: float, index: int) -> Vec3:
    return add(middle, (2.0 * (index & 1) - 1.0, (index & 2) - 1.0, 0.5 * (index & 4) - 1.0), reach)


@kernel
def _spot_in(tape: Array, middle: Vec3, half: float, t: float) -> SurfacePoint:
    spot = settle(tape, middle, t, half)
    if spot.slope > 0.0 and norm(subtract(spot.place, middle)) < 2.0 * half:
        return spot
    side = is_safe(tape, middle, t)
    for index in range(8):  # h may be flat here, and change all at once
        if is_safe(tape, corner(middle, half, index), t) != side:
            return crossing(tape, middle, corner(middle, half, index), t)
    return _NOWHERE


@kernel
def sow(tape: Array, low: Vec3, high: Vec3, t: float, finest: float, spread: float, cubes: Array, seeds: Array) -> int:
    """Fills `seeds` with spots all over the surface in a box. Returns their number, negated if room ran out.

    They lie `finest` apart, or `spread` times their distance from the box's middle if that is more. `cubes` is room
    for the search. Interval arithmetic says which cubes can hold surface, so no part is missed for being small.
    """
    center, size = scaled(add(low, high, 1.0), 0.5), subtract(high, low)
    put_triple(cubes, 0, MIDDLE, center)
    cubes[0, HALF] = 0.5 * finest * 2.0 ** math.ceil(math.log2(max(size[0], size[1], size[2]) / finest) - 1e-9)
    index, waiting, count, is_whole = 0, 1, 0, True
    while index < waiting:
        middle, half = triple(cubes, index, MIDDLE), cubes[index, HALF]
        index += 1
        x, y, z = subtract(middle, center)
        if max(abs(x) - 0.5 * size[0], abs(y) - 0.5 * size[1], abs(z) - 0.5 * size[2]) >= half:
            continue
        least, most = bound(tape, middle, half, (t, t), False)
        if least > 0.0 or most < 0.0:
            continue
        is_full = waiting + 8 > len(cubes)
        if is_full or 2.0 * half <= 1.001 * max(finest, spread * norm((x, y, z))):
            place, normal, speed, slope = _spot_in(tape, middle, half, t)
            if slope > 0.0 and count < len(seeds):
                put_triple(seeds, count, PLACE, place)
                put_triple(seeds, count, NORMAL, normal)
                seeds[count, SPEED], seeds[count, SLOPE] = speed, slope
                count += 1
            is_whole &= not is_full and count < len(seeds)
            if slope > 0.0 or is_full or half < _SMALLEST or not math.isfinite(evaluate(tape, middle, t)[0]):
                continue
        for child in range(8):
            put_triple(cubes, waiting, MIDDLE, corner(middle, 0.5 * half, child))
            cubes[waiting, HALF] = 0.5 * half
            waiting += 1
    return count if is_whole else -count


@kernel
def bending(tape: Array, spot: SurfacePoint, way: Vec3, time: float, t: float) -> tuple[Vec3, float]:
    """How the gradient and the rate of h change along a direction in space and time, both over |∇h|."""
    place, normal, speed, slope = spot
    _, gradient, rate = evaluate(tape, add(place, way, NUDGE), t + NUDGE * time)
    return scaled(add(gradient, normal, -slope), 1.0 / (NUDGE * slope)), (rate / slope + speed) / NUDGE


@kernel
def slide(curvature: Vec3, distance: float, first: float, second: float, least: float) -> tuple[float, float]:
    """How far the nearest spot moves, along two tangents, when a point at that distance moves along them.

    `curvature` is the matrix's 11, 12 and 22. Near the middle of a hollow the answer has no limit, but for `least`.
    """
    k11, k12, k22 = scaled(curvature, distance)
    lowest = 0.5 * (k11 + k22) - math.sqrt(0.25 * (k11 - k22) ** 2 + k12 * k12)
    one = max(1.0, least - lowest)
    a, c = one + k11, one + k22
    return (c * first - k12 * second) / (a * c - k12 * k12), (a * second - k12 * first) / (a * c - k12 * k12)


@kernel
def curvature_at(tape: Array, spot: SurfacePoint, along: Vec3, across: Vec3, t: float) -> Vec3:
    """0 at an edge, which lies between the two samples of the gradient."""
    first, second = bending(tape, spot, along, 0.0, t)[0], bending(tape, spot, across, 0.0, t)[0]
    if not norm(first) + norm(second) < _SHARPEST:
        return ZERO
    return dot(first, along), dot(first, across), dot(second, across)


@kernel
def approach(tape: Array, spot: SurfacePoint, point: Vec3, t: float, leash: float) -> tuple[SurfacePoint, int]:
    """Slides a spot to where it is nearest to the point, if that is within `leash` of it.

    Also returns 1 if the surface is smooth there, 0 on an edge or a tip, and -1 if the leash was too short.
    """
    start, trust = spot, 1.0
    for _ in range(24):
        place, normal = spot.place, spot.normal
        offset = subtract(point, place)
        distance = dot(offset, normal)
        sideways = add(offset, normal, -distance)
        miss = norm(sideways)
        if miss < 1e-5 + 1e-4 * abs(distance):
            return spot, 1
        along = scaled(sideways, 1.0 / miss)
        across = cross(normal, along)
        first, second = slide(curvature_at(tape, spot, along, across, t), distance, miss, 0.0, 0.1)
        step = add(scaled(along, first), across, second)
        length = min(norm(step), trust)
        target = add(place, step, length / norm(step))
        if norm(subtract(target, start.place)) > leash and norm(subtract(place, start.place)) > 0.0:
            return start, -1
        trial = settle(tape, target, t, length + 1e-4)
        if not (trial.slope > 0.0 and norm(subtract(point, trial.place)) < norm(offset) - 1e-9):
            # It may have stepped over an edge, along which it can still get nearer.
            beyond = evaluate(tape, add(place, along, min(length, 0.003)), t)[1]
            edge = cross(normal, scaled(beyond, 1.0 / norm(beyond)))
            if norm(edge) > 0.1:
                travel = dot(offset, edge) / dot(edge, edge)
                trial = settle(tape, add(place, edge, max(-trust, min(travel, trust))), t, length + 1e-4)
        if trial.slope > 0.0 and norm(subtract(point, trial.place)) < norm(offset) - 1e-12:
            spot, trust = trial, 1.5 * trust
        elif length < 5e-4:
            break
        else:
            trust = 0.3 * length
    return spot, 0
