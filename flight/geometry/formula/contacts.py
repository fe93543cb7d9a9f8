"""The parts of a surface that matter to a point: its nearest spot, and one for each other wall round it.

Each spot's tangent plane hides the seeds behind it, and the next is taken from those that are left. A convex
obstacle thus gives one contact, and a corner or a hollow gives several.
"""

import math

from cfsafe.flight.compiled import kernel
from cfsafe.flight.geometry.formula.columns import (
    CONTACT_WIDTH,
    DISTANCE,
    NORMAL,
    PLACE,
    SLOPE,
    SPEED,
    TO_PLANE,
    URGENCY,
    put_triple,
    triple,
)
from cfsafe.flight.geometry.formula.surface import (
    NUDGE,
    SurfacePoint,
    add,
    approach,
    bending,
    cross,
    crossing,
    curvature_at,
    dot,
    is_safe,
    norm,
    scaled,
    settle,
    slide,
    subtract,
)
from cfsafe.flight.geometry.formula.tape import evaluate
from cfsafe.flight.vectors import ZERO, Array, Vec3

MOST_CONTACTS = 8

_SOON = 0.5  # s; a wall that the point is heading for counts as that much nearer
_ASIDE = 0.3  # of the reach, for a wall that it is not heading for
_SEED_SLACK = 0.15  # m by which a wall may be nearer than its seeds
_SAME_WALL = math.cos(math.radians(35))
_LOOK_AHEAD = 0.25  # s over which a surface must keep curving away for that to be counted on
_MOST_SEEDS_TRIED = 24


@kernel
def _rank(seeds: Array, age: float, point: Vec3, velocity: Vec3, radius: float, reach: float) -> int:
    """Marks each seed with its urgency, which is infinite beyond reach, and returns the nearest.

    `reach` is for a wall straight ahead. The way needed to stop falls at least as fast as the speed towards a wall.
    """
    nearest, least, pace = -1, radius + reach + 2.0 * _SEED_SLACK, norm(velocity) + 1e-9
    for index in range(len(seeds)):
        normal, speed = triple(seeds, index, NORMAL), seeds[index, SPEED]
        offset = subtract(point, add(triple(seeds, index, PLACE), normal, age * speed))
        distance = norm(offset) + 1e-9
        closing = -dot(offset, velocity) / distance
        ahead = max(closing / pace, 0.0) if speed == 0.0 else 1.0
        is_near = distance < radius + _SEED_SLACK + reach * (_ASIDE + (1.0 - _ASIDE) * ahead)
        seeds[index, URGENCY] = distance - _SOON * closing if is_near else math.inf
        if distance < least:
            nearest, least = index, distance
    return nearest


@kernel
def _hide(seeds: Array, age: float, place: Vec3, normal: Vec3) -> None:
    level = dot(place, normal) + 0.01
    for index in range(len(seeds)):
        if seeds[index, URGENCY] < math.inf:
            facing = dot(normal, triple(seeds, index, NORMAL))
            height = dot(normal, triple(seeds, index, PLACE)) + age * seeds[index, SPEED] * facing
            if height < level or facing > _SAME_WALL:
                seeds[index, URGENCY] = math.inf


@kernel
def _most_urgent(seeds: Array) -> int:
    best, least = -1, math.inf
    for index in range(len(seeds)):
        if seeds[index, URGENCY] < least:
            best, least = index, seeds[index, URGENCY]
    return best


@kernel
def _facing_spot(tape: Array, seed: Vec3, point: Vec3, t: float, side: float) -> SurfacePoint:
    """The seed may be on the far side of something thin."""
    spot = settle(tape, seed, t, 0.3)
    offset = subtract(point, spot.place)
    if spot.slope > 0.0 and side * dot(offset, spot.normal) < 0.0:
        before = add(spot.place, offset, NUDGE / norm(offset))
        if is_safe(tape, before, t) != (side > 0.0):
            return crossing(tape, point, before, t)
    return spot


@kernel
def find(tape: Array, seeds: Array, age: float, point: Vec3, t: float, nearest_seed: int, found: Array) -> int:
    """Fills rows of `found` and returns their number. The seeds are ranked, and were sown `age` seconds before `t`.

    A contact's slope is 0 where the surface is not smooth.
    """
    side, count, nearest = 1.0 if is_safe(tape, point, t) else -1.0, 0, 0.0
    for tried in range(_MOST_SEEDS_TRIED):
        index = _most_urgent(seeds) if tried else nearest_seed
        if index < 0 or count == len(found):
            break
        seeds[index, URGENCY] = math.inf
        spot = _facing_spot(tape, triple(seeds, index, PLACE), point, t, side)
        if spot.slope == 0.0:
            continue
        leash = 0.2 + 0.3 * norm(subtract(point, spot.place)) if count else math.inf
        (place, normal, speed, slope), kind = approach(tape, spot, point, t, leash)
        offset = subtract(point, place)
        distance, to_plane = side * norm(offset), dot(offset, normal)
        if kind == 0 or (kind < 0 and side * to_plane < abs(nearest)):
            if speed != 0.0:  # an edge's speed towards the point is not that of either face
                later = settle(tape, place, t + 0.02, 0.3)
                if later.slope > 0.0 and kind == 0:
                    later = approach(tape, later, point, t + 0.02, 0.3)[0]
                    speed = (distance - side * norm(subtract(point, later.place))) / 0.02
            normal, to_plane = scaled(offset, 1.0 / distance), distance
        _hide(seeds, age, place, scaled(normal, side))
        is_new = True
        for row in range(count):
            is_new &= dot(normal, triple(found, row, NORMAL)) < 0.999 or to_plane < found[row, TO_PLANE] - 0.01
        if is_new:
            put_triple(found, count, PLACE, place)
            put_triple(found, count, NORMAL, normal)
            found[count, SPEED], found[count, SLOPE] = speed, slope if kind > 0 else 0.0
            found[count, DISTANCE], found[count, TO_PLANE] = distance, to_plane
            nearest = nearest if count else distance
            count += 1
    return count


@kernel
def feet(tape: Array, seeds: Array, sown_at: float, times: Array, points: Array, found: Array, out: Array) -> None:
    """For each point, the first columns of the nearest contact. A point without one is infinitely far."""
    for index in range(len(points)):
        point, t = triple(points, index, 0), times[index]
        out[index, DISTANCE] = math.inf if is_safe(tape, point, t) else -math.inf
        nearest_seed = _rank(seeds, t - sown_at, point, ZERO, 0.0, math.inf)
        for row in range(find(tape, seeds, t - sown_at, point, t, nearest_seed, found)):
            if abs(found[row, DISTANCE]) < abs(out[index, DISTANCE]):
                for column in range(CONTACT_WIDTH):
                    out[index, column] = found[row, column]


@kernel
def _turning(tape: Array, spot: SurfacePoint, distance: float, velocity: Vec3, t: float) -> tuple[float, Vec3]:
    """What the surface's shape and motion add to the distance's second derivative, and how fast the normal turns."""
    place, normal, speed, _ = spot
    sideways = add(velocity, normal, -dot(normal, velocity))
    pace = norm(sideways)
    along = sideways if pace > 1e-9 else cross(normal, (1.0, 0.0, 0.0) if abs(normal[0]) < 0.7 else (0.0, 1.0, 0.0))
    along = scaled(along, 1.0 / norm(along))
    across = cross(normal, along)
    k11, k12, k22 = curvature_at(tape, spot, along, across, t)
    swing, rate = bending(tape, spot, scaled(normal, speed), 1.0, t)  # following the surface
    b1, b2, own = dot(swing, along), dot(swing, across), speed * dot(swing, normal) + rate
    u1, u2 = slide((k11, k12, k22), distance, pace - distance * b1, -distance * b2, 0.5)
    if k11 * pace > 0.01:
        stride = min(_LOOK_AHEAD * abs(u1), 0.7 / k11)
        ahead = settle(tape, add(place, along, stride), t, stride + 1e-3)
        if ahead.slope > 0.0:
            onward = add(along, ahead.normal, -dot(along, ahead.normal))
            further = dot(bending(tape, ahead, onward, 0.0, t)[0], onward) / max(dot(onward, onward), 1e-9)
            share = max(min(further / k11, 1.0), 0.0)
            k11, k12, b1, own = share * k11, share * k12, share * b1, min(own, share * own)
            u1, u2 = slide((k11, k12, k22), distance, pace - distance * b1, -distance * b2, 0.5)
    first, second = k11 * u1 + k12 * u2 + b1, k12 * u1 + k22 * u2 + b2
    return first * pace + b1 * u1 + b2 * u2 + own, add(scaled(along, first), across, second)


@kernel
def gaps(
    tape: Array,
    seeds: Array,
    sown_at: float,
    t: float,
    point: Vec3,
    velocity: Vec3,
    acceleration: Vec3,
    knows_acceleration: bool,
    radius: float,
    reach: float,
    lag: float,
    found: Array,
) -> int:
    """Fills the first six columns of rows of `found` with the fields of a Gap, and returns their number."""
    count = find(tape, seeds, t - sown_at, point, t, _rank(seeds, t - sown_at, point, velocity, radius, reach), found)
    if not is_safe(tape, point, t):
        count = min(count, 1)  # the nearest way out
        if count == 0:
            gradient = evaluate(tape, point, t)[1]
            is_known = 0.0 < norm(gradient) < math.inf
            put_triple(found, 0, NORMAL, scaled(gradient, 1.0 / norm(gradient)) if is_known else (0.0, 0.0, 1.0))
            found[0, SPEED], found[0, SLOPE], found[0, TO_PLANE], count = 0.0, 0.0, -1.0, 1
    for row in range(count):
        place, normal = triple(found, row, PLACE), triple(found, row, NORMAL)
        speed, slope, distance = found[row, SPEED], found[row, SLOPE], found[row, TO_PLANE]
        rate, turning, turn = dot(normal, velocity) - speed, 0.0, ZERO
        if slope > 0.0:
            # Nearer than its radius, the help of a curve is understated, as it is for a ball.
            turning, turn = _turning(
                tape, SurfacePoint(place, normal, speed, slope), max(distance, radius), velocity, t
            )
        if not abs(turning) < 100.0:  # an edge lay between two samples of the gradient
            turning, turn = 0.0, ZERO
        size, growth, drift = distance - radius + lag * rate, rate, turning
        if knows_acceleration:
            growth += lag * (dot(normal, acceleration) + turning)
            drift += 3.0 * lag * (dot(turn, acceleration) - rate * dot(turn, turn))
        put_triple(found, row, 0, normal)
        put_triple(found, row, 3, (size, growth, drift))
    return count
