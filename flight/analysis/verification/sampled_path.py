"""A track's samples in the order of time, and how far the true path can be from them."""

import numpy as np

from cfsafe.flight.analysis.verification.bounds import certified_clearance, end_speeds, jump_sizes, reach
from cfsafe.flight.analysis.verification.steps import lasting_steps
from cfsafe.flight.analysis.verification.track import Track
from cfsafe.flight.geometry import Shape
from cfsafe.flight.vectors import Array

_TIE_BREAK = 1e-9  # s that is put between equal stamps
_OUTLIER_SAMPLES = 3  # so few, between two jumps, are not proof of a violation


class SampledPath:
    """What is known of a path, whatever it is judged against.

    Any usable sample can show a violation, but only the M trusted ones bound the path. They cut the record into M + 1
    intervals. Interval k lies between trusted samples k - 1 and k; the first and the last are the unmeasured ends.
    """

    def __init__(self, track: Track, errors: Array, acceleration: float) -> None:
        self.track = track
        self.acceleration = acceleration  # m/s², the most that is assumed

        # All usable samples.
        rows = np.flatnonzero(track.usable)
        rows = rows[np.argsort(track.t[rows], kind="stable")]
        tie_breaks = _TIE_BREAK * np.arange(len(rows))
        self.t: Array = np.maximum.accumulate(track.t[rows] - tie_breaks) + tie_breaks
        self.positions: Array = track.positions[rows]
        self.period = float(np.median(np.diff(self.t))) if len(rows) > 1 else 0.0
        self._is_trusted = track.trusted[rows]
        if not self._is_trusted.any():  # the first sample then stands in, and all that follows it is a gap
            self._is_trusted[0] = True

        # The trusted samples.
        self.trusted_t: Array = self.t[self._is_trusted]
        self.trusted_positions: Array = self.positions[self._is_trusted]
        self.errors: Array = errors[rows][self._is_trusted]
        self._jumps = jump_sizes(self.trusted_t, self.trusted_positions, acceleration, self.errors, track.timing_error)
        self.steps = lasting_steps(track, self.trusted_t, self.trusted_positions, self.errors, acceleration)

        # The intervals. Interval k runs from edges[k] to edges[k + 1].
        stamps = track.t[np.isfinite(track.t)]
        start = min(stamps.min(), self.trusted_t[0])
        end = max(stamps.max(), self.trusted_t[-1])
        self.edges = np.concatenate([[start], self.trusted_t, [end]])
        self.jump_allowances = self._jump_allowances()
        self._allowances = self.jump_allowances + self._reach_beyond_ends() + _larger_of_both_ends(self.errors)
        # Where a lasting step itself is, its length is already allowed for as a jump.
        self.step_allowances = np.maximum(_larger_of_both_ends(self.steps.allowances) - self.jump_allowances, 0.0)

    def clearance_bounds(self, barrier: Shape) -> Array:
        """A lower bound on the clearance in each interval. `step_allowances` has still to be taken off it."""
        inner = certified_clearance(barrier, self.trusted_t, self.trusted_positions, self.acceleration)
        ends = self.trusted_positions[[0, -1]]
        before, after = barrier.chord_clearance(self.edges[[0, -2]], self.edges[[1, -1]], ends, ends)
        return np.asarray(np.concatenate([[before], inner, [after]]) - self._allowances)

    def is_outlier(self, first: int, last: int) -> bool:
        """Whether this run of usable samples is short, and either all suspect or between two jumps."""
        if last - first < _OUTLIER_SAMPLES and not self._is_trusted[first : last + 1].any():
            return True
        latest_trusted = np.searchsorted(self.trusted_t, self.t[[first, last]], side="right") - 1
        start, end = np.maximum(latest_trusted, 0)
        return bool(end - start < _OUTLIER_SAMPLES and self._jumps[start] > 0 and self._jumps[end] > 0)

    def _jump_allowances(self) -> Array:
        """The metres by which each interval jumps. Either side may be the wrong one, so all of that is uncertainty."""
        jumps = np.maximum(self._jumps[:-1], self._jumps[1:])
        lengths = np.linalg.norm(np.diff(self.trusted_positions, axis=0), axis=1)
        return np.pad(np.minimum(lengths, 2.0 * jumps), 1)

    def _reach_beyond_ends(self) -> Array:
        """How far the drone can get in the first and in the last interval, and 0 for those between."""
        first_speed, last_speed = end_speeds(self.trusted_t, self.trusted_positions, self.errors, self.acceleration)
        durations = np.diff(self.edges)
        distances = np.zeros(len(durations))
        distances[0] = reach(first_speed, durations[0], self.acceleration)
        distances[-1] = reach(last_speed, durations[-1], self.acceleration)
        return distances


def _larger_of_both_ends(values: Array) -> Array:
    """From a value for each trusted sample to one for each interval."""
    padded = np.pad(values, 1, mode="edge")
    return np.asarray(np.maximum(padded[:-1], padded[1:]))
