"""Random numbers for the kernels. They are drawn ahead from the twin's own generator, so that a seed repeats."""

import math

import numpy as np

from cfsafe.flight.compiled import Record, kernel, layout

_POOL_SIZE = 4096
_RESERVE = 512  # more than are used between two calls of `refill_if_low`, 10 ms apart

NOISE = layout(
    normals=(float, _POOL_SIZE),  # standard normal numbers, which are used from the end
    left=int,
)


def refill_if_low(noise: Record, random: np.random.Generator) -> None:
    if noise["left"] < _RESERVE:
        random.standard_normal(out=noise["normals"])
        noise["left"] = _POOL_SIZE


@kernel
def draw_normal(noise: Record) -> float:
    """A standard normal number."""
    noise.left -= 1
    value: float = noise.normals[noise.left % _POOL_SIZE]
    return value


@kernel
def draw_event(noise: Record, probability: float) -> bool:
    """True with that probability."""
    uniform = 0.5 * math.erfc(draw_normal(noise) / math.sqrt(2.0))
    return uniform < probability
