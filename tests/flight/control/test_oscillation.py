import math

import numpy as np
import pytest

from cfsafe.flight.control.oscillation import OSCILLATION, allowed_share


def least_share(command, rate):
    (detector,) = np.zeros(1, OSCILLATION).view(np.recarray)
    return min(allowed_share(detector, command(tick / rate), 1 / rate) for tick in range(5 * rate))


@pytest.mark.parametrize("rate", [50, 200])
def test_only_rocking_slows_the_nominal(rate):
    assert least_share(lambda t: (2 * math.sin(math.tau * 2.5 * t), 0, 0), rate) == 0.3
    assert least_share(lambda t: (4 * math.sin(2 * t), 4 * math.cos(2 * t), 0), rate) == 1  # a circle at 2 m/s
    assert least_share(lambda t: (min(25 * t, 4), 0, 0), rate) == 1  # setting off as hard as it may
