"""Random numbers for the kernels. They are drawn ahead from the twin's own generator, so a seed repeats."""

import math

import numpy as np

from flight.compiled import Record, kernel, layout

_SIZE = 4096
_RESERVE = 512  # more than is used between two calls of `top_up`, 10 ms apart

NOISE = layout(normals=(float, _SIZE), left=int)


def top_up(noise: Record, random: np.random.Generator) -> None:
    if noise["left"] < _RESERVE:
        random.standard_normal(out=noise["normals"])
        noise["left"] = _SIZE


@kernel
def normal(noise: Record) -> float:
    noise.left -= 1
    value: float = noise.normals[noise.left % _SIZE]
    return value


@kernel
def happens(noise: Record, chance: float) -> bool:
    return 0.5 * math.erfc(normal(noise) / math.sqrt(2.0)) < chance
