"""Finds the contacts of a point: the closest point of the surface, and one for each other wall round it.

Each contact's tangent plane hides the samples behind it, and the next is searched for from those that are left. A
convex obstacle thus gives one contact, and a corner or a hollow gives several.
"""

import math

from cfsafe.flight.compiled import Record, kernel
from cfsafe.flight.geometry.formula.layouts import Records
from cfsafe.flight.geometry.formula.sampling import store_surface_point
from cfsafe.flight.geometry.formula.surface import (
    DIFFERENCE_STEP,
    NOT_FOUND,
    SKIN,
    Convergence,
    SurfacePoint,
    closest_point,
    crossing,
    is_safe,
    project,
)
from cfsafe.flight.vectors import UNKNOWN, Vec3, add, dot, length, scaled, subtract, vector_of

_NO_SAMPLE = -1

# Ranking the samples.
_CLOSING_TIME = 0.5  # s; a wall that the point is heading for counts as being where it will be by then
_SIDEWAYS_REACH = 0.3  # share of the reach, for a wall that it is not heading for
_SAMPLE_SLACK = 0.15  # m by which a wall may be nearer than its samples
_SAMPLE_EXCESS = 1.25  # times a wall's distance, at which its nearest sample may be, since far ones lie wide apart

# Searching from a sample.
_MAX_SAMPLES_TRIED = 24
_MAX_DRIFT = 0.3  # m by which the surface may have moved away from a point that was on it
_TRUST_RADIUS = 0.2  # m that the search for a further contact may slide, so that it stays on its own wall
_TRUST_SHARE = 0.3  # of the distance, that it may slide more
_EDGE_TIME_STEP = 0.02  # s, for the finite difference of the distance to a moving edge

# Telling walls apart.
_SAME_WALL = math.cos(math.radians(35))  # a sample whose normal is nearer than this to a contact's is on its wall
_SAME_NORMAL = 0.999  # the cosine above which two contacts are parallel
_PLANE_TOLERANCE = 0.01  # m by which something must be in front of a contact's plane to be another wall


@kernel
def rank_samples(samples: Records, age: float, point: Vec3, velocity: Vec3, radius: float, reach: float) -> int:
    """Ranks each sample by how soon it matters, and returns the index of the nearest, or -1 if none is near.

    The samples are `age` seconds old. `reach` is for a wall straight ahead, beyond `radius`. It is less to the side,
    since the way needed to stop falls at least as fast as the speed towards a wall.
    """
    nearest = _NO_SAMPLE
    farthest = radius + reach + 2.0 * _SAMPLE_SLACK
    least_distance = farthest
    speed = length(velocity) + 1e-9
    for index in range(len(samples)):
        sample = samples[index]
        offset = subtract(point, _moved(sample, age))
        sample.rank = math.inf
        if dot(offset, offset) > farthest * farthest:
            continue
        distance = length(offset) + 1e-9
        closing_speed = -dot(offset, velocity) / distance
        ahead = max(closing_speed / speed, 0.0) if sample.speed == 0.0 else 1.0
        is_near = distance < radius + _SAMPLE_SLACK + reach * (_SIDEWAYS_REACH + (1.0 - _SIDEWAYS_REACH) * ahead)
        if is_near:
            sample.rank = distance - _CLOSING_TIME * closing_speed
        if distance < least_distance:
            nearest = index
            least_distance = distance
    return nearest


@kernel
def _rank_by_distance(samples: Records, age: float, point: Vec3) -> int:
    """Ranks the samples whose wall may be the closest, and returns the index of the nearest, or -1 if there is none."""
    for index in range(len(samples)):
        samples[index].rank = length(subtract(point, _moved(samples[index], age)))
    nearest = _first_in_rank(samples)
    if nearest != _NO_SAMPLE:
        farthest = _SAMPLE_EXCESS * samples[nearest].rank + _SAMPLE_SLACK
        for index in range(len(samples)):
            if samples[index].rank > farthest:
                samples[index].rank = math.inf
    return nearest


@kernel
def _moved(sample: Record, age: float) -> Vec3:
    """Where a sample is after so many seconds."""
    return add(vector_of(sample.position), vector_of(sample.normal), age * sample.speed)


@kernel
def find_contacts(
    tape: Records,
    samples: Records,
    age: float,
    point: Vec3,
    t: float,
    is_outside: bool,
    nearest_sample: int,
    contacts: Records,
) -> int:
    """Fills `contacts`, beginning from the nearest sample, and returns their number. The samples must be ranked."""
    side = 1.0 if is_outside else -1.0
    count = 0
    for attempt in range(_MAX_SAMPLES_TRIED):
        index = nearest_sample if attempt == 0 else _first_in_rank(samples)
        if index == _NO_SAMPLE or count == len(contacts):
            break
        sample = vector_of(samples[index].position)
        start = _nearer_point(tape, sample, point, t, side) if attempt == 0 else NOT_FOUND
        if start.slope == 0.0:
            samples[index].rank = math.inf
            start = _facing_point(tape, sample, point, t, side)
        if start.slope == 0.0:
            continue
        trust_radius = math.inf
        if count > 0:
            trust_radius = _TRUST_RADIUS + _TRUST_SHARE * length(subtract(point, start.position))
        (position, normal, speed, slope), convergence = closest_point(tape, start, point, t, trust_radius)
        offset = subtract(point, position)
        distance = side * length(offset)
        plane_distance = dot(offset, normal)

        # An edge has no tangent plane, and a wall is no nearer than the first contact. Such a plane faces the point.
        is_on_edge = convergence == Convergence.EDGE
        is_too_near = convergence == Convergence.TOO_FAR and side * plane_distance < abs(contacts[0].distance)
        if is_on_edge and speed != 0.0:
            speed = _edge_speed(tape, position, point, t, side, speed)
        if is_on_edge or is_too_near:
            normal = scaled(offset, 1.0 / distance)
            plane_distance = distance
        if convergence != Convergence.SMOOTH:
            slope = 0.0

        _hide_samples(samples, age, position, scaled(normal, side), speed)
        if _is_new_wall(contacts, count, normal, plane_distance):
            contact = contacts[count]
            store_surface_point(contact, SurfacePoint(position, normal, speed, slope))
            contact.distance = distance
            contact.plane_distance = plane_distance
            count += 1
    return count


@kernel
def closest_contact(
    tape: Records, samples: Records, sampled_at: float, t: float, point: Vec3, contacts: Records
) -> tuple[float, Vec3, Vec3]:
    """The distance, the position and the normal of the closest contact. `contacts` is space for the search.

    If there is none, the distance is infinite and the vectors are NaN.
    """
    is_outside = is_safe(tape, point, t)
    distance = math.inf if is_outside else -math.inf
    position = UNKNOWN
    normal = UNKNOWN
    age = t - sampled_at
    nearest_sample = _rank_by_distance(samples, age, point)
    for index in range(find_contacts(tape, samples, age, point, t, is_outside, nearest_sample, contacts)):
        contact = contacts[index]
        if abs(contact.distance) < abs(distance):
            distance = contact.distance
            position = vector_of(contact.position)
            normal = vector_of(contact.normal)
    return distance + SKIN, add(position, normal, -SKIN), normal


@kernel
def surface_point_of(contact: Record) -> SurfacePoint:
    return SurfacePoint(vector_of(contact.position), vector_of(contact.normal), contact.speed, contact.slope)


@kernel
def _first_in_rank(samples: Records) -> int:
    first = _NO_SAMPLE
    least_rank = math.inf
    for index in range(len(samples)):
        if samples[index].rank < least_rank:
            first = index
            least_rank = samples[index].rank
    return first


@kernel
def _nearer_point(tape: Records, sample: Vec3, point: Vec3, t: float, side: float) -> SurfacePoint:
    """Where the gradient leads from the point, if that faces it and is nearer than the sample.

    That is a better start than the sample, and may be on a small part that shares the sample's cube.
    """
    sample_distance = length(subtract(point, sample))
    found = project(tape, point, t, sample_distance)
    offset = subtract(point, found.position)
    return found if length(offset) < sample_distance and side * dot(offset, found.normal) > 0.0 else NOT_FOUND


@kernel
def _facing_point(tape: Records, sample: Vec3, point: Vec3, t: float, side: float) -> SurfacePoint:
    """A point of the surface near the sample that faces the point. The sample may be behind something thin."""
    found = project(tape, sample, t, _MAX_DRIFT)
    offset = subtract(point, found.position)
    if found.slope > 0.0 and side * dot(offset, found.normal) < 0.0:
        just_before = add(found.position, offset, DIFFERENCE_STEP / length(offset))
        if is_safe(tape, just_before, t) != (side > 0.0):
            return crossing(tape, point, just_before, t)
    return found


@kernel
def _edge_speed(tape: Records, position: Vec3, point: Vec3, t: float, side: float, face_speed: float) -> float:
    """The speed of an edge towards the point, which is not that of either face. `face_speed` if the edge is lost."""
    later = project(tape, position, t + _EDGE_TIME_STEP, _MAX_DRIFT)
    if not later.slope > 0.0:
        return face_speed
    later, _ = closest_point(tape, later, point, t + _EDGE_TIME_STEP, _MAX_DRIFT)
    distance = side * length(subtract(point, position))
    later_distance = side * length(subtract(point, later.position))
    return (distance - later_distance) / _EDGE_TIME_STEP


@kernel
def _hide_samples(samples: Records, age: float, position: Vec3, normal: Vec3, speed: float) -> None:
    """Takes out of the ranking the samples that lie behind a plane, or on a wall that faces the same way."""
    plane_height = dot(position, normal) + _PLANE_TOLERANCE
    for index in range(len(samples)):
        sample = samples[index]
        if sample.rank < math.inf:
            alignment = dot(normal, vector_of(sample.normal))
            height = dot(normal, _moved(sample, age))
            if sample.is_slender:  # its own speed does not tell how far it has moved along this normal
                height -= abs(age) * (abs(sample.speed) + abs(speed))
            if height < plane_height or (alignment > _SAME_WALL and not sample.is_slender):
                sample.rank = math.inf


@kernel
def _is_new_wall(contacts: Records, count: int, normal: Vec3, plane_distance: float) -> bool:
    """Whether a plane is at an angle to each of the first `count` contacts' planes, or in front of it."""
    for index in range(count):
        is_at_angle = dot(normal, vector_of(contacts[index].normal)) < _SAME_NORMAL
        is_in_front = plane_distance < contacts[index].plane_distance - _PLANE_TOLERANCE
        if not (is_at_angle or is_in_front):
            return False
    return True
