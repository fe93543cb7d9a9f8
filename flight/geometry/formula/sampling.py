"""Samples the surface h = 0 all over a box, by splitting cubes as in an octree."""

import math

from cfsafe.flight.compiled import Record, kernel
from cfsafe.flight.geometry.formula.intervals import bound
from cfsafe.flight.geometry.formula.layouts import Records
from cfsafe.flight.geometry.formula.surface import (
    NOT_FOUND,
    SurfacePoint,
    any_tangent,
    crossing,
    is_safe,
    midpoint,
    project,
)
from cfsafe.flight.geometry.formula.tape import evaluate
from cfsafe.flight.vectors import UNKNOWN, Vec3, add, cross, length, store, subtract, vector_of

OCTANTS = 8
_MIN_HALF_EDGE = 0.004  # m; a smaller cube is not split, though no surface was found in it
_BESIDE = 0.02  # m; if the surface is about this near to such a cube, nothing in it is missed
_SLENDER_STRIDE = 0.05  # m along a tangent
_SLENDER_GAP = 0.008  # m; a surface that has fallen away by more than this after that stride is slender
_EDGE_ROUNDING = 1.001  # times the spacing, up to which a cube's edge counts as no longer


@kernel
def corner(center: Vec3, half_edge: float, octant: int) -> Vec3:
    """A corner of a cube. The three bits of `octant` choose its side along x, y and z."""
    signs = 1.0 if octant & 1 else -1.0, 1.0 if octant & 2 else -1.0, 1.0 if octant & 4 else -1.0
    return add(center, signs, half_edge)


@kernel
def split(cubes: Records, count: int, center: Vec3, half_edge: float) -> int:
    """Appends the octants of a cube to the first `count` of `cubes`, and returns the new count."""
    for octant in range(OCTANTS):
        child = cubes[count + octant]
        store(child.center, corner(center, 0.5 * half_edge, octant))
        child.half_edge = 0.5 * half_edge
    return count + OCTANTS


@kernel
def store_surface_point(record: Record, point: SurfacePoint) -> None:
    """Writes the fields that a sample and a contact share."""
    store(record.position, point.position)
    store(record.normal, point.normal)
    record.speed = point.speed
    record.slope = point.slope


@kernel
def sample_surface(
    tape: Records, low: Vec3, high: Vec3, t: float, spacing: float, coarsening: float, queue: Records, samples: Records
) -> tuple[int, Vec3]:
    """Fills `samples` with points all over the surface in a box.

    Returns their number, and a place at which some of the surface may have been missed. That is NaN if there is none.

    The samples lie `spacing` apart, or `coarsening` times their distance from the box's middle if that is more. `queue`
    is space for the cubes. Interval arithmetic says which can hold surface, so no part is missed for being small.
    """
    middle = midpoint(low, high)
    size = subtract(high, low)
    halvings = math.ceil(math.log2(max(size[0], size[1], size[2]) / spacing) - 1e-9)
    store(queue[0].center, middle)
    queue[0].half_edge = 0.5 * spacing * 2.0**halvings
    queued = 1
    count = 0
    missed_at = UNKNOWN
    for index in range(len(queue)):
        if index == queued:
            break
        center = vector_of(queue[index].center)
        half_edge = queue[index].half_edge
        offset = subtract(center, middle)
        if _distance_outside(offset, size) >= half_edge:
            continue
        least, greatest = bound(tape, center, half_edge, (t, t), True)
        if least > 0.0 or greatest <= 0.0:
            continue
        is_queue_full = queued + OCTANTS > len(queue)
        is_fine_enough = 2.0 * half_edge <= _EDGE_ROUNDING * max(spacing, coarsening * length(offset))
        if is_fine_enough or is_queue_full:
            found = _surface_point_in(tape, center, half_edge, t)
            if found.slope > 0.0 and count < len(samples):
                store_surface_point(samples[count], found)
                samples[count].is_slender = _is_slender(tape, found, t)
                count += 1
            if is_queue_full or count == len(samples):
                missed_at = center
            if found.slope > 0.0 or is_queue_full or not math.isfinite(evaluate(tape, center, t)[0]):
                continue
            if half_edge < _MIN_HALF_EDGE:
                is_in_doubt = math.isfinite(least) and is_safe(tape, center, t)
                if is_in_doubt and project(tape, center, t, _BESIDE).slope == 0.0:
                    missed_at = center
                continue
        queued = split(queue, queued, center, half_edge)
    return count, missed_at


@kernel
def _distance_outside(offset: Vec3, size: Vec3) -> float:
    """How far a point at `offset` from the middle of a box lies outside it, along the axis on which that is most."""
    return max(abs(offset[0]) - 0.5 * size[0], abs(offset[1]) - 0.5 * size[1], abs(offset[2]) - 0.5 * size[2])


@kernel
def _is_slender(tape: Records, at: SurfacePoint, t: float) -> bool:
    along = any_tangent(at.normal)
    for tangent in (along, cross(at.normal, along)):
        h, gradient, _ = evaluate(tape, add(at.position, tangent, _SLENDER_STRIDE), t)
        if h > _SLENDER_GAP * length(gradient):
            return True
    return False


@kernel
def _surface_point_in(tape: Records, center: Vec3, half_edge: float, t: float) -> SurfacePoint:
    """A point of the surface in or near a cube."""
    found = project(tape, center, t, half_edge)
    if found.slope > 0.0 and length(subtract(found.position, center)) < 2.0 * half_edge:
        return found
    is_center_safe = is_safe(tape, center, t)
    for octant in range(OCTANTS):  # h may be flat here, and change all at once
        vertex = corner(center, half_edge, octant)
        if is_safe(tape, vertex, t) != is_center_safe:
            return crossing(tape, center, vertex, t)
    return NOT_FOUND
