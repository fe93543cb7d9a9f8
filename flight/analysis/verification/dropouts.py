"""Finds what a tracker writes in place of a measurement: zeros before it has seen a body, the last pose after.

A drone that stands still repeats its position too, if the log is rounded or simulated. The two differ in how the
repeats begin and end: a drone slows down before it stands, and later sets off from where it stood.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from cfsafe.flight.analysis.verification.bounds import runs
from cfsafe.flight.analysis.verification.track import Mask, Track
from cfsafe.flight.vectors import Array

Indices = NDArray[np.intp]

_BRIEF = 0.1  # s; a logger that runs faster than its source repeats for less than this
_LEAP = 0.02  # m by which a step may exceed twice what the speed beside it explains
_TOP_SPEED = 10.0  # m/s
_STANDING = 0.05  # m/s
_WINDOWS = (0.05, 0.1, 0.2, 0.4, 0.8)  # s over which the approach to a stop is measured; in a fine log, one step too
_RESOLVED = 16  # last digits that an axis must move before slowing can be told from rounding
_SLOWING = 0.4  # steady braking covers a third as much in its last window as in the one before
_HARDEST_STOP = 20.0  # m/s²
_RECENT = 20  # samples that show noise, or that it cannot leave all the same
_STANDSTILL = 1.0  # s without a change, which is too long for a drone in the air
_SWAYING = 4.0  # s before such a standstill in which sway is looked for
_FLOOR = 0.12  # m of height within which the floor may stop a drone dead
_FINE = 1e-5  # m; no measurement repeats to this for long


def mask_dropouts(track: Track) -> Track:
    """The track with zeros and held poses as missing samples. A brief repeat stays, as a suspect sample."""
    if track.screened:
        return track
    positions = track.positions.copy()
    suspect = np.zeros(len(positions), dtype=bool) if track.suspect is None else track.suspect.copy()
    rows = np.flatnonzero(track.usable)
    t = np.maximum.accumulate(track.t[rows])
    steps = np.diff(t)
    if (steps > 0).any():
        step = float(np.median(steps[steps > 0]))
        zeros = _placeholder_zeros(t, positions[rows], step)
        positions[rows[zeros]] = np.nan
        rows, t = rows[~zeros], t[~zeros]
        if len(rows) > 1:
            held, lasting = _Repeats(t, positions[rows], step).held()
            suspect[rows[held]], positions[rows[lasting]] = True, np.nan
    return replace(track, positions=positions, suspect=suspect, screened=True)


def standstill_aloft(track: Track) -> tuple[float, float] | None:
    """Start and end of the longest time above the floor without any change, if that is long enough to remark on."""
    t, p = track.t[track.usable], track.positions[track.usable]
    stretches = runs(~np.diff(p, axis=0).any(axis=1) & (np.abs(p[1:, 2]) > _FLOOR))
    spans = [(float(t[first]), float(t[last + 1])) for first, last in stretches if t[last + 1] - t[first] > _STANDSTILL]
    return max(spans, key=lambda span: span[1] - span[0], default=None)


def _leaps(t: Array, p: Array, at: Indices, beside: Indices, beyond: Indices, step: float) -> Mask:
    """Whether the way from `at` to `beside` is longer than the speed from there to `beyond` explains."""
    speed = np.linalg.norm(p[beyond] - p[beside], axis=1) / np.maximum(np.abs(t[beyond] - t[beside]), step)
    span = np.clip(np.abs(t[beside] - t[at]), step, 3.0 * step)
    return np.asarray(np.linalg.norm(p[beside] - p[at], axis=1) > 2.0 * np.minimum(speed, _TOP_SPEED) * span + _LEAP)


def _placeholder_zeros(t: Array, p: Array, step: float) -> Mask:
    """Zeros are real if the path leaves the origin without a leap, and came to it so or by a reset while standing."""
    zeros = np.asarray(~p.any(axis=1))
    real = np.flatnonzero(~zeros)
    if not (zeros.any() and len(real)):
        return zeros
    first, last = np.array(runs(zeros)).T
    after = np.searchsorted(real, first)
    earlier, previous, following, later = (real[np.clip(after + k, 0, len(real) - 1)] for k in (-2, -1, 0, 1))
    stood = np.linalg.norm(p[previous] - p[earlier], axis=1) < _STANDING * (t[previous] - t[earlier])
    is_reset = stood & (after < len(real))
    leapt = (after > 0) & ~is_reset & _leaps(t, p, first, previous, earlier, step)
    leapt |= (after < len(real)) & _leaps(t, p, last, following, later, step)
    zeros[zeros] = np.repeat(leapt, last - first + 1)
    return zeros


def _last_digit(p: Array) -> float:
    """What the positions were rounded to, from a centimetre down to a micrometre."""
    for digit in (1e-2, 1e-3, 1e-4, 1e-5):
        # The allowance is for values that went through single precision.
        if np.abs(p - digit * np.round(p / digit)).max() < min(1e-6, 0.03 * digit):
            return digit
    return 1e-6


def _sways(digits: list[float], widest: float) -> bool:
    """Whether an axis turned back and went at most `widest` digits. A flicker of one digit is rounding."""
    turns: list[float] = []
    low = high = digits[0]
    direction = 0
    for value in digits:
        low, high = min(low, value), max(high, value)
        if direction >= 0 and value <= high - 2:
            if direction:
                turns.append(high)
            direction, low, high = -1, value, value
        elif direction <= 0 and value >= low + 2:
            if direction:
                turns.append(low)
            direction, low, high = 1, value, value
    return any(abs(end - start) <= widest for start, end in pairwise([*turns, digits[-1]]))


class _Repeats:
    """The path as a series of places, each with the first and last sample that gives it."""

    def __init__(self, t: Array, p: Array, step: float) -> None:
        self._t, self._p, self._step = t, p, step
        self._first = np.flatnonzero(np.concatenate([[True], np.diff(p, axis=0).any(axis=1)]))
        self._last = np.append(self._first[1:], len(t)) - 1
        self._places, self._durations = p[self._first], t[self._last] - t[self._first]
        self._digit = _last_digit(self._places)

    def held(self) -> tuple[Mask, Mask]:
        """The samples that only repeat an earlier one, and those of them that do so for long."""
        counts = self._last - self._first + 1
        held = np.zeros(len(counts), dtype=bool)
        if len(counts) == 1:
            held[0] = self._digit <= _FINE
        elif len(stops := np.flatnonzero(counts > 1)):
            in_motion = (self._stops_dead(stops) | self._ends_a_hover(stops)) & ~self._is_landed(stops)
            held[stops] = in_motion | self._is_noisy(stops) | self._leaps_away(stops)
        repeats = np.repeat(held, counts)
        repeats[self._first] = False
        return repeats, repeats & np.repeat(self._durations > _BRIEF, counts)

    def _before(self, stops: Indices, span: float) -> Array:
        times = self._t[self._first[stops]] - span
        return np.column_stack([np.interp(times, self._t, axis) for axis in self._p.T])

    def _whole_steps(self, span: float) -> float:
        return max(round(span / self._step), 1) * self._step

    def _stops_dead(self, stops: Indices) -> Mask:
        """Whether an axis was not slowing down, judged on the shortest window in which it moved enough to tell."""
        dead, told = np.zeros((2, len(stops), 3), dtype=bool)
        rounding = 3.0 * self._digit
        for span in map(self._whole_steps, (0.0, *_WINDOWS) if self._digit <= _FINE else _WINDOWS):
            middle = self._before(stops, span)
            late, early = np.abs(self._places[stops] - middle), np.abs(middle - self._before(stops, 2.0 * span))
            tells = ~told & (late + early >= _RESOLVED * self._digit)
            abrupt = late > np.minimum(_SLOWING * early, _HARDEST_STOP * span**2 / 2) + rounding
            dead |= tells & abrupt & (late / span * self._durations[stops, None] > min(rounding, 0.01))
            told |= tells & (span >= 0.7 * _WINDOWS[0])
        return np.asarray(dead.any(axis=1))

    def _is_landed(self, stops: Indices) -> Mask:
        """Whether it lies on the floor, and came there from above or hardly moved."""
        span = self._whole_steps(_WINDOWS[1])
        move = self._places[stops] - self._before(stops, span)
        creep = 3.0 * max(self._digit, 1e-4) + _STANDING * span * (self._digit > _FINE)
        settled = (np.hypot(move[:, 0], move[:, 1]) <= creep - 2.0 * np.minimum(move[:, 2], 0.0)) & (
            move[:, 2] <= creep
        )
        return np.asarray((np.abs(self._places[stops, 2]) < _FLOOR) & settled)

    def _is_noisy(self, stops: Indices) -> Mask:
        """Whether the samples before jitter by much more than their last digit. Such a signal never repeats."""
        moves = np.diff(self._places, axis=0)
        directions = np.sign(moves) * (np.abs(moves) > 5.0 * self._digit)
        turns = np.concatenate([[0, 0], np.cumsum((directions[1:] * directions[:-1] < 0).sum(axis=1))])
        end = np.where(stops > 0, stops, min(_RECENT, len(moves)))  # the first stop has only what follows it
        start = np.maximum(end - _RECENT, 0)
        return np.asarray(turns[end] - turns[start] >= np.maximum(0.6 * (end - start), 5))

    def _ends_a_hover(self, stops: Indices) -> Mask:
        """Whether a drone that swayed by a few last digits, as any does in the air, suddenly keeps quite still."""
        ends, arrivals = np.zeros(len(stops), dtype=bool), self._t[self._first]
        for index in np.flatnonzero((self._durations[stops] > max(_STANDSTILL, _RECENT * self._step)) & (stops > 0)):
            stop = stops[index]
            since = min(int(np.searchsorted(arrivals, arrivals[stop] - _SWAYING)), stop - 1)
            aloft = np.abs(self._places[since:stop, 2]) > _FLOOR
            if self._durations[stop] > 2.0 * self._durations[since:stop][aloft].max(initial=0.0):
                digits = np.round(self._places[since : stop + 1] / self._digit)
                ends[index] = any(_sways(axis, min(30.0, 0.03 / self._digit)) for axis in digits.T.tolist())
        return ends

    def _leaps_away(self, stops: Indices) -> Mask:
        following, later = (self._first[np.minimum(stops + k, len(self._first) - 1)] for k in (1, 2))
        return _leaps(self._t, self._p, self._last[stops], following, later, self._step)
