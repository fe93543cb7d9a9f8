"""The series over time that pages and figures draw of a flight's path, and how long ones are thinned."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfsafe.api.examined import VerifiedFlight
from cfsafe.flight.geometry import Shape
from cfsafe.flight.geometry.primitives import Bounds
from cfsafe.flight.records import Phase
from cfsafe.flight.vectors import Array
from cfsafe.reports.colours import RED

MAX_COORDINATE = 1e5  # m; a coordinate beyond this is garbage

_DRAWN_BESIDE = 1.2  # m beside the path, to which an obstacle without end is drawn
_DRAWN_ABOVE = 0.8  # m above the path, likewise
_THINNING_BUCKETS = 2500
_MAX_LINE_STEP = 0.15  # s between the kept samples of a path, on average, that lines may join
_MAX_CURVES = 6  # barriers with a curve of their own
_MAX_SPANS = 300
_AMBER = "#e0a800"
_FLOOR_SHADE = "#e9e9e9"
_FAILSAFE_SHADE = "#ffe3cc"
_PHASE_SHADES: dict[str, str] = {
    Phase.ARMING: _FLOOR_SHADE,
    Phase.SPOOLING: "#d9def5",
    Phase.PROVING: "#dcebfa",
    Phase.CLIMBING: "#eef6fd",
    Phase.MISSION: "#ffffff",
    Phase.BRAKING: "#fdf5d8",
    Phase.CLEARING: "#eef7dc",
    Phase.DESCENDING: "#e0f3e8",
    Phase.LANDED: _FLOOR_SHADE,
    Phase.WAITING: _FLOOR_SHADE,
    Phase.DONE: _FLOOR_SHADE,
}


class ThinnedPath(NamedTuple):
    """The samples of a path that are drawn."""

    t: Array
    positions: Array
    is_dotted: bool  # they are so few that lines between them could cut an obstacle that was flown round


class ShadedSpan(NamedTuple):
    start: float  # s
    end: float  # s
    colour: str


def extremes(values: Array) -> NDArray[np.intp]:
    """The indices of the least and the greatest value of each short stretch, so that no dip is thinned away."""
    bucket_size = math.ceil(len(values) / _THINNING_BUCKETS)
    if bucket_size <= 2:
        return np.arange(len(values))
    buckets = np.pad(values, (0, -len(values) % bucket_size), mode="edge").reshape(-1, bucket_size)
    starts = np.arange(len(buckets)) * bucket_size
    is_missing = np.isnan(buckets)
    least = starts + np.where(is_missing, np.inf, buckets).argmin(axis=1)
    greatest = starts + np.where(is_missing, -np.inf, buckets).argmax(axis=1)
    return np.unique(np.minimum(np.concatenate([least, greatest]), len(values) - 1))


def thinned(t: Array, values: Array) -> tuple[list[float], list[float]]:
    """A curve's `extremes`, rounded so that they make a small page."""
    kept = extremes(values)
    return t[kept].round(3).tolist(), [float(f"{value:.5g}") for value in values[kept].tolist()]


def thinned_path(flight: VerifiedFlight) -> ThinnedPath:
    """A flight's path at the `extremes` of its clearance."""
    kept = extremes(least_clearance(flight))
    is_dotted = len(kept) < len(flight.track.t) and flight.verification.duration > _MAX_LINE_STEP * len(kept)
    return ThinnedPath(flight.track.t[kept], flight.track.positions[kept], is_dotted)


def valid_samples(flight: VerifiedFlight) -> NDArray[np.intp]:
    """The indices of the samples that have a time and a position."""
    has_position = (np.abs(flight.track.positions) < MAX_COORDINATE).all(axis=1)
    return np.flatnonzero(np.isfinite(flight.track.t) & has_position)


def least_clearance(flight: VerifiedFlight, names: Iterable[str] | None = None) -> Array:
    """At each sample, the least clearance to the named barriers, or to all of them. NaN where there is none."""
    least = np.full(len(flight.track.t), np.nan)
    for name in flight.barriers if names is None else names:
        least = np.fmin(least, _clearance(flight, flight.barriers[name]))
    return least


def least_h(flight: VerifiedFlight) -> Array:
    """At each sample, the least of the paper's h over the barriers that have one. NaN where there is none."""
    least = np.full(len(flight.track.t), np.nan)
    for barrier in flight.barriers.values():
        if not has_papers_h(barrier):
            continue
        with np.errstate(all="ignore"):
            h = barrier.papers_h(_clearance(flight, barrier))
        if h is not None:
            least = np.fmin(least, h)
    return least


def has_papers_h(barrier: Shape) -> bool:
    return barrier.papers_h(0.0) is not None


def nearest_first(flight: VerifiedFlight) -> list[str]:
    """The barriers' names, by how near the drone came."""
    results = flight.verification.barriers
    return [results[index].name for index in np.argsort([result.min_clearance for result in results], kind="stable")]


def barrier_curves(flight: VerifiedFlight) -> dict[str, Array]:
    """The clearance to each barrier by its label, nearest first. Of many, the farthest share one curve."""
    names = nearest_first(flight)
    farthest = names[_MAX_CURVES:]
    if len(farthest) <= 1:
        return {name: least_clearance(flight, [name]) for name in names}
    curves = {name: least_clearance(flight, [name]) for name in names[:_MAX_CURVES]}
    return curves | {f"nearest of the other {len(farthest)}": least_clearance(flight, farthest)}


def marked_spans(flight: VerifiedFlight) -> list[ShadedSpan]:
    """Each violation in red, and each stretch in doubt in amber."""
    barriers = flight.verification.barriers
    violations = [violation for barrier in barriers for violation in barrier.violations]
    doubts = [doubt for barrier in barriers for doubt in barrier.doubts]
    spans = [ShadedSpan(violation.start, violation.start + violation.duration, RED) for violation in violations]
    spans += [ShadedSpan(doubt.start or 0.0, doubt.end or 0.0, _AMBER) for doubt in doubts]
    return spans[:_MAX_SPANS]


def phase_shade(phase: str) -> str:
    """A pale colour for each phase of an ordinary flight, and orange for any other, which is a failsafe's."""
    return _PHASE_SHADES.get(phase, _FAILSAFE_SHADE)


def drawn_bounds(flight: VerifiedFlight) -> Bounds:
    """The box round the path to which an obstacle without end is cut."""
    positions = flight.track.positions[valid_samples(flight)]
    low = positions.min(axis=0).tolist()
    high = positions.max(axis=0).tolist()
    return (
        (low[0] - _DRAWN_BESIDE, low[1] - _DRAWN_BESIDE, min(low[2], 0.0)),
        (high[0] + _DRAWN_BESIDE, high[1] + _DRAWN_BESIDE, high[2] + _DRAWN_ABOVE),
    )


def _clearance(flight: VerifiedFlight, barrier: Shape) -> Array:
    """The clearance to one barrier at each sample; NaN where it is not finite."""
    with np.errstate(all="ignore"):
        clearance = barrier.clearance(np.nan_to_num(flight.track.t), flight.track.positions)
    return np.where(np.isfinite(clearance), clearance, np.nan)
