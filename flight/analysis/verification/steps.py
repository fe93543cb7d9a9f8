"""Lasting steps in a track, as when a tracker is recalibrated or takes other markers for the body.

Nothing in the track shows on which side of such a step the position is true. So the step is uncertainty on both sides,
as it is buffer in a flight. A step that is later undone casts doubt only on the stretch between.
"""

from typing import NamedTuple

import numpy as np

from cfsafe.flight.analysis.verification.bounds import jump_sizes, runs
from cfsafe.flight.analysis.verification.track import Track
from cfsafe.flight.vectors import Array

_WINDOW = 0.1  # s on each side of a break, over which the velocity is taken
_GAP = 2.5  # usual sample steps, beyond which a step could hide in the pause
_BRIEF = 3  # samples; so few between two jumps are an outlier, and no stretch of their own


class Steps(NamedTuple):
    allowances: Array  # (N,) m by which each sample may be off because of them
    largest: float = 0.0  # m
    time: float = 0.0  # s, of the first sample after the largest


def lasting_steps(track: Track, t: Array, positions: Array, errors: Array, acceleration: float) -> Steps:
    """Of those samples of the track that bound its path, whose times must rise."""
    offsets = np.zeros_like(positions)  # of each sample's stretch from the first stretch
    largest = time = 0.0
    breaks = _breaks(t, jump_sizes(t, positions, acceleration, errors, track.timing_error) > 0.0)
    for index, (before, after) in enumerate(breaks):
        earliest = breaks[index - 1][1] if index else 0
        latest = breaks[index + 1][0] if index + 1 < len(breaks) else len(t) - 1
        if before - earliest < 1 or latest - after < 1:  # an end of the track, which has no velocity to go by
            continue
        first = max(earliest, min(int(t.searchsorted(t[before] - _WINDOW)), before - 1))
        last = min(latest, max(int(t.searchsorted(t[after] + _WINDOW)), after + 1))
        rows = [first, before, after, last]
        step = _unexplained(t[rows], positions[rows], float(errors[rows].max()), acceleration, track.timing_error)
        offsets[after] = step
        largest, time = max((largest, time), (float(np.linalg.norm(step)), float(t[after])))
    offsets = offsets.cumsum(axis=0)
    allowances = np.maximum(np.linalg.norm(offsets, axis=1), np.linalg.norm(offsets - offsets[-1], axis=1))
    # Our own loop also has the accelerometer, by which it finds steps that the positions alone do not show.
    logged = [(size, at) for at, size in track.steps if t[0] < at <= t[-1]]
    largest, time = max([(largest, time), *logged])
    return Steps(np.maximum(allowances, sum(size for size, _ in logged)), largest, time)


def _breaks(t: Array, is_jump: np.typing.NDArray[np.bool_]) -> list[tuple[int, int]]:
    """The sample before and the sample after each jump or pause. Those that follow each other closely are one."""
    spans = np.diff(t)
    if len(spans) < 2:
        return []
    is_break = (spans > _GAP * np.median(spans)) | (is_jump[:-1] & is_jump[1:])
    is_lone = is_jump[1:-1] & ~is_jump[:-2] & ~is_jump[2:]  # the jump lies on one side of that sample
    is_break[:-1] |= is_lone
    is_break[1:] |= is_lone
    breaks: list[tuple[int, int]] = []
    for first, last in runs(is_break):
        is_joined = bool(breaks) and first - breaks[-1][1] < _BRIEF
        breaks.append((breaks.pop()[0] if is_joined else first, last + 1))
    return breaks


def _unexplained(t: Array, positions: Array, error: float, acceleration: float, timing_error: float) -> Array:
    """The step between the middle two of four samples, or zero if motion and noise can explain the way between them."""
    early, span, late = np.diff(t)
    ways = np.diff(positions, axis=0)
    velocity = (ways[0] / early + ways[2] / late) / 2
    step: Array = ways[1] - span * velocity
    by_motion = acceleration * span * (span + (early + late) / 2) / 4
    by_noise = error * (2.0 + span / early + span / late) + 2.0 * timing_error * float(np.linalg.norm(velocity))
    return step if np.linalg.norm(step) > by_motion + by_noise else np.zeros(3)
