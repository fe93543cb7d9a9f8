"""Packs a log block's values into their bytes, as the firmware's casts do."""

import functools
import math
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cfsafe.firmware_bridge.crtp.log_service import Variable, plain_packer
from cfsafe.flight.compiled import Record, entry_point, kernel, layout
from cfsafe.flight.vectors import Array

_INTEGER_RANGE = 2.0**32  # of the widest type

# IEEE 754's 16-bit float.
_HALF_FRACTION_BITS = 10
_HALF_BIAS = 15
_HALF_SIGN = 0x8000
_HALF_INFINITY = 0x7C00
_HALF_NAN = 0x7E00
_SMALLEST_HALF = 2.0**-14  # the firmware has no subnormal numbers

_ENTRY = layout(place=int, size=int, is_float=bool)  # a value's place in the log's numbers, and the type that is sent


@dataclass(frozen=True)
class StoredValue:
    """Reads a log variable that the kernels keep in an array."""

    numbers: Array
    place: int

    def __call__(self) -> float:
        return float(self.numbers[self.place])


def block_packer(variables: Sequence[Variable]) -> Callable[[], bytes]:
    """A function that packs the present values. It is compiled, if they are all a StoredValue."""
    stored = [read for _, read in variables if isinstance(read, StoredValue)]
    if not stored or len(stored) < len(variables):
        return plain_packer(variables)
    entries = np.zeros(len(stored), _ENTRY)
    entries["place"] = [value.place for value in stored]
    entries["size"] = [struct.calcsize(letter) for letter, _ in variables]
    entries["is_float"] = [letter in "fe" for letter, _ in variables]
    packed = np.zeros(entries["size"].sum(), np.uint8)
    numbers = stored[0].numbers
    pack_into = compiled_packing()

    def pack() -> bytes:
        pack_into(packed, entries, numbers)
        return packed.tobytes()

    return pack


@functools.cache
def compiled_packing() -> Callable[[Record, Record, Array], None]:
    """`pack_values` as machine code."""
    packing: Callable[[Record, Record, Array], None]
    packing = entry_point(pack_values, np.zeros(1, np.uint8), np.zeros(1, _ENTRY), np.zeros(1))
    return packing


def pack_values(packed: Record, entries: Record, numbers: Array) -> None:
    """Write the numbers that the entries name into an array of bytes, each with its lowest byte first."""
    start = 0
    for entry in entries:
        value = numbers[entry.place]
        if not entry.is_float:
            bits = _integer_bits(value)
        elif entry.size == 2:
            bits = _half_bits(value)
        else:
            bits = int(np.float32(value).view(np.uint32))
        for byte in range(entry.size):
            packed[start + byte] = (bits >> 8 * byte) & 0xFF
        start += entry.size


@kernel
def _integer_bits(value: float) -> int:
    """The whole part, whose lowest bytes are those of any narrower type. What is not finite becomes 0."""
    return int(np.fmod(value, _INTEGER_RANGE)) if math.isfinite(value) else 0


@kernel
def _half_bits(value: float) -> int:
    """The nearest 16-bit float, which is infinite for a value that is too large."""
    if math.isnan(value):
        return _HALF_NAN
    if abs(value) < _SMALLEST_HALF:
        return 0
    sign = _HALF_SIGN if value < 0.0 else 0
    if math.isinf(value):
        return sign | _HALF_INFINITY
    mantissa, exponent = math.frexp(abs(value))  # the mantissa is from 0.5 to 1
    fraction = round((2.0 * mantissa - 1.0) * (1 << _HALF_FRACTION_BITS))  # one that rounds up to 1 carries over
    biased_exponent = exponent - 1 + _HALF_BIAS
    return sign | min((biased_exponent << _HALF_FRACTION_BITS) + fraction, _HALF_INFINITY)
