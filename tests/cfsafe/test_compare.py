import json

import numpy as np
import pytest
from matplotlib.image import imread

from tests.support import run_cfsafe


@pytest.mark.long
def test_compare_flies_each_barrier_on_one_seed(tmp_path):
    done = run_cfsafe("compare", "paper", "--seed", 2, "--out", tmp_path, "--json")
    flights = json.loads(done.stdout)["flights"]
    assert done.returncode == 0
    assert list(flights) == ["hocbf1", "hocbf2", "zeroing"]
    truths = [np.loadtxt(tmp_path / name / "truth.csv", delimiter=",", skiprows=1) for name in flights]
    for flight, truth in zip(flights.values(), truths, strict=True):
        nearest = np.linalg.norm(truth[:, 1:4] - (-0.11, 0.17, 1.0), axis=1).min()
        assert (flight["min_clearance"], flight["min_h"]) == pytest.approx((nearest - 0.5, nearest**2 - 0.25), abs=1e-4)
        assert flight["completed"]
        assert 2 < flight["mission_time"] < 10
        assert 2 < flight["effort"] < 20
        assert (truth[:100] == truths[0][:100]).all()
    assert len({flight["min_clearance"] for flight in flights.values()}) == 3
    assert imread(tmp_path / "comparison.png").std() > 0.05

    again = run_cfsafe("compare", "--out", tmp_path)
    assert again.returncode == 2
    assert "never overwritten" in again.stderr


@pytest.mark.parametrize(
    ("settings", "code", "word"),
    [
        (("--set", "filter.enabled=false"), 1, "violated"),
        pytest.param(
            ("--set", "sphere=[]", "--set", 'fault=[{kind="interrupt", at=0.8}]'),
            4,
            "interrupted",
            marks=pytest.mark.long,
        ),
    ],
)
@pytest.mark.long
def test_the_table_and_the_exit_code_tell_of_a_bad_flight(tmp_path, settings, code, word):
    done = run_cfsafe("compare", "paper", *settings, "--out", tmp_path)
    assert done.returncode == code
    assert [word in line for line in done.stdout.splitlines()[1:4]] == [True] * 3
    assert (tmp_path / "comparison.png").exists()
