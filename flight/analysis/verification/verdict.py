"""Safe, violated or inconclusive, for each barrier and overall."""

import math
from collections.abc import Mapping
from enum import StrEnum

import numpy as np
from msgspec import Struct

from cfsafe.flight.analysis.verification.dropouts import mask_dropouts
from cfsafe.flight.analysis.verification.ending import unstoppable_speed
from cfsafe.flight.analysis.verification.sampled_path import SampledPath
from cfsafe.flight.analysis.verification.track import Track, true_runs
from cfsafe.flight.analysis.verification.uncertainty import position_errors
from cfsafe.flight.errors import InputError
from cfsafe.flight.geometry import Shape
from cfsafe.flight.settings.verification import VerifySettings
from cfsafe.flight.vectors import Array

MAX_LISTED = 200  # violations or unverified intervals for one barrier
_GAP_PERIODS = 2.5  # usual sample periods without a position, which is then the cause to name
_SHORTEST_GAP = 1e-6  # s
_HIDDEN_TIME = 0.05  # s without a sighting of an obstacle's body, which is then the cause to name
_RESET_SIZE = 0.5  # m; a larger jump is more likely a new origin than a bad sample


class Verdict(StrEnum):
    """Whether h stayed positive. The members run from best to worst."""

    SAFE = "safe"
    INCONCLUSIVE = "inconclusive"
    VIOLATED = "violated"

    @property
    def severity(self) -> int:
        return list(Verdict).index(self)


class Violation(Struct):
    """A run of samples inside a barrier."""

    start: float  # s, of the first sample inside
    duration: float  # s
    depth: float  # m
    samples: int


class UnverifiedInterval(Struct):
    """A time for which safety could be neither shown nor refuted, and why."""

    start: float | None  # s; None for the file as a whole
    end: float | None
    reason: str


class BarrierResult(Struct):
    """The verdict on one barrier."""

    name: str
    verdict: Verdict
    min_clearance: float  # m, at the samples
    min_clearance_time: float  # s
    certified_clearance: float  # m, on any path that the samples and the assumptions allow
    min_h: float | None  # m², spheres only
    violations: list[Violation]
    doubts: list[UnverifiedInterval]


class Finding(Struct):
    """The result of a check that is reported beside the verdict, and does not change it."""

    name: str
    ok: bool
    detail: str


class Verification(Struct):
    """The verdict on a flight. It begins with the two answers that every view leads with: safe, and how it ended."""

    verdict: Verdict
    end_reason: str | None  # as in `Outcome`, or "unknown" if our log is cut; None for another tool's log
    completed: bool | None
    min_h: float | None  # m², spheres only
    min_clearance: float  # m, at the samples
    certified_clearance: float  # m, on any path that the samples and the assumptions allow
    samples: int
    duration: float  # s
    longest_gap: float  # s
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
        has_crashed = bool(self.ending) and any(self.ending.endswith(doubt.reason) for doubt in self.doubts)
        return self.verdict.severity, has_crashed, self.completed is False


def worst(verdicts: list[Verdict]) -> Verdict:
    """The most severe of these verdicts."""
    return max(verdicts, key=lambda verdict: verdict.severity)


def judge(track: Track, barriers: Mapping[str, Shape], settings: VerifySettings) -> Verification:
    """Verifies a track against every barrier."""
    track = mask_dropouts(track)
    if not track.usable.any():
        raise InputError(f"{track.source} holds no position")
    if not barriers:
        raise InputError("there is nothing to verify against; give --scenario or --sphere=X,Y,Z,R")
    errors, uncertainty_basis = position_errors(track, settings.position_uncertainty)
    path = SampledPath(track, errors, settings.max_acceleration)
    flaws = _flaws_of_record(track)
    results = [_judge_barrier(path, name, barrier, is_flawed=bool(flaws)) for name, barrier in barriers.items()]
    return Verification(
        verdict=worst([result.verdict for result in results]),
        end_reason=None,
        completed=None,
        min_h=min((result.min_h for result in results if result.min_h is not None), default=None),
        min_clearance=min(result.min_clearance for result in results),
        certified_clearance=min(result.certified_clearance for result in results),
        samples=len(path.t),
        duration=float(path.t[-1] - path.t[0]),
        longest_gap=float(np.diff(path.t).max(initial=0.0)),
        source=track.source,
        assumptions=VerifySettings(settings.max_acceleration, round(float(path.errors.max()), 9)),
        barriers=results,
        doubts=flaws,
        uncertainty_basis=uncertainty_basis,
    )


def _flaws_of_record(track: Track) -> list[UnverifiedInterval]:
    """What is wrong with the file as a whole."""
    flaws = [UnverifiedInterval(None, None, track.damage)] if track.damage else []
    t = track.t[track.usable]
    runs_backwards = np.diff(t) < 0
    if runs_backwards.any():
        at = float(t[runs_backwards.argmax()])
        flaws.append(UnverifiedInterval(at, at, "time runs backwards, so the order of the samples is unknown"))
    if t.max() == t.min():
        goes_on = np.nanmax(track.t) > t.max()
        reason = "no position follows the first, or it is only repeated" if goes_on else "a single instant is no flight"
        flaws.append(UnverifiedInterval(None, None, reason))
    # A row with neither time nor position is only a gap, if there are rows with a time on both sides.
    lacks_time = ~np.isfinite(track.t)
    if lacks_time[[0, -1]].any() or np.isfinite(track.positions[lacks_time]).any():
        flaws.append(UnverifiedInterval(None, None, "some rows have no time"))
    return flaws


def _judge_barrier(path: SampledPath, name: str, barrier: Shape, is_flawed: bool) -> BarrierResult:
    """Violated if samples lie inside, safe if the bound of every interval is positive, and else inconclusive."""
    # At the samples.
    sampled = barrier.clearance(path.t, path.positions)
    proven = barrier.proven_clearance(path.t, path.positions, sampled)
    nearest = int(np.nan_to_num(proven, nan=np.inf).argmin())
    min_clearance = float(proven[nearest])
    nearest_time = float(path.t[nearest])
    violations = _violations(path, sampled)

    # Between them.
    without_steps = path.clearance_bounds(barrier)
    certified = without_steps - path.step_allowances
    uncertified_runs = true_runs(~(certified > 0.0))  # NaN certifies nothing
    unproven_times = path.t[proven < sampled]
    unverified = []
    for first, last in uncertified_runs[:MAX_LISTED]:
        start = float(path.edges[first])
        end = float(path.edges[last + 1])
        if any(start <= violation.start <= end for violation in violations):
            continue
        if ((start <= unproven_times) & (unproven_times <= end)).any():
            reason = "its formula cannot be shown to be positive near the path; does it touch 0 without changing sign?"
        elif (without_steps[first : last + 1] > 0.0).all():
            reason = _describe_step(path)
        else:
            reason = _why_uncertified(path, barrier, first, last)
        unverified.append(UnverifiedInterval(start, end, reason))

    if violations:
        verdict = Verdict.VIOLATED
    elif uncertified_runs:
        verdict = Verdict.INCONCLUSIVE
    elif (sampled <= 0.0).any():
        verdict = Verdict.INCONCLUSIVE
        unverified = [UnverifiedInterval(nearest_time, nearest_time, "a sample that may be wrong lies inside")]
    elif is_flawed:
        verdict = Verdict.INCONCLUSIVE
    else:
        unverified = _collision_course_at_end(path, barrier)
        verdict = Verdict.INCONCLUSIVE if unverified else Verdict.SAFE
    return BarrierResult(
        name=name,
        verdict=verdict,
        min_clearance=min_clearance,
        min_clearance_time=nearest_time,
        certified_clearance=min(float(certified.min()), min_clearance),
        min_h=barrier.papers_h(min_clearance),
        violations=violations,
        doubts=unverified,
    )


def _violations(path: SampledPath, clearances: Array) -> list[Violation]:
    """The runs of samples inside the barrier that are no outliers, by time. Of too many, the deepest are kept."""
    violations = [
        Violation(
            start=float(path.t[first]),
            duration=float(path.t[last] - path.t[first]),
            depth=-float(clearances[first : last + 1].min()),
            samples=last - first + 1,
        )
        for first, last in true_runs(clearances <= 0.0)
        if not path.is_outlier(first, last)
    ]
    deepest = sorted(violations, key=lambda violation: -violation.depth)[:MAX_LISTED]
    return sorted(deepest, key=lambda violation: violation.start)


def _collision_course_at_end(path: SampledPath, barrier: Shape) -> list[UnverifiedInterval]:
    """The last instant, if the log ends with the drone too fast to stop short of the barrier. Else nothing."""
    if path.track.goes_on:
        return []
    speed = unstoppable_speed(barrier, path.trusted_t, path.trusted_positions, path.errors[-1], path.acceleration)
    if speed is None:
        return []
    end = float(path.trusted_t[-1])
    return [UnverifiedInterval(end, end, f"the log ends in the air at {speed:.1f} m/s, too fast to stop short of it")]


def _describe_step(path: SampledPath) -> str:
    _, size, time = path.steps
    reason = f"the position steps by {size:.2f} m at {time:.2f} s and stays there, so either side may be off"
    return reason + _reset_advice(time) if size > _RESET_SIZE else reason


def _why_uncertified(path: SampledPath, barrier: Shape, first: int, last: int) -> str:
    """Names the likeliest cause for which the intervals from `first` to `last` have no positive bound."""
    edges = path.edges[first : last + 2]
    durations = np.diff(edges)
    gap = float(durations.max())
    if gap > max(_GAP_PERIODS * path.period, _SHORTEST_GAP):
        reason = f"no position for {gap:.2f} s"
        if path.track.flies_in_gaps:
            return reason
        if first == 0 and durations[0] == gap:
            return f"{reason}; if the drone was not yet flying, give --from {_rounded_down(edges[1])}"
        if last == len(path.trusted_t) and durations[-1] == gap:
            return f"{reason}; if the drone had landed, give --to {_rounded_down(edges[-2])}"
        return reason

    hidden_for = barrier.hidden_for(edges[0], edges[-1])
    if hidden_for > _HIDDEN_TIME:
        return f"its body was not seen for {hidden_for:.2f} s"

    jumps = path.jump_allowances[first : last + 1]
    if jumps.max() > _RESET_SIZE:
        after = first + np.flatnonzero(jumps)  # the trusted sample that ends each of those intervals
        lengths = np.linalg.norm(path.trusted_positions[after] - path.trusted_positions[after - 1], axis=1)
        return f"the position jumps by {lengths.max():.2f} m" + _reset_advice(path.trusted_t[after[lengths.argmax()]])
    if jumps.any():
        return f"the position jumps by {jumps.max():.2f} m"
    return "the samples pass closer than their uncertainty and spacing can resolve"


def _reset_advice(time: float) -> str:
    return f"; if the estimator was reset there, give --from {_rounded_down(time)}"


def _rounded_down(time: float) -> str:
    """A time to the millisecond, for a person to type. One that falls short of it by a microsecond counts as it."""
    return f"{math.floor(1e3 * time + 1e-3) / 1e3:.3f}"
