"""A quaternion in 32 bits, as the log and the full-state setpoint carry it."""

import math

from cfsafe.flight.compiled import kernel
from cfsafe.flight.vectors import Quaternion

_FIELD_BITS = 10  # for one component: a sign, and nine bits of magnitude
_SIGN_BIT = 1 << 9
_COUNTS_PER_UNIT = 511 * math.sqrt(2)  # no component but the largest can exceed 1/√2


@kernel
def compress_quaternion(q: Quaternion) -> int:
    """Pack the index of the largest component, and then the other three. Their signs are relative to the largest's."""
    largest = 0
    for index in range(1, 4):
        if abs(q[index]) > abs(q[largest]):
            largest = index
    packed = largest
    for index in range(4):
        if index != largest:
            sign = _SIGN_BIT if (q[index] < 0) != (q[largest] < 0) else 0
            magnitude = int(_COUNTS_PER_UNIT * abs(q[index]) + 0.5)
            packed = packed << _FIELD_BITS | sign | magnitude
    return packed


def decompress_quaternion(packed: int) -> Quaternion:
    """Undo `compress_quaternion`. The largest component comes out positive."""
    components = []
    for shift in (2 * _FIELD_BITS, _FIELD_BITS, 0):
        field = packed >> shift
        magnitude = (field & (_SIGN_BIT - 1)) / _COUNTS_PER_UNIT
        components.append(-magnitude if field & _SIGN_BIT else magnitude)
    largest = math.sqrt(max(1.0 - sum(component**2 for component in components), 0.0))
    components.insert(packed >> 3 * _FIELD_BITS, largest)
    x, y, z, w = components
    return x, y, z, w
