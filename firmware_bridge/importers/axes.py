"""Turns a log's axes to z up, and notices a log whose z is not the height.

A drone rests on the floor, leaves it upwards, and never goes below it. Each end of a log that looks like that along
some axis is a vote for that axis.
"""

from collections import Counter

import numpy as np

from cfsafe.flight.vectors import Array

# Each is a turn about x, so the frame stays right-handed.
UP_AXES = {"z": ((0, 1, 2), (1, 1, 1)), "y": ((0, 2, 1), (1, -1, 1)), "-z": ((0, 1, 2), (1, -1, -1))}

_AT_REST = 0.3, 0.03  # s for which it stays within so many m
_CLIMB = 0.25  # m, the least that counts as a flight
_NEAR_ZERO = 0.15  # m
_BODY_HEIGHT = 0.012  # m; a body's centre stands at least this far above the floor, and a hover's y is as often 0


def upright(positions: Array, up_axis: str) -> Array:
    order, signs = UP_AXES[up_axis]
    return np.asarray(positions[:, order] * signs)


def up_axis_problem(t: Array, positions: Array) -> str:
    """Why z does not seem to point up, with the flag to give. Empty if it may. All samples must be finite."""
    votes: Counter[str] = Counter()
    for ages, path in ((t - t[0], positions), (t[-1] - t[::-1], positions[::-1])):
        votes.update(_vote(ages, path))
    lowest, highest = np.percentile(positions[:, 2], (1, 99))
    may_be_aloft = lowest > _NEAR_ZERO  # throughout, so that z needs no floor and another axis needs strong signs
    other = max(("y", "-z"), key=votes.__getitem__)
    if votes[other] > max(votes["z"], 2 * may_be_aloft):
        found = "rests on a floor and rises along y" if other == "y" else "falls from rest, so z seems to point down"
        return f"{found}; give --up-axis {other}, or --up-axis z if z is the height after all"
    if not votes["z"] and highest < _BODY_HEIGHT and lowest < -_CLIMB:
        return "is never above z = 0, so z may point down; give --up-axis -z, y or z"
    return ""


def _vote(ages: Array, path: Array) -> dict[str, int]:
    """Of the end at which `path` begins. A floor counts for more if it is at 0."""
    moves = path - path[0]
    away = np.flatnonzero(np.hypot(moves[:, 1], moves[:, 2]) > _NEAR_ZERO)
    if not len(away):
        return {}
    axis = max(UP_AXES, key=lambda name: upright(moves[away[:1]], name)[0, 2])
    heights = upright(path, axis)[:, 2]
    lowest, highest = np.percentile(heights, (1, 99)) - heights[0]
    rests = np.abs(moves[: max(int(np.searchsorted(ages, _AT_REST[0])), 2)]).max() < _AT_REST[1]
    if lowest < -_NEAR_ZERO or highest < _CLIMB or not (rests or axis == "z"):
        return {}
    return {axis: 1 + int(abs(heights[0]) < _NEAR_ZERO) + int(_BODY_HEIGHT < heights[0] < _NEAR_ZERO)}
