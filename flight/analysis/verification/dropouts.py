"""Finds what a tracker writes in place of a measurement: zeros before it has seen a body, the last pose after.

A drone that stands still repeats its position too, if the log is rounded or simulated. The two differ in how the
repeats begin and end: a drone slows down before it stands, and later sets off from where it stood.

The `resolution` of a log is what its positions were rounded to, and a `count` is one unit of that.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from cfsafe.flight.analysis.verification.bounds import TOP_SPEED
from cfsafe.flight.analysis.verification.track import Indices, Mask, Track, interpolate, true_runs
from cfsafe.flight.vectors import Array

_BRIEF_REPEAT = 0.1  # s; a logger that runs faster than its source repeats for less than this
_STANDSTILL = 1.0  # s without a change, which is too long for a drone in the air
_STANDING_SPEED = 0.05  # m/s
_FLOOR_HEIGHT = 0.12  # m, within which the floor may stop a drone dead

_FINE_RESOLUTION = 1e-5  # m; no measurement repeats to this for long
_ROUNDING_COUNTS = 3.0  # by which rounding can bend a comparison of two moves

_LEAP_SLACK = 0.02  # m by which a move may exceed twice what the speed beside it explains
_LEAP_PERIODS = 3.0  # sample periods, at most, for which that speed counts

_WINDOWS = (0.05, 0.1, 0.2, 0.4, 0.8)  # s over which the approach to a stop is measured
_DECISIVE_WINDOW = 0.7 * _WINDOWS[0]  # s; a shorter one can show a dead stop, but cannot rule one out
_RESOLVED_COUNTS = 16  # that an axis must move before slowing can be told from rounding
_SLOWING_RATIO = 0.4  # steady braking covers a third as much in its last window as in the one before
_HARDEST_STOP = 20.0  # m/s²
_VISIBLE_TRAVEL = 0.01  # m that any log would show

_LANDING_WINDOW = 0.1  # s before a stop on the floor, over which its approach is measured
_FINEST_CREEP = 1e-4  # m, the least resolution that is assumed for a drone that settles on the floor
_LANDING_SLOPE = 2.0  # m sideways for each metre of descent

_NOISE_SAMPLES = 20  # that show noise, or that it cannot leave all the same
_NOISE_COUNTS = 5.0  # a smaller move may be rounding
_NOISE_REVERSAL_RATE = 0.6  # reversals for each sample, on all axes together
_FEWEST_NOISE_REVERSALS = 5

_SWAY_TIME = 4.0  # s before a standstill in which sway is looked for
_WIDEST_SWAY = 0.03  # m
_WIDEST_SWAY_COUNTS = 30.0


def mask_dropouts(track: Track) -> Track:
    """Turns placeholder zeros and held poses into missing samples. A brief repeat stays, as a suspect sample."""
    if track.dropouts_masked:
        return track
    positions = track.positions.copy()
    suspect = np.zeros(len(positions), dtype=bool) if track.suspect is None else track.suspect.copy()
    rows = np.flatnonzero(track.usable)
    t = np.maximum.accumulate(track.t[rows])
    spans = np.diff(t)
    if (spans > 0).any():
        period = float(np.median(spans[spans > 0]))
        is_placeholder = _placeholder_zeros(t, positions[rows], period)
        positions[rows[is_placeholder]] = np.nan
        rows = rows[~is_placeholder]
        if len(rows) > 1:
            is_held, is_held_long = _Plateaus(t[~is_placeholder], positions[rows], period).held_samples()
            suspect[rows[is_held]] = True
            positions[rows[is_held_long]] = np.nan
    return replace(track, positions=positions, suspect=suspect, dropouts_masked=True)


def standstill_aloft(track: Track) -> tuple[float, float] | None:
    """Start and end of the longest time above the floor without any change, if that is long enough to remark on."""
    t, positions = track.usable_samples()
    is_repeated = ~np.diff(positions, axis=0).any(axis=1)
    is_aloft = np.abs(positions[1:, 2]) > _FLOOR_HEIGHT
    standstills = [
        (float(t[first]), float(t[last + 1]))
        for first, last in true_runs(is_repeated & is_aloft)
        if t[last + 1] - t[first] > _STANDSTILL
    ]
    return max(standstills, key=lambda times: times[1] - times[0], default=None)


def _is_leap(t: Array, positions: Array, at: Indices, beside: Indices, beyond: Indices, period: float) -> Mask:
    """Whether the move from sample `at` to `beside` is longer than the speed from there to `beyond` explains."""
    onward = np.linalg.norm(positions[beyond] - positions[beside], axis=1)
    speed = np.minimum(onward / np.maximum(np.abs(t[beyond] - t[beside]), period), TOP_SPEED)
    span = np.clip(np.abs(t[beside] - t[at]), period, _LEAP_PERIODS * period)
    distance = np.linalg.norm(positions[beside] - positions[at], axis=1)
    return np.asarray(distance > 2.0 * speed * span + _LEAP_SLACK)


def _placeholder_zeros(t: Array, positions: Array, period: float) -> Mask:
    """The samples at (0, 0, 0) that are no measurement.

    A run of zeros is real if the path leaves it without a leap, and came to it so or by a reset while standing.
    """
    is_zero = np.asarray(~positions.any(axis=1))
    nonzero = np.flatnonzero(~is_zero)
    if not (is_zero.any() and len(nonzero)):
        return is_zero
    first, last = np.array(true_runs(is_zero)).T
    samples_before = np.searchsorted(nonzero, first)
    has_previous = samples_before > 0
    has_following = samples_before < len(nonzero)
    # The two nonzero samples on each side of each run.
    earlier, previous, following, later = (nonzero.take(samples_before + k, mode="clip") for k in (-2, -1, 0, 1))
    last_move = np.linalg.norm(positions[previous] - positions[earlier], axis=1)
    is_reset = has_following & (last_move < _STANDING_SPEED * (t[previous] - t[earlier]))
    leaps_in = has_previous & ~is_reset & _is_leap(t, positions, first, previous, earlier, period)
    leaps_out = has_following & _is_leap(t, positions, last, following, later, period)
    is_placeholder = is_zero.copy()
    is_placeholder[is_zero] = np.repeat(leaps_in | leaps_out, last - first + 1)
    return is_placeholder


def _resolution(positions: Array) -> float:
    """What the positions were rounded to, from a centimetre down to a micrometre."""
    for resolution in (1e-2, 1e-3, 1e-4, 1e-5):
        tolerance = min(1e-6, 0.03 * resolution)  # for values that went through single precision
        if np.abs(positions - resolution * np.round(positions / resolution)).max() < tolerance:
            return resolution
    return 1e-6


def _sways(counts: list[float], widest: float) -> bool:
    """Whether an axis turned back and then went at most `widest` counts. A flicker of one count is rounding."""
    turning_points: list[float] = []
    low = high = counts[0]
    direction = 0
    for value in counts:
        low = min(low, value)
        high = max(high, value)
        if direction >= 0 and value <= high - 2:
            if direction != 0:
                turning_points.append(high)
            direction = -1
            low = high = value
        elif direction <= 0 and value >= low + 2:
            if direction != 0:
                turning_points.append(low)
            direction = 1
            low = high = value
    return any(abs(end - start) <= widest for start, end in pairwise([*turning_points, counts[-1]]))


class _Plateaus:
    """The path as a series of plateaus, which are runs of equal samples. A stop is a plateau of more than one.

    Each test takes the indices of the stops, and answers for each of them.
    """

    def __init__(self, t: Array, positions: Array, period: float) -> None:
        self._t = t
        self._positions = positions
        self._period = period  # s, the usual time between samples
        # For each plateau:
        self._first_sample = np.flatnonzero(np.concatenate([[True], np.diff(positions, axis=0).any(axis=1)]))
        self._last_sample = np.append(self._first_sample[1:], len(t)) - 1
        self._places = positions[self._first_sample]
        self._durations = t[self._last_sample] - t[self._first_sample]

        self._resolution = _resolution(self._places)
        self._is_fine = self._resolution <= _FINE_RESOLUTION

    def held_samples(self) -> tuple[Mask, Mask]:
        """The samples that only repeat an earlier measurement, and those of them that do so for long."""
        lengths = self._last_sample - self._first_sample + 1
        stops = np.flatnonzero(lengths > 1)
        is_held = np.zeros(len(lengths), dtype=bool)
        if len(lengths) == 1:
            is_held[0] = self._is_fine
        elif len(stops):
            froze_in_flight = (self._stops_dead(stops) | self._ends_a_hover(stops)) & ~self._is_landed(stops)
            is_held[stops] = froze_in_flight | self._follows_noise(stops) | self._leaps_away(stops)
        repeats = np.repeat(is_held, lengths)
        repeats[self._first_sample] = False
        return repeats, repeats & np.repeat(self._durations > _BRIEF_REPEAT, lengths)

    def _position_before(self, stops: Indices, span: float) -> Array:
        return interpolate(self._t[self._first_sample[stops]] - span, self._t, self._positions)

    def _in_whole_periods(self, span: float) -> float:
        return max(round(span / self._period), 1) * self._period

    def _stops_dead(self, stops: Indices) -> Mask:
        """Whether an axis was not slowing down, judged on the shortest window in which it moved enough to tell."""
        is_dead = np.zeros((len(stops), 3), dtype=bool)
        is_decided = np.zeros((len(stops), 3), dtype=bool)
        rounding = _ROUNDING_COUNTS * self._resolution
        windows = (self._period, *_WINDOWS) if self._is_fine else _WINDOWS
        for span in map(self._in_whole_periods, windows):
            middle = self._position_before(stops, span)
            late_move = np.abs(self._places[stops] - middle)
            early_move = np.abs(middle - self._position_before(stops, 2.0 * span))
            is_resolved = ~is_decided & (late_move + early_move >= _RESOLVED_COUNTS * self._resolution)
            is_abrupt = late_move > np.minimum(_SLOWING_RATIO * early_move, _HARDEST_STOP * span**2 / 2) + rounding
            # Had the drone kept its speed during the stop, the log would have shown that.
            would_show = late_move / span * self._durations[stops, None] > min(rounding, _VISIBLE_TRAVEL)
            is_dead |= is_resolved & is_abrupt & would_show
            if span >= _DECISIVE_WINDOW:
                is_decided |= is_resolved
        return np.asarray(is_dead.any(axis=1))

    def _is_landed(self, stops: Indices) -> Mask:
        """Whether the drone lies on the floor, and came there from above or hardly moved."""
        span = self._in_whole_periods(_LANDING_WINDOW)
        move = self._places[stops] - self._position_before(stops, span)
        creep = _ROUNDING_COUNTS * max(self._resolution, _FINEST_CREEP)
        if not self._is_fine:
            creep += _STANDING_SPEED * span
        sideways = np.hypot(move[:, 0], move[:, 1])
        descent = np.maximum(-move[:, 2], 0.0)
        has_settled = (sideways <= creep + _LANDING_SLOPE * descent) & (move[:, 2] <= creep)
        return np.asarray((np.abs(self._places[stops, 2]) < _FLOOR_HEIGHT) & has_settled)

    def _follows_noise(self, stops: Indices) -> Mask:
        """Whether the samples before jitter by much more than the resolution. Such a signal never repeats."""
        moves = np.diff(self._places, axis=0)
        directions = np.where(np.abs(moves) > _NOISE_COUNTS * self._resolution, np.sign(moves), 0.0)
        reversals = (directions[1:] * directions[:-1] < 0).sum(axis=1)
        reversals_until = np.concatenate([[0, 0], np.cumsum(reversals)])
        end = np.where(stops > 0, stops, min(_NOISE_SAMPLES, len(moves)))  # the first stop has only what follows it
        start = np.maximum(end - _NOISE_SAMPLES, 0)
        needed = np.maximum(_NOISE_REVERSAL_RATE * (end - start), _FEWEST_NOISE_REVERSALS)
        return np.asarray(reversals_until[end] - reversals_until[start] >= needed)

    def _ends_a_hover(self, stops: Indices) -> Mask:
        """Whether a drone that swayed by a few counts, as any does in the air, suddenly keeps quite still."""
        ends_a_hover = np.zeros(len(stops), dtype=bool)
        arrivals = self._t[self._first_sample]
        widest = min(_WIDEST_SWAY_COUNTS, _WIDEST_SWAY / self._resolution)
        is_long = self._durations[stops] > max(_STANDSTILL, _NOISE_SAMPLES * self._period)
        for index in np.flatnonzero(is_long & (stops > 0)):
            stop = stops[index]
            since = min(int(np.searchsorted(arrivals, arrivals[stop] - _SWAY_TIME)), stop - 1)
            is_aloft = np.abs(self._places[since:stop, 2]) > _FLOOR_HEIGHT
            longest_earlier = self._durations[since:stop][is_aloft].max(initial=0.0)
            if self._durations[stop] > 2.0 * longest_earlier:
                counts = np.round(self._places[since : stop + 1] / self._resolution)
                ends_a_hover[index] = any(_sways(axis, widest) for axis in counts.T.tolist())
        return ends_a_hover

    def _leaps_away(self, stops: Indices) -> Mask:
        """Whether the path goes on from somewhere else."""
        following = self._first_sample.take(stops + 1, mode="clip")
        later = self._first_sample.take(stops + 2, mode="clip")
        return _is_leap(self._t, self._positions, self._last_sample[stops], following, later, self._period)
