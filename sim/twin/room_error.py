"""Lighthouse's slowly varying error, which imperfect geometry and calibration leave in a real room.

It is the sum of three waves in space. Each is a vector of fixed length that turns as the drone moves, so the sum is
smooth, and never longer than 1.7 times its mean.
"""

import math

import numpy as np

from flight.vectors import Vec3
from sim.twin.compiled import Record, kernel, layout
from sim.twin.spatial import dot, plus, vector

_LENGTHS = (0.85, 0.5, 0.35)  # over the mean length of their sum
_WAVELENGTHS = (5.0, 3.5, 2.5)  # m; in Bitcraze's flights the error is correlated over about a metre

_WAVE = layout(wavenumber=(float, 3), phase=float, cosine=(float, 3), sine=(float, 3))
ROOM_ERROR = layout(first=_WAVE, second=_WAVE, third=_WAVE)


def set_up_room_error(room: Record, mean: float, random: np.random.Generator) -> None:
    for wave, length, wavelength in zip(room, _LENGTHS, _WAVELENGTHS, strict=True):
        travel, cosine, other = random.standard_normal((3, 3))
        sine = np.cross(cosine, other)
        wave["wavenumber"] = math.tau / wavelength * travel / np.linalg.norm(travel)
        wave["phase"] = random.uniform(0, math.tau)
        wave["cosine"], wave["sine"] = (mean * length * axis / np.linalg.norm(axis) for axis in (cosine, sine))


@kernel
def _add_wave(total: Vec3, wave: Record, position: Vec3) -> Vec3:
    angle = dot(vector(wave.wavenumber), position) + wave.phase
    return plus(plus(total, vector(wave.cosine), math.cos(angle)), vector(wave.sine), math.sin(angle))


@kernel
def apparent_position(room: Record, position: Vec3) -> Vec3:
    seen = _add_wave(position, room.first, position)
    return _add_wave(_add_wave(seen, room.second, position), room.third, position)
