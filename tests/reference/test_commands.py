"""Today's commands against stored ones.

Each log here is one of `benchmarks/reference_flights.py`. Where a change of behaviour is meant, store them again:

    python -m benchmarks.reference_flights store tests/reference blocks onboard retreat-on-mocap wand-lost
"""

from pathlib import Path

import pytest

from benchmarks.reference_flights import TOLERANCE
from cfsafe.flight.analysis.replay import replay

FOLDER = Path(__file__).parent


@pytest.mark.parametrize("name", ["blocks", "onboard", "retreat-on-mocap", "wand-lost"])
def test_the_stored_inputs_give_the_stored_commands(name):
    replayed = replay(FOLDER / f"{name}.mcap")
    assert replayed.ticks > 300
    assert replayed.max_command_difference <= TOLERANCE
