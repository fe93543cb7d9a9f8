"""What pages and figures draw of a flight against time."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from cfsafe.api.examined import VerifiedFlight
from cfsafe.flight.geometry.primitives import Bounds
from cfsafe.flight.records import Phase
from cfsafe.flight.vectors import Array
from cfsafe.reports.page import RED

_BESIDE, _ABOVE = 1.2, 0.8  # m from the path, to which a shape is drawn
FARTHEST = 1e5  # m; a coordinate beyond this is garbage
_BUCKETS = 2500
_LONGEST_STEP = 0.15  # s between the kept samples of a path, on average, that lines may join
_MOST_CURVES = 6  # barriers with a curve of their own
_ON_THE_FLOOR: dict[str, str] = dict.fromkeys((Phase.ARMING, Phase.LANDED, Phase.WAITING, Phase.DONE), "#e9e9e9")
_SHADES: dict[str, str] = {
    **_ON_THE_FLOOR,
    Phase.SPOOLING: "#d9def5",
    Phase.PROVING: "#dcebfa",
    Phase.CLIMBING: "#eef6fd",
    Phase.MISSION: "#ffffff",
    Phase.BRAKING: "#fdf5d8",
    Phase.CLEARING: "#eef7dc",
    Phase.DESCENDING: "#e0f3e8",
}


def extremes(values: Array) -> NDArray[np.intp]:
    """Indices that keep the least and the greatest value of each short stretch, so no dip is thinned away."""
    size = -(-len(values) // _BUCKETS)
    if size <= 2:
        return np.arange(len(values))
    padded = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    starts, missing = np.arange(len(padded)) * size, np.isnan(padded)
    kept = [np.where(missing, np.inf, sign * padded).argmin(axis=1) + starts for sign in (1.0, -1.0)]
    return np.unique(np.minimum(np.concatenate(kept), len(values) - 1))


def thinned(t: Array, values: Array) -> tuple[list[float], list[float]]:
    kept = extremes(values)
    return t[kept].round(3).tolist(), [float(f"{value:.5g}") for value in values[kept].tolist()]


def seen_samples(flight: VerifiedFlight) -> NDArray[np.intp]:
    """Indices of the samples that have a time and a position."""
    return np.flatnonzero(np.isfinite(flight.track.t) & (np.abs(flight.track.positions) < FARTHEST).all(axis=1))


def clearance_and_h(flight: VerifiedFlight, names: Iterable[str] | None = None) -> tuple[Array, Array]:
    """At each sample, the least over the named barriers or all of them, and the least h over the spheres."""
    t, positions = np.nan_to_num(flight.track.t), flight.track.positions
    clearance, h = np.full(len(t), np.nan), np.full(len(t), np.nan)
    with np.errstate(all="ignore"):
        for name in flight.barriers if names is None else names:
            barrier = flight.barriers[name]
            own = barrier.clearance(t, positions)
            own = np.where(np.isfinite(own), own, np.nan)
            clearance = np.fmin(clearance, own)
            if (level := barrier.papers_h(own)) is not None:
                h = np.fmin(h, level)
    return clearance, h


def thinned_path(flight: VerifiedFlight) -> tuple[NDArray[np.intp], bool]:
    """The samples to draw, and whether as dots: lines between so few could cut an obstacle that was flown round."""
    kept = extremes(clearance_and_h(flight)[0])
    return kept, len(kept) < len(flight.track.t) and flight.verification.duration > _LONGEST_STEP * len(kept)


def nearest_first(flight: VerifiedFlight) -> list[str]:
    """The barriers' names, by how near the drone came."""
    results = flight.verification.barriers
    return [results[index].name for index in np.argsort([result.min_clearance for result in results], kind="stable")]


def barrier_curves(flight: VerifiedFlight) -> dict[str, Array]:
    """The clearance to each barrier, nearest first. Of many, the farthest share one curve."""
    names = nearest_first(flight)
    own = len(names) if len(names) <= _MOST_CURVES + 1 else _MOST_CURVES
    groups = {name: [name] for name in names[:own]}
    if rest := names[own:]:
        groups[f"nearest of the other {len(rest)}"] = rest
    return {label: clearance_and_h(flight, members)[0] for label, members in groups.items()}


def marked_spans(flight: VerifiedFlight) -> list[tuple[float, float, str]]:
    """Start, end and colour of each violation (red) and stretch in doubt (amber)."""
    results = flight.verification.barriers
    spans = [(hit.start, hit.start + hit.duration, RED) for b in results for hit in b.violations]
    doubts = [doubt for barrier in results for doubt in barrier.doubts]
    return (spans + [(doubt.start or 0.0, doubt.end or 0.0, "#e0a800") for doubt in doubts])[:300]


def phase_shade(phase: str) -> str:
    """Pale for the phases of an ordinary flight, and orange for any other, which is a failsafe's."""
    return _SHADES.get(phase, "#ffe3cc")


def drawn_bounds(flight: VerifiedFlight) -> Bounds:
    """To which an obstacle without end is cut."""
    positions = flight.track.positions[seen_samples(flight)]
    (a, b, c), (x, y, z) = positions.min(axis=0).tolist(), positions.max(axis=0).tolist()
    return (a - _BESIDE, b - _BESIDE, min(c, 0.0)), (x + _BESIDE, y + _BESIDE, z + _ABOVE)
