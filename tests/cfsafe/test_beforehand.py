"""What `rehearse`, `fly` and `replay` say that can be known without flying."""

import pytest

from cfsafe import RefusedError, fly, load_scenario, rehearse, replay
from tests.support import ROOT, run_cfsafe


def test_a_sphere_that_will_cross_the_start_is_refused_before_any_link_is_opened():
    scenario = load_scenario("sphere", ["sphere[0].path=[[3,-1.5,0,0.2]]"])
    with pytest.raises(RefusedError, match="will cross the start"):
        rehearse(scenario)
    with pytest.raises(RefusedError, match="will cross the start"):
        fly(scenario, "no link")


def test_a_replay_says_when_another_version_flew_the_log(rehearsal_folder):
    done = run_cfsafe("replay", ROOT / "tests" / "released" / "flight-1.mcap")
    assert done.returncode == 3
    assert done.stdout.startswith("Another version flew this log")
    assert replay(rehearsal_folder / "flight.mcap").other_version == ""
