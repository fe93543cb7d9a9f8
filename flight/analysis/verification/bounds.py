"""How near to a barrier the path can have come between two samples.

With |acceleration| ≤ A, a path stays within A·T²·s(1-s)/2 of the straight line between samples T apart, at
the share s of the way.
"""

import numpy as np
from numpy.typing import NDArray

from cfsafe.flight.geometry import Shape
from cfsafe.flight.vectors import Array

_PIECES = 16  # into which a step is cut when the plain bound does not clear it
_TOP_SPEED = 10.0  # m/s assumed where no two samples give a speed


def certified_clearance(barrier: Shape, t: Array, positions: Array, acceleration: float) -> Array:
    """A lower bound on the clearance during each of the N - 1 steps."""
    span = np.diff(t)
    bound = barrier.chord_clearance(t[:-1], t[1:], positions[:-1], positions[1:]) - acceleration * span**2 / 8
    # The path can stray furthest in the middle of a step, which may not be where the obstacle is.
    loose = np.flatnonzero((bound < 0.05) & (acceleration * span**2 > 0.01))
    first = positions[loose]
    step = positions[loose + 1] - positions[loose]
    refined = np.full(len(loose), np.inf)
    for piece in range(_PIECES):
        early, late = piece / _PIECES, (piece + 1) / _PIECES
        share = min(max(0.5, early), late)
        times = t[loose] + early * span[loose], t[loose] + late * span[loose]
        chord = barrier.chord_clearance(*times, first + early * step, first + late * step)
        refined = np.minimum(refined, chord - acceleration * span[loose] ** 2 * share * (1 - share) / 2)
    bound[loose] = np.maximum(bound[loose], refined)
    return bound


def end_speed(ages: Array, positions: Array, errors: Array, acceleration: float) -> float:
    """The greatest speed at an end of the track. The samples run inwards from it, and `ages` is how far."""
    inner = ages > 0.0
    if not inner.any():
        return _TOP_SPEED
    distances = np.linalg.norm(positions[inner] - positions[0], axis=1) + errors[inner] + errors[0]
    return float((distances / ages[inner] + acceleration * ages[inner] / 2).min())


def unseen_reach(ages: Array, positions: Array, errors: Array, unseen: float, acceleration: float) -> float:
    """How far from that end the drone can be, `unseen` seconds beyond it."""
    return unseen * (end_speed(ages, positions, errors, acceleration) + acceleration * unseen / 2)


def jump_sizes(t: Array, positions: Array, acceleration: float, errors: Array, timing_error: float) -> Array:
    """For each sample, how far it lies off its neighbours' line if no such path could have done that; else 0."""
    sizes = np.zeros(len(t))
    if len(t) < 3:
        return sizes
    before, after = t[1:-1] - t[:-2], t[2:] - t[1:-1]
    steps = np.diff(positions, axis=0)
    off = np.linalg.norm(steps[:-1] - (before / (before + after))[:, None] * (steps[:-1] + steps[1:]), axis=1)
    speeds = np.linalg.norm(steps, axis=1) / np.diff(t)
    speed = np.minimum(np.minimum(speeds[:-1], speeds[1:]), 5.0)
    # 3 mm for rounding, and for the floor, which stops a drone harder than any rotor.
    allowed = acceleration * before * after / 2 + 2.0 * errors[1:-1] + 2.0 * speed * timing_error + 0.003
    sizes[1:-1] = np.where(off > allowed, off, 0.0)
    return sizes


def runs(mask: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """First and last index of each stretch of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), strict=True))
