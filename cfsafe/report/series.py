"""What pages and figures draw of a flight."""

import numpy as np
from numpy.typing import NDArray

from cfsafe.verification import Examined
from flight.shapes.geometry import Mesh
from flight.vectors import Array

_BUCKETS = 2500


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
    return t[kept].round(3).tolist(), values[kept].round(5).tolist()


def clearance_and_h(flight: Examined) -> tuple[Array, Array]:
    """The least over all barriers, and the least h over the spheres, at each sample."""
    t, positions = np.nan_to_num(flight.track.t), flight.track.positions
    clearance, h = np.full(len(t), np.nan), np.full(len(t), np.nan)
    with np.errstate(all="ignore"):
        for barrier in flight.barriers.values():
            own = barrier.clearance(t, positions)
            clearance = np.fmin(clearance, own)
            if (level := barrier.h(own)) is not None:
                h = np.fmin(h, level)
    return clearance, h


def marked_spans(flight: Examined) -> list[tuple[float, float, str]]:
    """Start, end and colour of each violation (red) and stretch in doubt (amber)."""
    results = flight.verification.barriers
    spans = [(hit.start, hit.start + hit.duration, "#b3261e") for b in results for hit in b.violations]
    return (spans + [(d.start or 0.0, d.end or 0.0, "#e0a800") for b in results for d in b.doubts])[:300]


def surfaces(flight: Examined) -> list[Mesh]:
    """Where h = 0. A moving obstacle is shown where it was at the closest approach."""
    heights = 0.0, float(np.nanmax(flight.track.positions[:, 2])) + 0.5
    meshes = (flight.barriers[b.name].mesh(b.min_clearance_time, heights) for b in flight.verification.barriers)
    return [mesh for mesh in meshes if mesh is not None]
