"""Lighthouse's slowly varying error, which imperfect geometry and calibration leave in a real room.

It is the sum of three waves in space. Each is a vector of fixed length that turns as the drone moves, so the sum is
smooth, and never longer than 1.7 times its mean.
"""

import math

import numpy as np

from cfsafe.flight.compiled import Record, kernel, layout
from cfsafe.flight.vectors import Vec3
from cfsafe.sim.twin.spatial import add_scaled, as_vector, cross, dot, scaled

_LENGTHS = (0.85, 0.5, 0.35)  # over the mean length of their sum
_WAVELENGTHS = (5.0, 3.5, 2.5)  # m; in Bitcraze's flights the error is correlated over about a metre

# Two such errors differ along any one direction by this share of their mean size, in the median.
MEDIAN_DIFFERENCE = 0.6745 * math.sqrt(2.0 * sum(length * length for length in _LENGTHS) / 3.0)

_WAVE = layout(wavenumber=(float, 3), phase=float, cosine=(float, 3), sine=(float, 3))
ROOM_ERROR = layout(first=_WAVE, second=_WAVE, third=_WAVE)


def set_up_room_error(room: Record, mean: float, random: np.random.Generator) -> None:
    for wave, length, wavelength in zip(room, _LENGTHS, _WAVELENGTHS, strict=True):
        travel, cosine, other = map(tuple, random.standard_normal((3, 3)).tolist())
        wave["wavenumber"] = scaled(travel, math.tau / wavelength / math.hypot(*travel))
        wave["phase"] = random.uniform(0, math.tau)
        wave["cosine"], wave["sine"] = (
            scaled(axis, mean * length / math.hypot(*axis)) for axis in (cosine, cross(cosine, other))
        )


@kernel
def _add_wave(total: Vec3, wave: Record, position: Vec3) -> Vec3:
    angle = dot(as_vector(wave.wavenumber), position) + wave.phase
    return add_scaled(add_scaled(total, as_vector(wave.cosine), math.cos(angle)), as_vector(wave.sine), math.sin(angle))


@kernel
def error_at(room: Record, position: Vec3) -> Vec3:
    error = _add_wave((0.0, 0.0, 0.0), room.first, position)
    return _add_wave(_add_wave(error, room.second, position), room.third, position)
