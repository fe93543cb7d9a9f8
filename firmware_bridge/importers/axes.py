"""Turns a log's axes to z up, and notices a log whose z is not the height.

A drone rests on the floor, leaves it upwards, and never goes below it. Each end of a log that looks like that along
some axis is a vote for that axis.
"""

from collections import Counter

import numpy as np

from cfsafe.flight.vectors import Array

# By the axis that points up in a log: the order and the signs of its columns that make z point up.
# Each is a turn about x, so the frame stays right-handed.
UP_AXES = {"z": ((0, 1, 2), (1, 1, 1)), "y": ((0, 2, 1), (1, -1, 1)), "-z": ((0, 1, 2), (1, -1, -1))}

_REST_TIME = 0.3  # s for which a drone at rest stays within _REST_RANGE
_REST_RANGE = 0.03  # m
_CLIMB = 0.25  # m, the least that counts as a flight
_NEAR_ZERO = 0.15  # m
_VOTES_IF_ALOFT = 2  # that another axis must exceed, if z never comes near a floor and so cannot get any
_BODY_HEIGHT = 0.012  # m; a body's centre stands at least this far above the floor, and a hover's y is as often 0


def upright(positions: Array, up_axis: str) -> Array:
    """Turns positions whose `up_axis` points up so that z does."""
    order, signs = UP_AXES[up_axis]
    return np.asarray(positions[:, order] * signs)


def up_axis_problem(t: Array, positions: Array) -> str:
    """Why z does not seem to point up, with the flag to give. Empty if it may. All samples must be finite."""
    votes = _vote(t - t[0], positions) + _vote(t[-1] - t[::-1], positions[::-1])
    lowest, highest = np.percentile(positions[:, 2], (1, 99))
    may_be_aloft_throughout = lowest > _NEAR_ZERO
    votes_to_beat = max(votes["z"], _VOTES_IF_ALOFT if may_be_aloft_throughout else 0)
    rival = "y" if votes["y"] >= votes["-z"] else "-z"
    if votes[rival] > votes_to_beat:
        found = "rests on a floor and rises along y" if rival == "y" else "falls from rest, so z seems to point down"
        return f"{found}; give --up-axis {rival}, or --up-axis z if z is the height after all"
    if not votes["z"] and highest < _BODY_HEIGHT and lowest < -_CLIMB:
        return "is never above z = 0, so z may point down; give --up-axis -z, y or z"
    return ""


def _vote(elapsed: Array, path: Array) -> Counter[str]:
    """The votes of the end at which `path` begins, for the axis along which the drone first leaves it."""
    moves = path - path[0]
    away = np.flatnonzero(np.hypot(moves[:, 1], moves[:, 2]) > _NEAR_ZERO)
    if not len(away):
        return Counter()
    axis = max(UP_AXES, key=lambda name: upright(moves[away[:1]], name)[0, 2])
    heights = upright(path, axis)[:, 2]
    lowest, highest = np.percentile(heights, (1, 99)) - heights[0]
    rest_samples = max(int(np.searchsorted(elapsed, _REST_TIME)), 2)
    is_resting = np.abs(moves[:rest_samples]).max() < _REST_RANGE
    if lowest < -_NEAR_ZERO or highest < _CLIMB or not (is_resting or axis == "z"):
        return Counter()
    if _BODY_HEIGHT < heights[0] < _NEAR_ZERO:  # as a drone stands on a floor that is at 0
        return Counter({axis: 3})
    return Counter({axis: 2 if abs(heights[0]) < _NEAR_ZERO else 1})
