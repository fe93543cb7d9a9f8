"""A few flights on the wall clock, with the real scheduler. They need an idle computer: a late loop rightly lands."""

import json
import subprocess
import sys

import pytest

from tests.cfsafe.flights import LOW, flown_to_the_end
from tests.several.scenes import least_ratio, read_truths, ring
from tests.several.test_through_cflib import twins
from tests.support import ROOT, run_cfsafe, run_cfsafe_process, sets

pytestmark = pytest.mark.smoke


@pytest.mark.parametrize("source", ["lighthouse", "mocap"])
def test_a_mission_through_cflib(tmp_path, source):
    code, result = flown_to_the_end(tmp_path, [*LOW, f"position.source={source}"])
    assert (code, result["end_reason"]) == (0, "completed")


def test_a_guarded_program(tmp_path):
    program = sys.executable, ROOT / "examples" / "square.py"
    done = run_cfsafe_process("guard", "sphere", "--json", "--out", tmp_path, "--", *program)
    assert (done.returncode, json.loads(done.stdout)["end_reason"]) == (0, "completed"), done.stderr


def test_four_drones_swap(tmp_path):
    with twins(tmp_path, ring(4, 1.2)) as (room, overrides):
        done = run_cfsafe("fly", room, "--yes", "--out", tmp_path / "out", *sets(overrides))
    assert done.returncode == 0, done.stderr
    assert least_ratio(read_truths(tmp_path)) > 1


def test_the_timing_benchmark_flies_through_the_radio_driver():
    command = [sys.executable, ROOT / "benchmarks" / "loop_timing.py", "--seconds=10", "--no-page"]
    assert "Over radio://0/80/2M/E7E7E7E7E7, it ended as" in subprocess.check_output(command, text=True)
