"""Finds single points of the surface h = 0, and its curvature there.

The searches are local: each starts from a point near the surface, which `sampling` provides.

A formula may only touch 0, at a point, along a line or on a sheet, and there it has no normal. So the searches follow
the solid's skin, h = SKIN·|∇h|, which lies SKIN outside it and has a normal everywhere. Whoever gives out a distance
adds SKIN again. Where h grows as the n-th power of the distance, that distance is (n − 1)·SKIN too short.
"""

import math
from enum import IntEnum
from typing import NamedTuple

from cfsafe.flight.compiled import kernel
from cfsafe.flight.geometry.formula.intervals import bound
from cfsafe.flight.geometry.formula.layouts import Records
from cfsafe.flight.geometry.formula.tape import evaluate
from cfsafe.flight.vectors import ZERO, Vec3, add, clamped, cross, dot, length, scaled, subtract


class SurfacePoint(NamedTuple):
    """A point of the skin. A search that fails returns NOT_FOUND."""

    position: Vec3
    normal: Vec3  # of length 1, towards h > 0
    speed: float  # m/s of the surface along its normal
    slope: float  # |∇h|; 0 only if no point was found


class Curvature(NamedTuple):
    """The symmetric curvature matrix in 1/m, in the basis of two tangents. It is positive on a convex obstacle."""

    k11: float
    k12: float
    k22: float


class Convergence(IntEnum):
    """How the search for a closest point ended."""

    SMOOTH = 0  # where the surface is smooth
    EDGE = 1  # on an edge or a tip
    TOO_FAR = 2  # it would have left its trust radius, and has stayed at its start


NOT_FOUND = SurfacePoint(ZERO, ZERO, 0.0, 0.0)
SKIN = 1e-3  # m
DIFFERENCE_STEP = 1e-5  # m or s, for finite differences of the gradient
_MAX_CURVATURE = 8.0 / SKIN  # 1/m; more is taken for an edge
_THICKEST_SKIN = 0.01  # m

# Projection on to the surface.
_NEWTON_STEPS = 60
_NEWTON_TOLERANCE = 1e-7  # m; after the last step, SKIN will do
_MAX_TRAVEL = 4.0  # times the longest step, in all
_OVERSHOOT_SHRINK = 0.7  # share of a step across the surface that later ones may have
_OPPOSITE = -0.999  # the cosine between two normals, below which a step has gone through something thin
_STRAIGHT_ON = 0.9  # and above which it has kept its direction
_SLOW_CONVERGENCE = 0.3  # share of the gap; a step that leaves more is followed by a secant step
_MAX_SECANT_GAIN = 32.0  # times the Newton step
_BISECTIONS = 20
_AFTER_BISECTION = 1e-3  # m, the longest Newton step that follows them

# The search for the closest point.
_SLIDES = 24
_ABSOLUTE_TOLERANCE = 1e-5  # m by which the normal may miss the given point
_RELATIVE_TOLERANCE = 1e-3  # share of the distance by which it may miss it more
_FIRST_MAX_SLIDE = 1.0  # m
_MIN_SLIDE = 5e-4  # m; if so short a one brings it no nearer, it is on an edge
_SLIDE_GROWTH = 1.5  # of the longest slide, after one that brought it nearer
_SLIDE_SHRINK = 0.3  # of a slide that did not
_SLIDE_MIN_EIGENVALUE = 0.1  # see `tangential_shift`
_RETURN_SLACK = 1e-4  # m by which the step back to the surface may be longer than the slide
_EDGE_PROBE = 0.003  # m ahead, at which the face beyond an edge is looked for
_MIN_EDGE_SINE = 0.1  # of the angle between two faces that make an edge


@kernel
def is_safe(tape: Records, point: Vec3, t: float) -> bool:
    """Whether a point is outside the skin. Where h is undefined, it is not."""
    h, gradient, _ = evaluate(tape, point, t)
    if h > SKIN * length(gradient):
        return True
    # A formula may be steep where it is nowhere near 0, and that is no skin.
    return h > 0.0 and bound(tape, point, _THICKEST_SKIN, (t, t), False)[0] > 0.0


@kernel
def project(tape: Records, point: Vec3, t: float, max_step: float) -> SurfacePoint:
    """Moves a point on to the skin by Newton's method, with a remedy for each way in which that is slow.

    Where it would zigzag down a narrow valley, it keeps to the last tangent plane. Where it overshoots, the steps get
    shorter. At a multiple root, such as that of a square, it takes secant steps.
    """
    last_gap = 0.0
    last_normal = ZERO
    last_move = ZERO
    travel_left = _MAX_TRAVEL * max_step
    for iteration in range(_NEWTON_STEPS):
        h, gradient, rate = evaluate(tape, point, t)
        slope = length(gradient)
        if not (0.0 < slope < math.inf and math.isfinite(h) and travel_left > 0.0):
            break
        normal = scaled(gradient, 1.0 / slope)
        gap = h / slope - SKIN
        if abs(gap) < (_NEWTON_TOLERANCE if iteration < _NEWTON_STEPS - 1 else SKIN):
            return SurfacePoint(add(point, normal, -gap), normal, -rate / slope, slope)

        move = scaled(normal, -gap)
        alignment = dot(normal, last_normal)
        last_progress = -dot(last_move, normal)
        if gap > 0.0 and last_gap > 0.0 and _OPPOSITE < alignment < 0.0:
            move = scaled(add(normal, last_normal, -alignment), -gap / (1.0 - alignment * alignment))
        elif gap * last_progress < 0.0:
            max_step = min(max_step, _OVERSHOOT_SHRINK * length(last_move))
        elif alignment > _STRAIGHT_ON and _SLOW_CONVERGENCE < gap / last_gap < 1.0:
            move = scaled(move, clamped(last_progress / (last_gap - gap), 1.0, _MAX_SECANT_GAIN))
        last_move = scaled(move, min(max_step / length(move), 1.0))
        last_normal = normal
        last_gap = gap
        point = add(point, last_move)
        travel_left -= length(last_move)
    return NOT_FOUND


@kernel
def any_tangent(normal: Vec3) -> Vec3:
    """A unit vector at right angles to a normal."""
    tangent = cross(normal, (1.0, 0.0, 0.0) if abs(normal[0]) < 0.7 else (0.0, 1.0, 0.0))
    return scaled(tangent, 1.0 / length(tangent))


@kernel
def midpoint(a: Vec3, b: Vec3) -> Vec3:
    return scaled(add(a, b), 0.5)


@kernel
def crossing(tape: Records, start: Vec3, end: Vec3, t: float) -> SurfacePoint:
    """Finds the surface by bisection, between two points on either side of it."""
    is_start_safe = is_safe(tape, start, t)
    for _ in range(_BISECTIONS):
        middle = midpoint(start, end)
        if is_safe(tape, middle, t) == is_start_safe:
            start = middle
        else:
            end = middle
    return project(tape, start, t, _AFTER_BISECTION)


@kernel
def gradient_change(tape: Records, at: SurfacePoint, direction: Vec3, time_rate: float, t: float) -> tuple[Vec3, float]:
    """The derivatives of ∇h and of ∂h/∂t along a direction in space and time, both over |∇h|."""
    nearby = add(at.position, direction, DIFFERENCE_STEP)
    _, gradient, rate = evaluate(tape, nearby, t + DIFFERENCE_STEP * time_rate)
    of_gradient = scaled(add(gradient, at.normal, -at.slope), 1.0 / (DIFFERENCE_STEP * at.slope))
    of_rate = (rate / at.slope + at.speed) / DIFFERENCE_STEP
    return of_gradient, of_rate


@kernel
def curvature_at(tape: Records, at: SurfacePoint, along: Vec3, across: Vec3, t: float) -> Curvature:
    """The curvature along two unit tangents. It is 0 at an edge, which lies between two samples of the gradient."""
    change_along, _ = gradient_change(tape, at, along, 0.0, t)
    change_across, _ = gradient_change(tape, at, across, 0.0, t)
    if not length(change_along) + length(change_across) < _MAX_CURVATURE:
        return Curvature(0.0, 0.0, 0.0)
    return Curvature(dot(change_along, along), dot(change_along, across), dot(change_across, across))


@kernel
def tangential_shift(
    curvature: Curvature, distance: float, along: float, across: float, min_eigenvalue: float
) -> tuple[float, float]:
    """How far the closest point moves along two tangents, when a point at that distance moves so far along them.

    This solves (I + distance·K)·shift = (along, across). Near the middle of a hollow that matrix is singular, so its
    diagonal is raised until no eigenvalue is below `min_eigenvalue`.
    """
    k11 = distance * curvature.k11
    k12 = distance * curvature.k12
    k22 = distance * curvature.k22
    least_eigenvalue = 0.5 * (k11 + k22) - math.sqrt(0.25 * (k11 - k22) ** 2 + k12 * k12)
    diagonal = max(1.0, min_eigenvalue - least_eigenvalue)
    m11 = diagonal + k11
    m22 = diagonal + k22
    determinant = m11 * m22 - k12 * k12
    return (m22 * along - k12 * across) / determinant, (m11 * across - k12 * along) / determinant


@kernel
def closest_point(
    tape: Records, start: SurfacePoint, point: Vec3, t: float, trust_radius: float
) -> tuple[SurfacePoint, Convergence]:
    """Slides along the surface from `start` to where it is closest to the point, if that is within `trust_radius`."""
    best = start
    max_slide = _FIRST_MAX_SLIDE
    for _ in range(_SLIDES):
        offset = subtract(point, best.position)
        distance = dot(offset, best.normal)
        sideways = add(offset, best.normal, -distance)
        residual = length(sideways)
        if residual < _ABSOLUTE_TOLERANCE + _RELATIVE_TOLERANCE * abs(distance):
            return best, Convergence.SMOOTH

        # A Newton step in the tangent plane, and then back on to the surface.
        along = scaled(sideways, 1.0 / residual)
        across = cross(best.normal, along)
        curvature = curvature_at(tape, best, along, across, t)
        shift_along, shift_across = tangential_shift(curvature, distance, residual, 0.0, _SLIDE_MIN_EIGENVALUE)
        step = add(scaled(along, shift_along), across, shift_across)
        slide = min(length(step), max_slide)
        target = add(best.position, step, slide / length(step))
        has_moved = length(subtract(best.position, start.position)) > 0.0
        if has_moved and length(subtract(target, start.position)) > trust_radius:
            return start, Convergence.TOO_FAR
        trial = project(tape, target, t, slide + _RETURN_SLACK)

        if not _is_within(trial, point, length(offset) - 1e-9):
            # It may have stepped over an edge, along which it can still get nearer.
            _, beyond, _ = evaluate(tape, add(best.position, along, min(slide, _EDGE_PROBE)), t)
            edge = cross(best.normal, scaled(beyond, 1.0 / length(beyond)))
            if length(edge) > _MIN_EDGE_SINE:
                travel = clamped(dot(offset, edge) / dot(edge, edge), -max_slide, max_slide)
                trial = project(tape, add(best.position, edge, travel), t, slide + _RETURN_SLACK)

        if _is_within(trial, point, length(offset) - 1e-12):
            best = trial
            max_slide *= _SLIDE_GROWTH
        elif slide < _MIN_SLIDE:
            break
        else:
            max_slide = _SLIDE_SHRINK * slide
    return best, Convergence.EDGE


@kernel
def _is_within(trial: SurfacePoint, point: Vec3, distance: float) -> bool:
    """Whether the trial was found, and is less than that far from the point."""
    return trial.slope > 0.0 and length(subtract(point, trial.position)) < distance
