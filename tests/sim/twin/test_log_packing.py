"""The bytes of logged values."""

import math
import struct

import numpy as np
import pytest

from cfsafe.firmware_bridge.crtp.log_service import TYPE_CODES, pack_value, plain_packer
from cfsafe.sim.twin.onboard.log_packing import StoredValue, block_packer

EDGES = [0.0, 2.0**-14, 6.1e-5, 0.99999, 1 + 2.0**-11, 1 + 3 * 2.0**-11, 65504, 65519, 65520, 2.0**32, 1e39, math.inf]


@pytest.mark.parametrize("letter", TYPE_CODES)
def test_the_kernel_packs_as_the_plain_function_does(letter):
    random = np.random.default_rng(35)
    drawn = random.standard_normal(2000) * 10.0 ** random.uniform(-6, 11, 2000)
    numbers = np.array([*EDGES, *np.negative(EDGES), math.nan, *drawn])
    variables = [(letter, StoredValue(numbers, place)) for place in range(len(numbers))]
    assert block_packer(variables)() == plain_packer(variables)()


@pytest.mark.parametrize("packer", [plain_packer, block_packer])
def test_a_value_that_overflows_leaves_the_others_of_its_block_alone(packer):
    numbers = np.array([1e5, 1e5, 40000.0, math.nan])
    packed = packer([(letter, StoredValue(numbers, place)) for place, letter in enumerate("fehB")])()
    assert struct.unpack("<fehB", packed) == (1e5, math.inf, 40000 - 65536, 0)


def test_a_float_is_infinite_only_beyond_its_own_type():
    assert struct.unpack("<ff", pack_value("f", 1e38) + pack_value("f", -1e39)) == (pytest.approx(1e38), -math.inf)
