"""A flight at evenly spaced times, for the page's playback and the animation."""

from dataclasses import dataclass

import numpy as np

from cfsafe.api.examined import VerifiedFlight
from cfsafe.flight.vectors import Array

_UNSEEN = 0.25  # s from the nearest sample, beyond which the drone is not drawn


@dataclass(frozen=True)
class Moments:
    positions: Array  # (N, 3); NaN where the drone was not measured
    clearances: Array  # the least over all barriers
    nearest: list[str]


def positions_at(flight: VerifiedFlight, times: Array) -> Array:
    """The nearest sample, not an interpolation: what is shown was measured."""
    return _samples_at(flight, times)[1]


def moments(flight: VerifiedFlight, times: Array) -> Moments:
    t, positions = _samples_at(flight, times)
    with np.errstate(all="ignore"):
        each = np.array([barrier.clearance(t, positions) for barrier in flight.barriers.values()])
    each, names = np.where(np.isfinite(each), each, np.inf), list(flight.barriers)
    least = each.min(axis=0)
    return Moments(positions, np.where(least < np.inf, least, np.nan), [names[index] for index in each.argmin(axis=0)])


def _samples_at(flight: VerifiedFlight, times: Array) -> tuple[Array, Array]:
    order = np.argsort(flight.track.t)[: np.isfinite(flight.track.t).sum()]
    t = flight.track.t[order]
    index = np.searchsorted((t[1:] + t[:-1]) / 2, times)
    usual = float(np.median(np.diff(t))) if len(t) > 1 else 0.0
    is_near = np.abs(t[index] - times) <= max(_UNSEEN, usual)
    return t[index], np.where(is_near[:, None], flight.track.positions[order[index]], np.nan)
