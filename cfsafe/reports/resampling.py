"""A flight at given times, for the page's playback and the animation.

Each time takes the nearest sample and not an interpolation, so that what is shown was measured.
"""

from dataclasses import dataclass

import numpy as np

from cfsafe.api.examined import VerifiedFlight
from cfsafe.flight.vectors import Array

_MAX_SAMPLE_DISTANCE = 0.25  # s from the nearest sample, beyond which the drone is not drawn


@dataclass(frozen=True)
class ResampledFlight:
    """Where a drone was at each of N times, and how near to what."""

    positions: Array  # (N, 3); NaN where the drone was not measured
    clearances: Array  # the least over all barriers; NaN likewise
    nearest: list[str]  # the name of that barrier

    def caption(self, index: int, decimals: int) -> str:
        """The clearance at one of the times, in words."""
        if np.isnan(self.clearances[index]):
            return "no position"
        return f"{100 * self.clearances[index]:.{decimals}f} cm to {self.nearest[index]}"


def positions_at(flight: VerifiedFlight, times: Array) -> Array:
    """The positions, (N, 3); NaN where the drone was not measured."""
    _, positions = _nearest_samples(flight, times)
    return positions


def resample(flight: VerifiedFlight, times: Array) -> ResampledFlight:
    t, positions = _nearest_samples(flight, times)
    with np.errstate(all="ignore"):
        clearances = np.array([barrier.clearance(t, positions) for barrier in flight.barriers.values()])
    clearances = np.where(np.isfinite(clearances), clearances, np.inf)
    least = clearances.min(axis=0)
    names = list(flight.barriers)
    nearest = [names[index] for index in clearances.argmin(axis=0)]
    return ResampledFlight(positions, np.where(least < np.inf, least, np.nan), nearest)


def _nearest_samples(flight: VerifiedFlight, times: Array) -> tuple[Array, Array]:
    """The time and the position of the sample that is nearest to each time."""
    timed = np.flatnonzero(np.isfinite(flight.track.t))
    order = timed[np.argsort(flight.track.t[timed])]
    t = flight.track.t[order]
    nearest = np.searchsorted((t[1:] + t[:-1]) / 2, times)
    usual_period = float(np.median(np.diff(t))) if len(t) > 1 else 0.0
    is_near = np.abs(t[nearest] - times) <= max(_MAX_SAMPLE_DISTANCE, usual_period)
    return t[nearest], np.where(is_near[:, None], flight.track.positions[order[nearest]], np.nan)
