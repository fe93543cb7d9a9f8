"""A quaternion in 32 bits, as the log sends it."""

import math

from cfsafe.flight.compiled import kernel
from cfsafe.flight.vectors import Quaternion

_STEPS = 511 * math.sqrt(2)  # in a unit of a component


@kernel
def compress_quaternion(q: Quaternion) -> int:
    """The index of the largest component, then a sign and nine bits for each of the others."""
    largest = 0
    for index in range(1, 4):
        if abs(q[index]) > abs(q[largest]):
            largest = index
    packed, flip = largest, q[largest] < 0
    for index in range(4):
        if index != largest:
            packed = packed << 10 | ((q[index] < 0) != flip) << 9 | int(_STEPS * abs(q[index]) + 0.5)
    return packed
