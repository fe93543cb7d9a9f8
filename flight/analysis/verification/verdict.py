"""Safe, violated or inconclusive, for each barrier and overall."""

import math
from collections.abc import Mapping
from enum import StrEnum

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from cfsafe.flight.analysis.verification.bounds import certified_clearance, jump_sizes, runs, unseen_reach
from cfsafe.flight.analysis.verification.dropouts import mask_dropouts
from cfsafe.flight.analysis.verification.ending import speed_into
from cfsafe.flight.analysis.verification.steps import lasting_steps
from cfsafe.flight.analysis.verification.track import Mask, Track
from cfsafe.flight.analysis.verification.uncertainty import position_errors
from cfsafe.flight.errors import InputError
from cfsafe.flight.geometry import Shape
from cfsafe.flight.settings.verification import VerifySettings
from cfsafe.flight.vectors import Array

MAX_LISTED = 200  # violations or doubts for one barrier; the worst are kept
_HIDDEN = 0.05  # s without a sighting of an obstacle's body, which is then the cause to name
_RESET = 0.5  # m; a larger jump is more likely a new origin than a bad sample
_OUTLIER_SAMPLES = 3  # so few, between two jumps, are not proof of a violation


class Verdict(StrEnum):
    SAFE = "safe"
    INCONCLUSIVE = "inconclusive"
    VIOLATED = "violated"


class Violation(Struct):
    start: float  # s, of the first sample inside
    duration: float
    depth: float  # m
    samples: int


class UnverifiedInterval(Struct):
    start: float | None  # None: the file as a whole
    end: float | None
    reason: str


class BarrierResult(Struct):
    name: str
    verdict: Verdict
    min_clearance: float  # m, at the samples
    min_clearance_time: float
    certified_clearance: float  # m, on any path that the samples and the assumptions allow
    min_h: float | None  # m², spheres only
    violations: list[Violation]
    doubts: list[UnverifiedInterval]


class Finding(Struct):
    name: str
    ok: bool
    detail: str


class Verification(Struct):
    """Its first fields are the two answers that every view leads with: was it safe, and how did it end."""

    verdict: Verdict
    end_reason: str | None  # as in `Outcome`, or "unknown" if our log is cut; None for another tool's log
    completed: bool | None
    min_h: float | None
    min_clearance: float
    certified_clearance: float
    samples: int
    duration: float
    longest_gap: float
    source: str
    assumptions: VerifySettings  # with the largest position uncertainty of any sample
    barriers: list[BarrierResult]
    doubts: list[UnverifiedInterval]  # about the file as a whole
    findings: list[Finding] = []
    uncertainty_basis: str = ""  # where the position uncertainty comes from
    ending: str = ""  # in words, of a flight of ours that crashed, was cut short, or whose log ends in the air

    @property
    def badness(self) -> tuple[int, bool, bool]:
        """Orders flights: by verdict, then whether one crashed or ended in the air, then whether it was cut short."""
        has_crashed = any(self.ending and self.ending.endswith(doubt.reason) for doubt in self.doubts)
        return list(Verdict).index(self.verdict), has_crashed, self.completed is False


def worst(verdicts: list[Verdict]) -> Verdict:
    return max(verdicts, key=list(Verdict).index)


def judge(track: Track, barriers: Mapping[str, Shape], settings: VerifySettings) -> Verification:
    track = mask_dropouts(track)
    if not track.usable.any():
        raise InputError(f"{track.source} holds no position")
    if not barriers:
        raise InputError("there is nothing to verify against; give --scenario or --sphere=X,Y,Z,R")
    errors, basis = position_errors(track, settings.position_uncertainty)
    path = _Path(track, errors, settings.max_acceleration)
    doubts = _doubts_about(track)
    results = [path.judge(name, barrier, bool(doubts)) for name, barrier in barriers.items()]
    return Verification(
        worst([result.verdict for result in results]),
        None,
        None,
        min((result.min_h for result in results if result.min_h is not None), default=None),
        min(result.min_clearance for result in results),
        min(result.certified_clearance for result in results),
        len(path.t),
        float(path.t[-1] - path.t[0]),
        float(np.diff(path.t).max(initial=0.0)),
        track.source,
        VerifySettings(settings.max_acceleration, round(float(path.errors.max()), 9)),
        results,
        doubts,
        uncertainty_basis=basis,
    )


def _doubts_about(track: Track) -> list[UnverifiedInterval]:
    """What is wrong with the file as a whole."""
    doubts = [UnverifiedInterval(None, None, track.damage)] if track.damage else []
    usable = track.usable
    t = track.t[usable]
    if (np.diff(t) < 0).any():
        at = float(t[np.argmax(np.diff(t) < 0)])
        doubts.append(UnverifiedInterval(at, at, "time runs backwards, so the order of the samples is unknown"))
    if t.max() == t.min():
        lasts = np.nanmax(track.t) > t.max()
        reason = "no position follows the first, or it is only repeated" if lasts else "a single instant is no flight"
        doubts.append(UnverifiedInterval(None, None, reason))
    # A row with neither time nor position is only a gap, if there are rows with a time on both sides.
    timeless = ~np.isfinite(track.t)
    if timeless[[0, -1]].any() or np.isfinite(track.positions[timeless]).any():
        doubts.append(UnverifiedInterval(None, None, "some rows have no time"))
    return doubts


def _trusted(track: Track, rows: NDArray[np.intp]) -> Mask:
    """Which of these samples bound the path. There is always one, from which the rest is then a gap."""
    trusted = np.ones(len(rows), dtype=bool) if track.suspect is None else ~track.suspect[rows]
    trusted[0] |= not trusted.any()
    return trusted


class _Path:
    """Step k lies between trusted samples k - 1 and k; the first and last stand for the unmeasured ends."""

    def __init__(self, track: Track, errors: Array, acceleration: float) -> None:
        rows = np.flatnonzero(track.usable)
        rows = rows[np.argsort(track.t[rows], kind="stable")]
        apart = 1e-9 * np.arange(len(rows))  # parts equal stamps
        self.t, self._all_positions = np.maximum.accumulate(track.t[rows] - apart) + apart, track.positions[rows]
        self._may_be_grounded, self._goes_on = not track.flies_in_gaps, track.goes_on
        self._trusted = trusted = _trusted(track, rows)
        self._t, self._positions = t, positions = self.t[trusted], self._all_positions[trusted]
        self.errors, self._acceleration = errors[rows][trusted], acceleration
        stamps = track.t[np.isfinite(track.t)]
        self._edges = np.concatenate([[min(stamps.min(), t[0])], t, [max(stamps.max(), t[-1])]])
        self._jumps = jump_sizes(t, positions, acceleration, self.errors, track.timing_error)
        # Either side of a jump may be the wrong one, so the whole of it counts as uncertainty there.
        touched = (self._jumps[:-1] > 0) | (self._jumps[1:] > 0)
        lengths = np.linalg.norm(np.diff(positions, axis=0), axis=1)
        leaps = np.where(touched, np.minimum(lengths, 2.0 * np.maximum(self._jumps[:-1], self._jumps[1:])), 0)
        self._usual_step = float(np.median(np.diff(self.t))) if len(self.t) > 1 else 0.0
        self._leaps = np.concatenate([[0.0], leaps, [0.0]])
        before, after = np.diff(self._edges)[[0, -1]]
        early = unseen_reach(t - t[0], positions, self.errors, before, acceleration)
        late = unseen_reach(t[-1] - t[::-1], positions[::-1], self.errors[::-1], after, acceleration)
        step_errors = np.maximum(np.append(self.errors[0], self.errors), np.append(self.errors, self.errors[-1]))
        self._allowances = np.concatenate([[early], leaps, [late]]) + step_errors
        self._steps = lasting_steps(track, t, positions, self.errors, acceleration)
        shifts = np.pad(self._steps.allowances, 1, mode="edge")
        # Where the step itself is, its length is already allowed for.
        self._shifts = np.maximum(np.maximum(shifts[:-1], shifts[1:]) - self._leaps, 0.0)

    def judge(self, name: str, barrier: Shape, in_doubt: bool) -> BarrierResult:
        t, ends = self.t, self._positions[[0, -1]]
        sampled = barrier.clearance(t, self._all_positions)
        between = certified_clearance(barrier, self._t, self._positions, self._acceleration)
        beyond = barrier.chord_clearance(self._edges[[0, -2]], self._edges[[1, -1]], ends, ends)
        unshifted = np.concatenate([beyond[:1], between, beyond[1:]]) - self._allowances
        certified = unshifted - self._shifts

        inside = runs(sampled <= 0.0)
        violations = [
            Violation(float(t[a]), float(t[b] - t[a]), -float(sampled[a : b + 1].min()), b - a + 1)
            for a, b in sorted(self._deepest([run for run in inside if not self._is_outlier(*run)], sampled))
        ]
        open_steps = runs(~(certified > 0.0))
        proven = barrier.proven_clearance(t, self._all_positions, sampled)
        doubts = [
            self._doubt(a, b, barrier, bool((unshifted[a : b + 1] > 0.0).all()), t[proven < sampled])
            for a, b in open_steps[:MAX_LISTED]
            if not self._overlaps(a, b, violations)
        ]
        verdict = Verdict.INCONCLUSIVE if open_steps or in_doubt else Verdict.SAFE
        nearest = int(np.nan_to_num(proven, nan=np.inf).argmin())
        least = float(proven[nearest])
        if inside and not (violations or open_steps):
            at = float(t[nearest])
            verdict, doubts = (
                Verdict.INCONCLUSIVE,
                [UnverifiedInterval(at, at, "a sample that may be wrong lies inside")],
            )
        if verdict is Verdict.SAFE and (doubt := self._doubt_about_the_end(barrier)):
            verdict, doubts = Verdict.INCONCLUSIVE, [doubt]
        verdict = Verdict.VIOLATED if violations else verdict
        bound, h = min(float(certified.min()), least), barrier.papers_h(least)
        return BarrierResult(name, verdict, least, float(t[nearest]), bound, h, violations, doubts)

    def _doubt_about_the_end(self, barrier: Shape) -> UnverifiedInterval | None:
        speed = speed_into(barrier, self._t, self._positions, self.errors[-1], self._acceleration)
        if self._goes_on or speed is None:
            return None
        end = float(self._t[-1])
        return UnverifiedInterval(end, end, f"the log ends in the air at {speed:.1f} m/s, too fast to stop short of it")

    @staticmethod
    def _deepest(stretches: list[tuple[int, int]], sampled: Array) -> list[tuple[int, int]]:
        return sorted(stretches, key=lambda run: sampled[run[0] : run[1] + 1].min())[:MAX_LISTED]

    def _is_outlier(self, first: int, last: int) -> bool:
        if last - first < _OUTLIER_SAMPLES and not self._trusted[first : last + 1].any():
            return True
        first, last = np.maximum(np.searchsorted(self._t, self.t[[first, last]], side="right") - 1, 0)
        return last - first < _OUTLIER_SAMPLES and bool(self._jumps[first] and self._jumps[last])

    def _overlaps(self, first: int, last: int, violations: list[Violation]) -> bool:
        return any(self._edges[first] <= violation.start <= self._edges[last + 1] for violation in violations)

    def _doubt(self, first: int, last: int, barrier: Shape, is_by_a_step: bool, unproven: Array) -> UnverifiedInterval:
        """Why these steps are open. `unproven` are the times of samples whose own clearance could not be shown."""
        edges, leaps = self._edges[first : last + 2], self._leaps[first : last + 1]
        gap, leap = float(np.diff(edges).max()), float(leaps.max())
        if ((edges[0] <= unproven) & (unproven <= edges[-1])).any():
            reason = "its formula cannot be shown to be positive near the path; does it touch 0 without changing sign?"
        elif is_by_a_step:
            size, at = self._steps.largest, self._steps.time
            reason = f"the position steps by {size:.2f} m at {at:.2f} s and stays there, so either side may be off"
            if size > _RESET:
                reason += f"; if the estimator was reset there, give --from {_just_before(at)}"
        elif gap > 2.5 * self._usual_step and not math.isclose(gap, 0.0, abs_tol=1e-6):
            reason = f"no position for {gap:.2f} s"
            if self._may_be_grounded and first == 0 and edges[1] - edges[0] == gap:
                reason += f"; if the drone was not yet flying, give --from {_just_before(edges[1])}"
            elif self._may_be_grounded and last == len(self._t) and edges[-1] - edges[-2] == gap:
                reason += f"; if the drone had landed, give --to {_just_before(edges[-2])}"
        elif (hidden := barrier.hidden_for(edges[0], edges[-1])) > _HIDDEN:
            reason = f"its body was not seen for {hidden:.2f} s"
        elif leap > _RESET:
            steps = first + np.flatnonzero(leaps)
            lengths = np.linalg.norm(self._positions[steps] - self._positions[steps - 1], axis=1)
            after = _just_before(self._t[steps[lengths.argmax()]])
            reason = (
                f"the position jumps by {lengths.max():.2f} m; if the estimator was reset there, give --from {after}"
            )
        elif leap:
            reason = f"the position jumps by {leap:.2f} m"
        else:
            reason = "the samples pass closer than their uncertainty and spacing can resolve"
        return UnverifiedInterval(float(edges[0]), float(edges[-1]), reason)


def _just_before(t: float) -> str:
    return f"{math.floor(1e3 * t + 1e-3) / 1e3:.3f}"
