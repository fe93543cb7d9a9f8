"""Safe, violated or inconclusive, for each barrier and overall."""

import math
from collections.abc import Mapping
from enum import StrEnum

import numpy as np
from msgspec import Struct

from flight.analysis.verification.bounds import certified_clearance, jump_sizes, runs
from flight.analysis.verification.track import Track
from flight.errors import InputError
from flight.settings.verification import VerifySettings
from flight.shapes import Shape
from flight.vectors import Array

MAX_LISTED = 200  # violations or doubts for one barrier; the worst are kept
_FARTHEST = 1e5  # m; a coordinate beyond this is garbage
_TOP_SPEED = 10.0  # m/s assumed where there is no sample on one side to bound the path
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


class Doubt(Struct):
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
    doubts: list[Doubt]


class Finding(Struct):
    name: str
    ok: bool
    detail: str


class Verification(Struct):
    verdict: Verdict
    min_h: float | None
    min_clearance: float
    certified_clearance: float
    samples: int
    duration: float
    longest_gap: float
    source: str
    assumptions: VerifySettings
    barriers: list[BarrierResult]
    doubts: list[Doubt]  # about the file as a whole
    findings: list[Finding] = []


def worst(verdicts: list[Verdict]) -> Verdict:
    return max(verdicts, key=list(Verdict).index)


def judge(track: Track, barriers: Mapping[str, Shape], settings: VerifySettings) -> Verification:
    usable = np.isfinite(track.t) & (np.abs(track.positions) < _FARTHEST).all(axis=1)
    if not usable.any():
        raise InputError(f"{track.source} holds no position")
    if not barriers:
        raise InputError("there is nothing to verify against; give --scenario or --sphere=X,Y,Z,R")
    doubts = [Doubt(None, None, track.damage)] if track.damage else []
    t, positions = track.t[usable], track.positions[usable]
    if (np.diff(t) < 0).any():
        at = float(t[np.argmax(np.diff(t) < 0)])
        doubts.append(Doubt(at, at, "time runs backwards, so the order of the samples is unknown"))
    if len(t) < 2 or t.max() == t.min():
        doubts.append(Doubt(None, None, "a single instant says nothing about a flight"))
    if not np.isfinite(track.t).all():
        doubts.append(Doubt(None, None, "some rows have no time"))
    order = np.argsort(t, kind="stable")
    t, positions = t[order], positions[order]
    t = np.maximum.accumulate(t - 1e-9 * np.arange(len(t))) + 1e-9 * np.arange(len(t))  # parts equal stamps
    path = _Path(t, positions, track, settings)
    results = [path.judge(name, barrier, bool(doubts)) for name, barrier in barriers.items()]
    return Verification(
        worst([result.verdict for result in results]),
        min((result.min_h for result in results if result.min_h is not None), default=None),
        min(result.min_clearance for result in results),
        min(result.certified_clearance for result in results),
        len(t),
        float(t[-1] - t[0]),
        float(np.diff(t).max(initial=0.0)),
        track.source,
        settings,
        results,
        doubts,
    )


class _Path:
    """Step k lies between samples k - 1 and k; the first and last stand for the unmeasured ends."""

    def __init__(self, t: Array, positions: Array, track: Track, settings: VerifySettings) -> None:
        self._t, self._positions, self._settings = t, positions, settings
        self._edges = np.concatenate([[np.nanmin(track.t)], t, [np.nanmax(track.t)]])
        limits = settings.max_acceleration, settings.position_uncertainty, track.timing_error
        self._jumps = jump_sizes(t, positions, *limits)
        # Either side of a jump may be the wrong one, so the whole of it counts as uncertainty there.
        touched = (self._jumps[:-1] > 0) | (self._jumps[1:] > 0)
        lengths = np.linalg.norm(np.diff(positions, axis=0), axis=1)
        self._leaps = np.where(touched, np.minimum(lengths, 2.0 * np.maximum(self._jumps[:-1], self._jumps[1:])), 0)
        self._usual_step = float(np.median(np.diff(t))) if len(t) > 1 else 0.0

    def judge(self, name: str, barrier: Shape, in_doubt: bool) -> BarrierResult:
        t, settings = self._t, self._settings
        sampled = barrier.clearance(t, self._positions)
        between = certified_clearance(barrier, t, self._positions, settings.max_acceleration) - self._leaps
        unseen = np.maximum(np.diff(self._edges)[[0, -1]], 0.0)
        ends = sampled[[0, -1]] - _TOP_SPEED * unseen
        certified = np.concatenate([ends[:1], between, ends[1:]]) - settings.position_uncertainty

        inside = [run for run in runs(sampled <= 0.0) if not self._is_outlier(*run)]
        violations = [
            Violation(float(t[a]), float(t[b] - t[a]), -float(sampled[a : b + 1].min()), b - a + 1)
            for a, b in sorted(sorted(inside, key=lambda run: sampled[run[0] : run[1] + 1].min())[:MAX_LISTED])
        ]
        open_steps = runs(~(certified > 0.0))
        doubts = [self._doubt(a, b) for a, b in open_steps[:MAX_LISTED] if not self._overlaps(a, b, violations)]
        verdict = Verdict.INCONCLUSIVE if open_steps or in_doubt else Verdict.SAFE
        nearest = int(sampled.argmin())
        least = float(sampled[nearest])
        h = barrier.h(least)
        verdict = Verdict.VIOLATED if violations else verdict
        return BarrierResult(name, verdict, least, float(t[nearest]), float(certified.min()), h, violations, doubts)

    def _is_outlier(self, first: int, last: int) -> bool:
        return last - first < _OUTLIER_SAMPLES and bool(self._jumps[first] and self._jumps[last])

    def _overlaps(self, first: int, last: int, violations: list[Violation]) -> bool:
        return any(self._edges[first] <= violation.start <= self._edges[last + 1] for violation in violations)

    def _doubt(self, first: int, last: int) -> Doubt:
        edges = self._edges[first : last + 2]
        gap, leap = float(np.diff(edges).max()), float(self._leaps[max(first - 1, 0) : last].max(initial=0.0))
        if gap > 2.5 * self._usual_step and not math.isclose(gap, 0.0, abs_tol=1e-6):
            reason = f"no position for {gap:.2f} s"
        elif leap:
            reason = f"the position jumps by {leap:.2f} m"
        else:
            reason = "the samples pass closer than their uncertainty and spacing can resolve"
        return Doubt(float(edges[0]), float(edges[-1]), reason)
