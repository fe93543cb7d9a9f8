"""Whole flights in which the onboard track pulls the estimate far, and must be kept or given up."""

import pytest

from cfsafe.flight.settings.loading import load_scenario
from cfsafe.sim.tuning import scenes, trials
from tests.sim import sweep
from tests.support import fault

ONBOARD = scenes.SOURCES["onboard"]


@pytest.mark.parametrize(("seed", "barrier"), [(63004128, "zeroing"), (63004317, "hocbf2")])
def test_a_sound_track_is_kept_through_hard_manoeuvres(seed, barrier):
    scenario = load_scenario("sphere", [*ONBOARD, "vehicle=cf21"])
    result = trials.fly(scenario, scenes.draw_anywhere(seed, f"filter.barrier={barrier}"))
    assert result.end_reason == "completed" and result.is_safe


def test_a_sound_track_may_mend_the_velocity_after_the_link_was_gone():
    _, flown, _ = sweep.rehearse_drawn([*ONBOARD, fault("link_lost", at=1.954, duration=0.807)], "mission", 301317)
    assert flown.outcome.end_reason == "telemetry_lost" and flown.min_clearance > 0 and not flown.outcome.crash


@pytest.mark.parametrize(
    ("seed", "at"),
    [pytest.param(300318, 0.584, id="by its pull"), pytest.param(300366, 0.538, id="although the floor strikes")],
)
def test_a_feed_that_freezes_before_take_off_is_given_up_in_time(seed, at):
    _, flown, _ = sweep.rehearse_drawn([*ONBOARD, fault("position_frozen", at=at)], "random", seed)
    assert flown.outcome.end_reason == "position_lost" and flown.min_clearance > 0 and not flown.outcome.crash
