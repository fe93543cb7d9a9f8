"""Turns the contacts of the drone with a surface into the terms of the filter's barriers.

For the distance D to a contact's plane, less the radius, the barrier is g = D + τḊ, as `shape.BarrierTerms` explains.
"""

import math

from cfsafe.flight.compiled import Record, kernel
from cfsafe.flight.geometry.formula.contacts import find_contacts, rank_samples, surface_point_of
from cfsafe.flight.geometry.formula.layouts import Records
from cfsafe.flight.geometry.formula.surface import (
    SKIN,
    Curvature,
    SurfacePoint,
    any_tangent,
    curvature_at,
    gradient_change,
    is_safe,
    project,
    tangential_shift,
)
from cfsafe.flight.geometry.formula.tape import evaluate
from cfsafe.flight.vectors import ZERO, Array, Vec3, add, clamped, cross, dot, length, scaled, store

MAX_CONTACTS = 8
TERM_COUNT = 6  # the normal's three parts, g, ġ, and the drift of g̈

_UNKNOWN_DEPTH = 1.0  # m at which a drone is taken to be that is inside, with no surface in reach
_MAX_TURNING = 100.0  # m/s²; if there seems to be more, an edge lay between two samples of the gradient
_MIN_EIGENVALUE = 0.5  # see `tangential_shift`
_MIN_TURN_RATE = 0.01  # rad/s of the normal, below which the surface ahead is not looked at
_LOOK_AHEAD = 0.25  # s over which a surface must keep curving away for that to be counted on
_MAX_LOOK_ANGLE = 0.7  # rad round the curve, that it is followed for at most
_LOOK_SLACK = 1e-3  # m by which the step back to the surface may be longer than the step along it


@kernel
def barrier_terms(
    tape: Records,
    samples: Records,
    sampled_at: float,
    t: float,
    position: Vec3,
    velocity: Vec3,
    acceleration: Vec3,
    knows_acceleration: bool,
    radius: float,
    reach: float,
    lag: float,
    contacts: Records,
    terms: Array,
) -> int:
    """Fills a row of `terms` for each wall within reach, and returns their number. `contacts` is space for those."""
    radius -= SKIN  # from which the contacts are measured
    age = t - sampled_at
    is_outside = is_safe(tape, position, t)
    nearest_sample = rank_samples(samples, age, position, velocity, radius, reach)
    count = find_contacts(tape, samples, age, position, t, is_outside, nearest_sample, contacts)
    if not is_outside:
        if count == 0:
            _guess_way_out(tape, position, t, contacts[0])
        count = 1  # only the nearest way out

    for index in range(count):
        wall = surface_point_of(contacts[index])
        distance = contacts[index].plane_distance
        distance_rate = dot(wall.normal, velocity) - wall.speed
        # Nearer than its radius, the help of a curve is understated, as it is for a ball.
        turning, normal_rate = _turning(tape, wall, max(distance, radius), velocity, t)
        g = distance - radius + lag * distance_rate
        g_rate = distance_rate
        drift = turning
        if knows_acceleration:
            g_rate += lag * (dot(wall.normal, acceleration) + turning)
            drift += 3.0 * lag * (dot(normal_rate, acceleration) - distance_rate * dot(normal_rate, normal_rate))
        nx, ny, nz = wall.normal
        store(terms[index], (nx, ny, nz, g, g_rate, drift))
    return count


@kernel
def _guess_way_out(tape: Records, position: Vec3, t: float, contact: Record) -> None:
    """Makes up a contact for a drone deep inside the solid: along the gradient, or upwards if there is none."""
    _, gradient, _ = evaluate(tape, position, t)
    slope = length(gradient)
    store(contact.normal, scaled(gradient, 1.0 / slope) if 0.0 < slope < math.inf else (0.0, 0.0, 1.0))
    contact.speed = 0.0
    contact.slope = 0.0
    contact.plane_distance = -_UNKNOWN_DEPTH


@kernel
def _turning(tape: Records, wall: SurfacePoint, distance: float, velocity: Vec3, t: float) -> tuple[float, Vec3]:
    """What the surface's shape and motion add to the distance's second derivative, and the rate of the normal.

    Both are 0 where the surface is not smooth. In the basis of two tangents, the first along the drone's velocity, K is
    the curvature, b the rate at which the surface's own motion turns the normal, and u the closest point's velocity.
    """
    if not wall.slope > 0.0:
        return 0.0, ZERO
    along, sideways_speed = _tangent_along(wall.normal, velocity)
    across = cross(wall.normal, along)
    K = curvature_at(tape, wall, along, across, t)
    of_gradient, of_rate = gradient_change(tape, wall, scaled(wall.normal, wall.speed), 1.0, t)  # following the surface
    b1 = dot(of_gradient, along)
    b2 = dot(of_gradient, across)
    recession = wall.speed * dot(of_gradient, wall.normal) + of_rate  # m/s² of the surface, against its normal
    u1, u2 = tangential_shift(K, distance, sideways_speed - distance * b1, -distance * b2, _MIN_EIGENVALUE)
    rate_along = K.k11 * u1 + K.k12 * u2 + b1
    rate_across = K.k12 * u1 + K.k22 * u2 + b2

    if K.k11 * sideways_speed > _MIN_TURN_RATE:
        # A surface that curves away helps, but only as far as it goes on doing so. What it will no longer add is taken
        # off afterwards: on something thin that moves, K, b and the recession are large, and must cancel exactly.
        stride = min(_LOOK_AHEAD * abs(u1), _MAX_LOOK_ANGLE / K.k11)
        ahead = project(tape, add(wall.position, along, stride), t, stride + _LOOK_SLACK)
        if ahead.slope > 0.0:
            share = clamped(_curvature_towards(tape, ahead, along, t) / K.k11, 0.0, 1.0)
            now = _normal_rate_at_rest(K, 1.0, distance, sideways_speed)
            later = _normal_rate_at_rest(K, share, distance, sideways_speed)
            rate_along += later[0] - now[0]
            rate_across += later[1] - now[1]

    turning = rate_along * sideways_speed + b1 * u1 + b2 * u2 + recession
    if not abs(turning) < _MAX_TURNING:
        return 0.0, ZERO
    return turning, add(scaled(along, rate_along), across, rate_across)


@kernel
def _normal_rate_at_rest(K: Curvature, share: float, distance: float, speed: float) -> tuple[float, float]:
    """The normal's rate along both tangents, if the surface stood still and had that share of its curvature."""
    K = Curvature(share * K.k11, share * K.k12, share * K.k22)
    u1, u2 = tangential_shift(K, distance, speed, 0.0, _MIN_EIGENVALUE)
    return K.k11 * u1 + K.k12 * u2, K.k12 * u1 + K.k22 * u2


@kernel
def _tangent_along(normal: Vec3, velocity: Vec3) -> tuple[Vec3, float]:
    """The unit tangent along which a velocity leads, and the speed along it. Any tangent will do if that is 0."""
    tangent = add(velocity, normal, -dot(normal, velocity))
    speed = length(tangent)
    return scaled(tangent, 1.0 / speed) if speed > 1e-9 else any_tangent(normal), speed


@kernel
def _curvature_towards(tape: Records, at: SurfacePoint, direction: Vec3, t: float) -> float:
    """The normal curvature along the tangent that is nearest to a direction."""
    tangent = add(direction, at.normal, -dot(direction, at.normal))
    change, _ = gradient_change(tape, at, tangent, 0.0, t)
    return dot(change, tangent) / max(dot(tangent, tangent), 1e-9)
