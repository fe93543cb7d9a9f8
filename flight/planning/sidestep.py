"""How far to one side a moving plan must be shifted, to pass the still obstacles ahead of it."""

import math

import numpy as np

from cfsafe.flight.planning.free_space import FreeSpace, as_point
from cfsafe.flight.planning.roadmap import SIGHT_ROOM
from cfsafe.flight.vectors import ZERO, Vec3

_SHORTEST = 0.05  # m of a plan's way, that has a direction
_ROOM = 0.08  # m, beyond the buffer
_ANGLES = np.arange(8) * math.pi / 4  # from the left, towards up
_RADII = np.array([0.05, 0.15, 0.3, 0.45, 0.6, 0.8, 1.0, 1.25, 1.6])
_SHIFTS = (_RADII[:, None, None] * np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])).reshape(-1, 2)
_ADJUSTMENTS = np.array([0.8, 0.9, 1.0, 1.1])[:, None]


def sidestep(space: FreeSpace, start: Vec3, end: Vec3, present: Vec3, extra: float) -> Vec3:
    """The least shift that clears the plan's way from `start` to `end`, near the `present` one. Zero if none does."""
    first, last = np.array([start]), np.array([end])
    if (length := math.dist(start, end)) < _SHORTEST or (space.passing_distances(first, last, 0.0) >= 0.0).all():
        return ZERO
    ahead = (last - first)[0] / length
    left = np.array([-ahead[1], ahead[0], 0.0]) if abs(ahead[2]) < 0.99 else np.cross(ahead, (1.0, 0.0, 0.0))
    left /= np.linalg.norm(left)
    axes = np.array([left, np.cross(ahead, left)])
    shifts = np.vstack([_SHIFTS, _ADJUSTMENTS * (axes @ present)]) @ axes
    sizes, starts = np.linalg.norm(shifts, axis=1), first + shifts
    near = space.near(np.vstack([starts, last + shifts]), _ROOM + extra)
    rooms = near.passing_distances(starts, last + shifts, _ROOM + extra).min(axis=1, initial=math.inf)
    is_clear = rooms >= np.clip(sizes / 2, SIGHT_ROOM, _ROOM + extra)
    is_clear &= ((starts > space.low + extra) & (starts < space.high - extra)).all(axis=1)
    costs = sizes + 0.6 * np.linalg.norm(shifts - present, axis=1) + 0.2 * np.abs(shifts[:, 2])
    return as_point(shifts[np.where(is_clear, costs, math.inf).argmin()]) if is_clear.any() else ZERO
