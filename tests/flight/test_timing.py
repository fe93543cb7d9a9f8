"""The clock, as on Windows before Python 3.13."""

import itertools
import math
import re
import runpy
import time

from tests.support import ROOT

COARSE_STEP = 0.0156  # s


def test_the_clock_is_fine_where_monotonic_is_coarse(monkeypatch):
    monkeypatch.setattr("time.monotonic", lambda: COARSE_STEP * math.floor(time.perf_counter() / COARSE_STEP))
    clock = runpy.run_path(ROOT / "flight" / "timing.py")["WallClock"]()
    readings = sorted({clock.now() for _ in range(1000)})
    assert min(later - earlier for earlier, later in itertools.pairwise(readings)) < COARSE_STEP / 10


def test_no_process_reads_the_coarse_clock():
    sources = [
        path for layer in ("cfsafe", "firmware_bridge", "flight", "sim") for path in (ROOT / layer).rglob("*.py")
    ]
    assert not [path for path in sources if re.search(r"(?<!`)time\.monotonic|import monotonic", path.read_text())]
