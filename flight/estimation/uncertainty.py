"""The extra buffer: how much further the drone keeps from everything while its position is uncertain."""

import math

from cfsafe.flight.compiled import Record, array_kernel, layout
from cfsafe.flight.estimation.ekf import POSITION, VELOCITY, largest_sigma
from cfsafe.flight.vectors import length, vector_of

_LARGEST_BUFFER = 0.6  # m; more would only squeeze the drone between the walls
_SIGMAS = 4.0  # three are exceeded in one of some thousand flights that press against a wall
_BACKING_TIME = 0.5  # s by which a drone that backs away trails a buffer that grows
_TREND_MEMORY = 0.15  # s

UNCERTAINTY = layout(
    covered_error=float,  # m of the default buffer that are meant for the estimate's usual error
    time=float,
    recent_sigma=float,  # m, a fading mean, from which the growth follows
)


@array_kernel
def buffer_for_uncertainty(state: Record, now: float) -> float:
    """The metres by which the position may soon be off, beyond what the default buffer covers."""
    uncertainty = state.uncertainty
    # The barriers act on position + lag · velocity, so it is the error of that which the buffer must hold.
    sigma = largest_sigma(state.ekf, POSITION) + state.response.tilt_lag * largest_sigma(state.ekf, VELOCITY)
    uncertainty.recent_sigma -= math.expm1((uncertainty.time - now) / _TREND_MEMORY) * (
        sigma - uncertainty.recent_sigma
    )
    uncertainty.time = now
    growth = max(sigma - uncertainty.recent_sigma, 0.0) / _TREND_MEMORY if state.land.is_airborne else 0.0
    uncovered = max(_SIGMAS * (sigma + _BACKING_TIME * growth) - uncertainty.covered_error, 0.0)
    steps = length(vector_of(state.integrity.steps))
    return float(min(uncovered + state.heading.allowance, _LARGEST_BUFFER) + steps)
