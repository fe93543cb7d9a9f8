"""Lighthouse's slowly varying error, which imperfect geometry and calibration leave in a real room.

It is the sum of three waves in space. Each is a vector of fixed length that turns as the drone moves, so the sum is
smooth, and never longer than 1.7 times its mean.
"""

import math

import numpy as np

from cfsafe.flight.compiled import Record, kernel, layout
from cfsafe.flight.vectors import ZERO, Vec3
from cfsafe.sim.twin.spatial import add_scaled, as_vector, cross, dot, scaled

_AMPLITUDES = (0.85, 0.5, 0.35)  # over the mean length of their sum
_WAVELENGTHS = (5.0, 3.5, 2.5)  # m; in Bitcraze's flights the error is correlated over about a metre
_NORMAL_MEDIAN = 0.6745  # of the absolute value of a standard normal number

# Two such errors differ along any one direction by this share of their mean size, in the median.
MEDIAN_DIFFERENCE = _NORMAL_MEDIAN * math.sqrt(2.0 * sum(amplitude * amplitude for amplitude in _AMPLITUDES) / 3.0)

# At the point p, a wave is cosine · cos(angle) + sine · sin(angle), where angle = wave_vector · p + phase.
_WAVE = layout(wave_vector=(float, 3), phase=float, cosine=(float, 3), sine=(float, 3))
ROOM_ERROR = layout(first=_WAVE, second=_WAVE, third=_WAVE)


def set_up_room_error(error: Record, mean_size: float, random: np.random.Generator) -> None:
    """Draw the direction, phase and plane of each wave."""
    for wave, amplitude, wavelength in zip(error, _AMPLITUDES, _WAVELENGTHS, strict=True):
        direction, cosine_axis, other_axis = map(tuple, random.standard_normal((3, 3)).tolist())
        wave["wave_vector"] = _with_length(direction, math.tau / wavelength)
        wave["phase"] = random.uniform(0, math.tau)
        wave["cosine"] = _with_length(cosine_axis, mean_size * amplitude)
        wave["sine"] = _with_length(cross(cosine_axis, other_axis), mean_size * amplitude)


def _with_length(direction: Vec3, length: float) -> Vec3:
    return scaled(direction, length / math.hypot(*direction))


@kernel
def error_at(error: Record, position: Vec3) -> Vec3:
    """The error's vector at that point."""
    total = _add_wave(ZERO, error.first, position)
    total = _add_wave(total, error.second, position)
    return _add_wave(total, error.third, position)


@kernel
def _add_wave(total: Vec3, wave: Record, position: Vec3) -> Vec3:
    angle = dot(as_vector(wave.wave_vector), position) + wave.phase
    total = add_scaled(total, as_vector(wave.cosine), math.cos(angle))
    return add_scaled(total, as_vector(wave.sine), math.sin(angle))
