"""Detects a command that oscillates at the frequencies at which the drone's attitude loop can ring."""

from cfsafe.flight.compiled import Record, kernel, layout
from cfsafe.flight.vectors import Vec3, clamped

_HIGH_EDGE = 30.0  # rad/s, of the band-pass
_LOW_EDGE = 10.0  # rad/s; it has two stages there, so that fast curves do not count
_MEMORY = 1.5  # s; long enough that one sharp manoeuvre does not count either
_CALM = 0.18  # m/s², the mean amplitude within that band up to which the nominal is not slowed
_WILD = 0.3  # m/s², at which it would be stopped
_LEAST_SHARE = 0.3

# Horizontal vectors are complex numbers here, in m/s².
OSCILLATION = layout(below_high_edge=complex, first_stage=complex, second_stage=complex, amplitude=float)


@kernel
def allowed_share(detector: Record, command: Vec3, dt: float) -> float:
    """Takes in the last command, and returns the share of its usual jerk that the nominal may have next."""
    detector.below_high_edge += _HIGH_EDGE * dt * (complex(command[0], command[1]) - detector.below_high_edge)
    detector.first_stage += _LOW_EDGE * dt * (detector.below_high_edge - detector.first_stage)
    within_band = detector.below_high_edge - detector.first_stage - detector.second_stage
    detector.second_stage += _LOW_EDGE * dt * within_band
    detector.amplitude += (abs(within_band) - detector.amplitude) * dt / _MEMORY
    return clamped((_WILD - detector.amplitude) / (_WILD - _CALM), _LEAST_SHARE, 1.0)
