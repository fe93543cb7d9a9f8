"""Spheres that follow a mocap body, as the filter sees them: at the worst that their limits allow."""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfsafe.flight.geometry.arena import Arena
from cfsafe.flight.geometry.primitives import line_distances
from cfsafe.flight.geometry.shape import Obstacle
from cfsafe.flight.geometry.terms import BarrierTerms
from cfsafe.flight.records import Body, FilterInput
from cfsafe.flight.vectors import ZERO, Array, Vec3, add, clamped, dot, scaled, subtract

MOST_GROWTH = 1.0  # m, of a hidden body's sphere as the planner sees it
_STRAIGHT_FOR = 0.2  # s for which a velocity still says where a body is
_LATE = 0.05  # s by which a sighting may be older than its stamp, or a command later than expected
_STANDOFF = 0.65  # m from h = 0, within which the filter pushes a hovering drone away from a still body
_NEAR = 2.0  # m from h = 0, within which a body may lift the speed limit
_SLANT = math.radians(45)  # the least angle from head-on at which a body may drive the drone at a wall or the floor
_WALL_NEAR = 2.0  # m from which that angle grows, to be full 1 m nearer
_COMING = 0.3  # m/s of approach at which it is full
_WANDERING = 0.1  # m/s; a slower body has no course
_SOON = 0.5  # s within which a body that moves towards the drone counts as near
_OUTRUN = 1.5  # the speed that is then allowed, over the speed at which it comes
_HEADWAY = 0.5  # s of a body's approach, by which a drone keeps ahead of one that backs away from that body
_FADING = 0.4  # m to the side, over which such a drone ceases to count


class _Member(NamedTuple):
    """The size and the limits of a sphere that follows a body."""

    radius: float  # m, with margin and buffer
    top_speed: float
    acceleration: float


def furthest_advance(speed: float, duration: float, top_speed: float, acceleration: float) -> tuple[float, float]:
    """How far a body that moves at `speed` along some direction can get along it, and its speed by then."""
    speeding_up = min(duration, (top_speed - speed) / acceleration)
    final = speed + acceleration * speeding_up
    return (speed + final) / 2 * speeding_up + final * (duration - speeding_up), final


def likely_position(body: Body) -> Vec3:
    """Where the body is by now, if it has gone straight on."""
    return body.position if body.lost else add(body.position, body.velocity, min(body.age, _STRAIGHT_FOR))


def growth(body: Body, top_speed: float, acceleration: float) -> float:
    """How far from its likely position a body can be by now, in any direction; at most MOST_GROWTH."""
    speed = math.hypot(*body.velocity)
    trusted = min(body.age, _STRAIGHT_FOR)  # s for which it is taken to have gone straight on
    swerving = acceleration * body.age * (body.age / 2 + body.velocity_lag) + speed * (body.age - trusted)
    return min(swerving, top_speed * body.age + speed * trusted, MOST_GROWTH)


class Followed:
    """The obstacles that follow a body, grown by the buffer. One whose body was never seen has no place."""

    def __init__(
        self, obstacles: Sequence[Obstacle], buffer: float, arena: Arena | None = None, spacing: float = 0.0
    ) -> None:
        """`spacing` is the least distance between two drones, in metres."""
        self._arena = arena
        self._spacing = spacing
        self._members = [
            (shape.body, _Member(shape.safe_radius + buffer, *shape.motion_limits)) for shape in obstacles if shape.body
        ]

    def barrier_terms(self, state: FilterInput, lag: float) -> list[BarrierTerms]:
        """The barrier of each body that has been seen."""
        terms = []
        for body, member in self._paired(state.bodies):
            radius = member.radius + _room_for_others(body, state, self._spacing)
            terms.append(self._terms(body, state, lag, member._replace(radius=radius)))
        return terms

    def escape_speed(self, state: FilterInput) -> float:
        """The speed that the drone must be allowed, to get away from what comes at it. A still body asks for none."""
        speed = 0.0
        for body, member in self._paired(state.bodies):
            normal, distance, rate, _, _ = self._terms(body, state, 0.0, member)
            is_hidden = body.age > _STRAIGHT_FOR
            coming = dot(normal, state.velocity) - rate if is_hidden else dot(normal, body.velocity)
            speed = max(speed, _OUTRUN * coming * clamped(_NEAR - distance, 0.0, 1.0))
        return speed

    def presses(self, state: FilterInput) -> bool:
        """Whether a body is near enough to push the drone about, or soon will be."""
        return self.comes_within(state, _STANDOFF)

    def comes_within(self, state: FilterInput, distance: float) -> bool:
        """Whether a body is that near to the drone, beyond its buffer, or soon may be. A lost one does not count."""
        return any(
            math.dist(likely_position(body), state.position)
            < radius + growth(body, *limits) + distance + _SOON * math.hypot(*body.velocity)
            for body, (radius, *limits) in self._paired(state.bodies)
            if not body.lost
        )

    def balls(self, bodies: Sequence[Body]) -> list[tuple[Vec3, float]]:
        """Centre and radius of what the planner keeps out of, so as not to fight the filter."""
        return [
            (likely_position(body), radius + (0.0 if body.lost else growth(body, *limits) + _STANDOFF))
            for body, (radius, *limits) in self._paired(bodies)
        ]

    def away_from_lost(self, position: Vec3, bodies: Sequence[Body], middle: Vec3) -> Vec3:
        """The point at this height that is off each lost body's last course, by as much as the body had grown.

        From right on that course, it is the one on the side of `middle`.
        """
        for body, (radius, *limits) in self._paired([body for body in bodies if body.lost]):
            away = complex(*subtract(position, body.position)[:2])  # level vectors are complex numbers here
            course = complex(*body.velocity[:2])
            if abs(course) > _WANDERING and (away / course).real > 0.0:  # the point lies ahead of the body
                away = 1j * course * (away / course).imag  # the part across its course
                if abs(away) < radius:
                    inwards = complex(*subtract(middle, position)[:2]) / course
                    away = 1j * course / abs(course) * math.copysign(max(abs(away), 1e-6), inwards.imag)
            bearing = cmath.phase(away)
            missing = radius + growth(body, *limits) - abs(away)
            if missing > 0.0:
                position = add(position, (math.cos(bearing), math.sin(bearing), 0.0), missing)
        return position

    def clearance_below(self, points: Array, floor: float, bodies: Sequence[Body]) -> Array:
        """The clearance of the way straight down from each point, to those balls, shape (M,)."""
        down = np.zeros_like(points)
        down[:, 2] = floor - points[:, 2]
        rooms = [line_distances(points - center, down) - radius for center, radius in self.balls(bodies)]
        return np.asarray(np.min([np.full(len(points), math.inf), *rooms], axis=0))

    def _terms(self, body: Body, state: FilterInput, lag: float, member: _Member) -> BarrierTerms:
        offset = subtract(state.position, likely_position(body))
        distance = math.hypot(*offset)
        normal = scaled(offset, 1.0 / distance) if distance > 1e-9 else (1.0, 0.0, 0.0)
        if self._arena is not None:
            normal = _slanted(normal, state.position, dot(normal, body.velocity), self._arena)
        return _plane_terms(normal, body, state, lag, *member)

    def _paired(self, bodies: Sequence[Body]) -> list[tuple[Body, _Member]]:
        return [(body, member) for body in bodies for name, member in self._members if name == body.name]


def _room_for_others(body: Body, state: FilterInput, spacing: float) -> float:
    """The metres that the drone keeps further from a body, so that the drones between the two can back away.

    Each of those needs the spacing and both buffers, and a headway once the body comes. One that is well off the line
    between the body and this drone would pass beside it, and needs nothing.
    """
    if body.lost or not state.neighbours:
        return 0.0
    center = likely_position(body)
    distance = math.dist(state.position, center) + 1e-9
    outward = scaled(subtract(state.position, center), 1.0 / distance)
    headway = _HEADWAY * max(dot(outward, body.velocity), 0.0)
    room = 0.0
    for other in state.neighbours:
        offset = subtract(other.position, center)
        along = dot(offset, outward)
        if other.shares and along > 0.0:
            gap = spacing + 2.0 * other.buffer
            beside = math.hypot(*add(offset, outward, -along))
            share_in_line = clamped((gap + _FADING - beside) / _FADING, 0.0, 1.0)
            share_ahead = clamped((distance - math.hypot(*offset)) / gap, 0.0, 1.0)
            room += share_in_line * share_ahead * (gap + headway)
    return room


def _slanted(normal: Vec3, position: Vec3, coming: float, arena: Arena) -> Vec3:
    """The direction to give way in, turned aside if it leads straight at the floor, the ceiling or a wall.

    A plane with any normal separates the two. One that is parallel to the floor would pin the drone against it.
    """
    axis = max(range(3), key=lambda index: abs(normal[index]))
    low, high = arena.safe_bounds
    room = high[axis] - position[axis] if normal[axis] > 0.0 else position[axis] - low[axis]
    angle = _SLANT * clamped(_WALL_NEAR - room, 0.0, 1.0) * clamped(coming / _COMING, 0.0, 1.0)
    if abs(normal[axis]) <= math.cos(angle):
        return normal
    aside = [0.0 if index == axis else value for index, value in enumerate(normal)]
    if math.hypot(*aside) < 1e-9:
        aside[1 if axis == 0 else 0] = 1.0
    slanted = [math.sin(angle) * value / math.hypot(*aside) for value in aside]
    slanted[axis] = math.copysign(math.cos(angle), normal[axis])
    return slanted[0], slanted[1], slanted[2]


def _plane_terms(
    normal: Vec3, body: Body, state: FilterInput, lag: float, radius: float, top_speed: float, acceleration: float
) -> BarrierTerms:
    """The barrier of a plane that no motion within the limits can cross.

    The plane faces the drone. It moves as the body would if it had rushed at the drone ever since it was last
    seen, so it advances while the body is hidden. The help of passing sideways is not counted.
    """
    size = dot(normal, subtract(state.position, body.position)) - radius - state.extra_buffer
    size += lag * dot(normal, state.velocity)
    rate = dot(normal, add(state.velocity, state.acceleration or ZERO, lag))

    if body.lost:  # a grown sphere could fill the room and hold the drone in the air; see `away_from_lost`
        return BarrierTerms(normal, size, rate, 0.0, is_worst_case=True)
    measured = dot(normal, body.velocity)
    top_speed = max(top_speed, measured)  # a body that breaks its limit is still believed
    size -= top_speed * _LATE
    speed = min(measured + acceleration * body.velocity_lag, top_speed)
    ahead = body.age + lag
    advance, final = furthest_advance(speed, ahead, top_speed, acceleration)
    # At its top speed it can accelerate no more. That is faded in, or noise would switch it on and off.
    push = min(acceleration, (top_speed - measured) / max(ahead + body.velocity_lag, 0.01))
    return BarrierTerms(normal, size - advance, rate - final, -push, is_worst_case=True)
