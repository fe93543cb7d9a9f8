"""What a limit on acceleration says about the path between samples, and beyond the ends of a track.

With |acceleration| ≤ A, a path stays within A·T²·s(1-s)/2 of the chord between two samples that are T apart, at the
share s of the way. That is at most A·T²/8, in the middle.
"""

import numpy as np

from cfsafe.flight.geometry import Shape
from cfsafe.flight.vectors import Array

TOP_SPEED = 10.0  # m/s, assumed where the samples give no speed

# The bound of an interval is refined if it is below _REFINED_BELOW, and A·T² is over _WORTH_REFINING.
_REFINED_BELOW = 0.05  # m
_WORTH_REFINING = 0.01  # m
_PIECES = 16  # into which the interval is then cut

_FASTEST_TIMING_SPEED = 5.0  # m/s, the most at which an error of a timestamp may excuse a jump
_JUMP_SLACK = 0.003  # m, for rounding, and for the floor, which stops a drone harder than any rotor


def certified_clearance(barrier: Shape, t: Array, positions: Array, acceleration: float) -> Array:
    """A lower bound on the clearance during each of the N - 1 intervals between samples."""
    span = np.diff(t)
    bound = barrier.chord_clearance(t[:-1], t[1:], positions[:-1], positions[1:]) - acceleration * span**2 / 8

    # The path can stray furthest in the middle of an interval, which may not be where the obstacle is.
    loose = np.flatnonzero((bound < _REFINED_BELOW) & (acceleration * span**2 > _WORTH_REFINING))
    start = positions[loose]
    chord = positions[loose + 1] - start
    refined = np.full(len(loose), np.inf)
    for piece in range(_PIECES):
        early = piece / _PIECES
        late = (piece + 1) / _PIECES
        clearance = barrier.chord_clearance(
            t[loose] + early * span[loose], t[loose] + late * span[loose], start + early * chord, start + late * chord
        )
        share = min(max(0.5, early), late)  # the point of this piece that is nearest to the middle
        refined = np.minimum(refined, clearance - acceleration * span[loose] ** 2 * share * (1 - share) / 2)
    bound[loose] = np.maximum(bound[loose], refined)
    return bound


def end_speeds(t: Array, positions: Array, errors: Array, acceleration: float) -> tuple[float, float]:
    """Upper bounds on the speed at the first and at the last sample."""
    return (
        _speed_at_first_sample(t - t[0], positions, errors, acceleration),
        _speed_at_first_sample(t[-1] - t[::-1], positions[::-1], errors[::-1], acceleration),
    )


def _speed_at_first_sample(elapsed: Array, positions: Array, errors: Array, acceleration: float) -> float:
    """The least of the bounds that the other samples give: their mean speed, plus what acceleration can add."""
    later = elapsed > 0.0
    if not later.any():
        return TOP_SPEED
    distances = np.linalg.norm(positions[later] - positions[0], axis=1) + errors[later] + errors[0]
    return float((distances / elapsed[later] + acceleration * elapsed[later] / 2).min())


def reach(speed: float, duration: float, acceleration: float) -> float:
    """How far a drone that has at most this speed can get in that time."""
    return duration * (speed + acceleration * duration / 2)


def jump_sizes(t: Array, positions: Array, acceleration: float, errors: Array, timing_error: float) -> Array:
    """For each sample, its distance from the chord between its neighbours if no path could do that; else 0."""
    sizes = np.zeros(len(t))
    if len(t) < 3:
        return sizes
    spans = np.diff(t)
    before = spans[:-1]
    after = spans[1:]
    moves = np.diff(positions, axis=0)
    along_chord = (before / (before + after))[:, None] * (moves[:-1] + moves[1:])
    deviation = np.linalg.norm(moves[:-1] - along_chord, axis=1)
    speeds = np.linalg.norm(moves, axis=1) / spans
    speed = np.minimum(np.minimum(speeds[:-1], speeds[1:]), _FASTEST_TIMING_SPEED)
    allowed = acceleration * before * after / 2 + 2.0 * errors[1:-1] + 2.0 * speed * timing_error + _JUMP_SLACK
    sizes[1:-1] = np.where(deviation > allowed, deviation, 0.0)
    return sizes
