"""Random numbers for the kernels. They are drawn ahead from the twin's own generator, so a seed repeats."""

import math

import numpy as np

from cfsafe.flight.compiled import Record, kernel, layout

_SIZE = 4096
_RESERVE = 512  # more than is used between two looks at what is left, 10 ms apart

NOISE = layout(normals=(float, _SIZE), left=int)


def top_up(noise: Record, random: np.random.Generator) -> None:
    random.standard_normal(out=noise["normals"])
    noise["left"] = _SIZE


@kernel
def is_running_low(noise: Record) -> bool:
    return bool(noise.left < _RESERVE)


@kernel
def draw_normal(noise: Record) -> float:
    noise.left -= 1
    value: float = noise.normals[noise.left % _SIZE]
    return value


@kernel
def draw_event(noise: Record, chance: float) -> bool:
    return 0.5 * math.erfc(draw_normal(noise) / math.sqrt(2.0)) < chance
