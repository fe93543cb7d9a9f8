"""Lasting steps in a track, as when a tracker is recalibrated or takes other markers for the body.

Nothing in the track shows on which side of such a step the position is true. So the step is uncertainty on both sides,
as it is buffer in a flight. A step that is later undone makes only the stretch between uncertain.
"""

from typing import NamedTuple

import numpy as np

from cfsafe.flight.analysis.verification.bounds import jump_sizes
from cfsafe.flight.analysis.verification.track import Mask, Track, true_runs
from cfsafe.flight.vectors import Array

_VELOCITY_WINDOW = 0.1  # s on each side of a break
_PAUSE_PERIODS = 2.5  # usual sample periods, beyond which a step could hide in the pause
_OUTLIER_SAMPLES = 3  # so few between two jumps are an outlier, and no stretch of their own


class LastingSteps(NamedTuple):
    """What the lasting steps of a track add to its uncertainty."""

    allowances: Array  # (N,) m by which each sample may be off because of them
    largest: float  # m
    time: float  # s, of the first sample after the largest


def lasting_steps(track: Track, t: Array, positions: Array, errors: Array, acceleration: float) -> LastingSteps:
    """Finds the steps among the samples that bound the track's path. Their times must rise."""
    steps = np.zeros_like(positions)  # m, at the first sample after each
    sizes_and_times = [(0.0, 0.0)]
    breaks = _breaks(t, jump_sizes(t, positions, acceleration, errors, track.timing_error) > 0.0)
    for index, (before, after) in enumerate(breaks):
        # The velocity on each side is taken no further than to the next break.
        earliest = breaks[index - 1][1] if index > 0 else 0
        latest = breaks[index + 1][0] if index + 1 < len(breaks) else len(t) - 1
        if before <= earliest or after >= latest:  # an end of the track, which has no velocity to go by
            continue
        first = max(earliest, min(int(t.searchsorted(t[before] - _VELOCITY_WINDOW)), before - 1))
        last = min(latest, max(int(t.searchsorted(t[after] + _VELOCITY_WINDOW)), after + 1))
        rows = [first, before, after, last]
        error = float(errors[rows].max())
        steps[after] = _unexplained_step(t[rows], positions[rows], error, acceleration, track.timing_error)
        sizes_and_times.append((float(np.linalg.norm(steps[after])), float(t[after])))

    # Either the first stretch or the last may be the true one.
    offsets = steps.cumsum(axis=0)
    allowances = np.maximum(np.linalg.norm(offsets, axis=1), np.linalg.norm(offsets - offsets[-1], axis=1))
    # Our own loop also has the accelerometer, by which it finds steps that the positions alone do not show.
    logged = [step for step in track.steps if t[0] < step.time <= t[-1]]
    sizes_and_times += [(step.size, step.time) for step in logged]
    largest, time = max(sizes_and_times)
    return LastingSteps(np.maximum(allowances, sum(step.size for step in logged)), largest, time)


def _breaks(t: Array, is_jump: Mask) -> list[tuple[int, int]]:
    """The sample before and the sample after each jump or pause. Those that follow each other closely are one."""
    spans = np.diff(t)
    if len(spans) < 2:
        return []
    is_break = (spans > _PAUSE_PERIODS * np.median(spans)) | (is_jump[:-1] & is_jump[1:])
    is_lone = is_jump[1:-1] & ~is_jump[:-2] & ~is_jump[2:]  # the jump may lie on either side of that sample
    is_break[:-1] |= is_lone
    is_break[1:] |= is_lone
    breaks: list[tuple[int, int]] = []
    for first, last in true_runs(is_break):
        if breaks and first - breaks[-1][1] < _OUTLIER_SAMPLES:
            first, _ = breaks.pop()
        breaks.append((first, last + 1))
    return breaks


def _unexplained_step(t: Array, positions: Array, error: float, acceleration: float, timing_error: float) -> Array:
    """The step between the middle two of four samples, or zero if motion and noise can explain the move."""
    early_span, span, late_span = np.diff(t)
    early_move, move, late_move = np.diff(positions, axis=0)
    velocity = (early_move / early_span + late_move / late_span) / 2
    step: Array = move - span * velocity
    by_motion = acceleration * span * (span + (early_span + late_span) / 2) / 4
    by_noise = error * (2.0 + span / early_span + span / late_span)
    by_timing = 2.0 * timing_error * float(np.linalg.norm(velocity))
    return step if np.linalg.norm(step) > by_motion + by_noise + by_timing else np.zeros(3)
