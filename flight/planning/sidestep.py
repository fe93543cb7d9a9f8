"""Finds how far to one side a moving plan must be shifted, to pass the still obstacles ahead of it."""

import math

import numpy as np

from cfsafe.flight.planning.free_space import FreeSpace, as_point
from cfsafe.flight.planning.roadmap import SIGHT_CLEARANCE
from cfsafe.flight.vectors import ZERO, Array, Vec3

_MIN_LENGTH = 0.05  # m; a shorter stretch of a plan has no direction
_VERTICAL = 0.99  # the upward part of a unit vector, from which it has no left
_PASSING_CLEARANCE = 0.08  # m, beyond the buffer
_CHANGE_COST = 0.6  # for each metre from the present shift; a metre of shift itself costs 1
_HEIGHT_COST = 0.2  # for each metre up or down

# The shifts that are tried, by their parts to the left and up.
_ANGLES = np.arange(8) * math.pi / 4  # from the left, towards up
_RADII = np.array([0.05, 0.15, 0.3, 0.45, 0.6, 0.8, 1.0, 1.25, 1.6])  # m
_SHIFTS = (_RADII[:, None, None] * np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])).reshape(-1, 2)
_PRESENT_MULTIPLES = np.array([0.8, 0.9, 1.0, 1.1])[:, None]  # of the present shift, which are tried too


def sidestep(space: FreeSpace, start: Vec3, end: Vec3, present: Vec3, extra: float) -> Vec3:
    """The least shift, near the `present` one, that clears the plan's way from `start` to `end`.

    It is zero if the way is clear as it is, or if no shift clears it. `extra` widens the buffer.
    """
    length = math.dist(start, end)
    first = np.array([start])
    last = np.array([end])
    if length < _MIN_LENGTH or (space.passing_distances(first, last, 0.0) >= 0.0).all():
        return ZERO
    axes = _left_and_up((last - first)[0] / length)
    shifts = np.vstack([_SHIFTS, _PRESENT_MULTIPLES * (axes @ present)]) @ axes
    sizes = np.linalg.norm(shifts, axis=1)
    starts = first + shifts
    ends = last + shifts

    wanted = _PASSING_CLEARANCE + extra
    near = space.near(np.vstack([starts, ends]), wanted)
    clearances = near.passing_distances(starts, ends, wanted).min(axis=1, initial=math.inf)
    is_clear = clearances >= np.clip(sizes / 2, SIGHT_CLEARANCE, wanted)  # less is asked of a small shift
    is_inside = ((starts > space.low + extra) & (starts < space.high - extra)).all(axis=1)
    is_usable = is_clear & is_inside
    if not is_usable.any():
        return ZERO
    costs = sizes + _CHANGE_COST * np.linalg.norm(shifts - present, axis=1) + _HEIGHT_COST * np.abs(shifts[:, 2])
    return as_point(shifts[np.where(is_usable, costs, math.inf).argmin()])


def _left_and_up(ahead: Array) -> Array:
    """Two unit vectors at right angles to this one, shape (2, 3)."""
    is_vertical = abs(ahead[2]) >= _VERTICAL
    left = np.cross(ahead, (1.0, 0.0, 0.0)) if is_vertical else np.array([-ahead[1], ahead[0], 0.0])
    left /= np.linalg.norm(left)
    return np.array([left, np.cross(ahead, left)])
