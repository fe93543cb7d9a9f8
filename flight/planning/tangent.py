"""Steers along the tangent of one obstacle that the roadmap does not cover, because it moves or the goal does."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from cfsafe.flight.geometry import Obstacle
from cfsafe.flight.planning.free_space import FreeSpace
from cfsafe.flight.records import Body
from cfsafe.flight.vectors import Vec3, add, cross, dot, scaled, subtract

_PASSING_CLEARANCE = 0.15  # m, at which the tangent passes
_MIN_CLEARANCE = 0.05  # m; a line that passes nearer than this is blocked
_LEFT_BIAS = 0.05  # m; it decides the side for an obstacle that is dead ahead
_SIDE_ORDER = (0, 1, -1, 2, -2, 3, -3, 4)  # eighths of a turn from the side on which the line already passes

Ball = tuple[Vec3, float]  # centre and radius


def aim_past(
    position: Vec3, goal: Vec3, t: float, obstacles: Iterable[Obstacle], space: FreeSpace, bodies: Sequence[Body] = ()
) -> Vec3:
    """The point to fly at: the goal itself, unless an obstacle is in line.

    Then it is a point as far away as the goal, along the tangent to the first such obstacle, on an open side.
    """
    to_goal = subtract(goal, position)
    blocking = [ball for ball in space.followed.balls(bodies) if _is_in_line(ball, position, to_goal)] if bodies else []
    for shape in obstacles:
        ball = None if shape.body else shape.ball_near(t, position)
        if ball is None or not _is_in_line(ball, position, to_goal):
            continue
        if shape.is_in_line(t, position, goal, ball, _MIN_CLEARANCE):
            blocking.append(ball)
    if not blocking:
        return goal

    center, radius = min(blocking, key=lambda ball: dot(subtract(ball[0], position), to_goal))
    radius += _PASSING_CLEARANCE
    distance = math.dist(center, position)
    ahead = scaled(subtract(center, position), 1.0 / distance)
    side = _open_side(center, radius, ahead, to_goal, space)
    sine = min(radius / distance, 1.0)
    tangent = add(scaled(ahead, math.sqrt(1.0 - sine * sine)), side, sine)
    return add(position, tangent, math.hypot(*to_goal))


def _is_in_line(ball: Ball, position: Vec3, to_goal: Vec3) -> bool:
    """Whether the ball lies between the drone and its goal, and the line between them grazes or enters it."""
    center, radius = ball
    length = math.hypot(*to_goal)
    offset = subtract(center, position)
    along = dot(offset, to_goal) / max(length, 1e-9)
    return 0.0 < along < length and dot(offset, offset) - along * along < (radius + _MIN_CLEARANCE) ** 2


def _open_side(center: Vec3, radius: float, ahead: Vec3, to_goal: Vec3, space: FreeSpace) -> Vec3:
    """The unit vector to the side on which to pass: of eight, the open one nearest to where the line already passes."""
    x, y, _ = ahead
    level = math.hypot(x, y)
    left = (-y / level, x / level, 0.0) if level > 1e-6 else (0.0, 1.0, 0.0)
    up = cross(ahead, left)
    preferred = math.atan2(dot(to_goal, up), dot(to_goal, left) + _LEFT_BIAS)
    angles = [preferred + eighths * math.pi / 4 for eighths in _SIDE_ORDER]
    sides = [add(scaled(left, math.cos(angle)), up, math.sin(angle)) for angle in angles]
    is_open = space.clearance(np.array(center) + radius * np.array(sides)) > 0.0
    return sides[int(is_open.argmax())]
