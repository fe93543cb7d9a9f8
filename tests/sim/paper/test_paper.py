import json

import pytest

from tests.support import run_cfsafe


@pytest.mark.long
def test_the_papers_cases(tmp_path):
    damped, printed = (
        json.loads(run_cfsafe("paper", "--json", "--out", tmp_path, *flags).stdout)
        for flags in ([], ["--cross-damping", 0])
    )
    cases = damped["cases"]
    assert min(cases, key=lambda name: cases[name]["effort"]) == "hocbf2"
    assert all(case["min_h"] > 0 for case in cases.values())
    for plant in ("cases", "rigid_body"):
        for name, case in damped[plant].items():
            assert case["time"] < 8
            assert case["min_distance"] > 0
            assert case["effort"] < printed[plant][name]["effort"]
            assert case["time"] < (printed[plant][name]["time"] or 8)
    assert (tmp_path / "figure1.png").read_bytes().startswith(b"\x89PNG")
