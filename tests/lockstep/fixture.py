"""The `lockstep` fixture: a test, the twin and all other processes that it starts share one simulated time."""

import os
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.lockstep import participant

_FOLDER = Path(__file__).parent
# In ticks; 116 days. It is later than the wall clock, so a thread that outlives its test stays asleep on any machine.
_START = 10_000_000_000


@pytest.fixture
def lockstep(monkeypatch):
    """Gives the clock. The test takes part too, so what it does between two waits takes no time for the others."""
    if sys.platform != "linux":
        pytest.skip("lockstep reads the state of threads from Linux's /proc")
    # Its name is also the timekeeper's address, which may have 107 bytes at most.
    with tempfile.NamedTemporaryFile(prefix="lockstep-", dir="/tmp", buffering=0) as clock_file:
        clock_file.write(struct.pack("q", _START))
        command = [sys.executable, "-I", "-S", _FOLDER / "timekeeper.py", clock_file.name]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as timekeeper:
            assert timekeeper.stdout.readline() == b"ready\n"
            monkeypatch.setenv(participant.CLOCK_VARIABLE, clock_file.name)
            # An empty entry would stand for the working directory.
            monkeypatch.setenv("PYTHONPATH", str(_FOLDER), prepend=os.pathsep if os.environ.get("PYTHONPATH") else None)
            yield participant.join(clock_file.name)
            participant.leave()
