"""A way round one obstacle that the roadmap does not cover: it moves, or the goal does."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from cfsafe.flight.geometry import Obstacle
from cfsafe.flight.planning.free_space import FreeSpace
from cfsafe.flight.records import Body
from cfsafe.flight.vectors import Vec3, add, dot, scaled, subtract

_ROOM = 0.15  # m, at which the tangent passes
_GRAZING = 0.05  # m; a line that passes nearer than this is blocked


def aim_past(
    position: Vec3, goal: Vec3, t: float, obstacles: Iterable[Obstacle], space: FreeSpace, bodies: Sequence[Body] = ()
) -> Vec3:
    """The goal, or if an obstacle is in line a point as far away along its tangent, on an open side."""
    line = subtract(goal, position)
    length = math.hypot(*line)

    def is_in_line(center: Vec3, radius: float) -> bool:
        offset = subtract(center, position)
        along = dot(offset, line) / max(length, 1e-9)
        return 0.0 < along < length and dot(offset, offset) - along * along < (radius + _GRAZING) ** 2

    blocking = [ball for ball in space.followed.balls(bodies) if is_in_line(*ball)]
    for shape in obstacles:
        ball = None if shape.body else shape.ball_near(t, position)
        if ball and is_in_line(*ball) and shape.is_in_line(t, position, goal, ball, _GRAZING):
            blocking.append(ball)
    if not blocking:
        return goal
    center, radius = min(blocking, key=lambda ball: dot(subtract(ball[0], position), line))
    radius += _ROOM
    distance = math.dist(center, position)
    ahead = scaled(subtract(center, position), 1.0 / distance)
    side = _open_side(center, radius, ahead, line, space)
    sine = min(radius / distance, 1.0)
    return add(position, add(scaled(ahead, math.sqrt(1.0 - sine * sine)), side, sine), length)


def _open_side(center: Vec3, radius: float, ahead: Vec3, line: Vec3, space: FreeSpace) -> Vec3:
    """Of eight sides, the open one nearest to where the line already passes. Dead ahead, that is left."""
    x, y, z = ahead
    flat = math.hypot(x, y)
    left = (-y / flat, x / flat, 0.0) if flat > 1e-6 else (0.0, 1.0, 0.0)
    up = (-z * left[1], z * left[0], x * left[1] - y * left[0])
    natural = math.atan2(dot(line, up), dot(line, left) + 0.05)
    angles = [natural + turn * math.pi / 4 for turn in (0, 1, -1, 2, -2, 3, -3, 4)]
    sides = [add(scaled(left, math.cos(angle)), up, math.sin(angle)) for angle in angles]
    is_open = space.room(np.array(center) + radius * np.array(sides)) > 0.0
    return sides[int(is_open.argmax())]
