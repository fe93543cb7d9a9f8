"""Today's commands against stored ones.

Each log here is one of `benchmarks/reference_flights.py`. Where a change of behaviour is meant, store them again:

    python -m benchmarks.reference_flights store tests/reference blocks onboard retreat-on-mocap wand-lost
"""

import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks.reference_flights import TOLERANCE
from cfsafe.flight.analysis.replay import replay
from cfsafe.flight.compiled import entry_point

FOLDER = Path(__file__).parent


@pytest.mark.parametrize("name", ["blocks", "onboard", "retreat-on-mocap", "wand-lost"])
def test_the_stored_inputs_give_the_stored_commands(name):
    replayed = replay(FOLDER / f"{name}.mcap")
    assert replayed.ticks > 300
    assert replayed.max_command_difference <= TOLERANCE


def as_python(function, *_):
    """In place of `entry_point`: the kernel itself, on records whose fields read as attributes."""

    def readable(value):
        if isinstance(value, np.ndarray) and value.dtype.names:
            return value.view(np.recarray)
        return type(value)(*map(readable, value)) if hasattr(value, "_fields") else value

    return lambda *arguments: function(*map(readable, arguments))


@pytest.fixture
def uncompiled(monkeypatch):
    """Every kernel of the tick runs as plain Python."""
    modules = [module for name, module in sys.modules.items() if name.startswith("cfsafe.flight.")]
    modules.remove(sys.modules[entry_point.__module__])
    users = [module for module in modules if getattr(module, "entry_point", None) is entry_point]
    caches = [value for module in users for value in vars(module).values() if hasattr(value, "cache_clear")]
    for module in users:
        monkeypatch.setattr(module, "entry_point", as_python)
    for cache in caches:
        cache.cache_clear()
    yield
    for cache in caches:
        cache.cache_clear()


@pytest.mark.usefixtures("uncompiled")
def test_the_kernels_give_those_commands_uncompiled_too():
    assert replay(FOLDER / "onboard.mcap").max_command_difference <= TOLERANCE
