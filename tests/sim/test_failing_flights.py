"""Scenarios, written by others, in which an earlier release crashed, flew away or misreported."""

import json

import numpy as np
import pytest

from cfsafe.flight.errors import RefusedError
from cfsafe.flight.planning.mission_checks import check_mission
from cfsafe.flight.settings.loading import load_scenario
from tests.support import fly, run_cfsafe


@pytest.fixture
def named(reference_data):
    return lambda name: reference_data / "failing-flights" / f"{name}.toml"


@pytest.mark.parametrize(("name", "seed"), [("press-oscillation", 0), ("rejected-poses", 14)])
def test_pressed_against_the_sphere_it_rests(named, name, seed):
    flown, _ = fly(scenario=named(name), seed=seed)
    since = flown.truth[:, 0] - flown.outcome.mission_start
    assert flown.outcome.completed and 0 < flown.min_clearance < 0.12
    assert np.degrees(flown.truth[(since > 2) & (since < 3.5), 7:9].std(axis=0)).max() < 2.5


@pytest.mark.parametrize(("name", "seed"), [("false-reacquire", 4), ("blind-drift", 0), ("frozen-lighthouse", 0)])
def test_without_a_true_position_it_lands_inside(named, name, seed):
    flown, ticks = fly(scenario=named(name), seed=seed)
    assert flown.outcome.end_reason == "position_lost" and "position_jump" not in ticks.events
    assert flown.min_clearance > 0 and flown.touchdown_speed < 1.0 and flown.truth[-1, 0] < 20


def test_it_backs_away_from_the_wall(named):
    assert fly(scenario=named("blind-drift"))[0].truth[-1, 2] > -2.0


def test_the_log_of_a_frozen_position_is_inconclusive(named, tmp_path):
    done = run_cfsafe("rehearse", named("frozen-lighthouse"), "--json", "--out", tmp_path)
    assert (done.returncode, json.loads(done.stdout)["log_verdict"]) == (4, "inconclusive")


@pytest.mark.parametrize(
    ("name", "told"), [("frozen-preflight", "frozen"), ("sphere-over-pad", r"sphere\[0\] will cross")]
)
def test_it_is_refused(named, name, told):
    with pytest.raises(RefusedError, match=told):
        fly(scenario=named(name))


def test_a_floor_strike_is_the_first_thing_said(named, tmp_path):
    done = run_cfsafe("rehearse", named("crash-exit-0"), "--set", "fault[0].value=0.5", "--out", tmp_path)
    assert done.returncode == 4 and done.stdout.startswith("CRASHED: it struck the floor")


def test_the_file_as_given_is_no_success_either(named):
    flown, _ = fly(scenario=named("crash-exit-0"))
    assert not flown.outcome.completed and "struck the floor" in flown.outcome.crash


def test_a_stall_at_lift_off_ends_in_a_powered_descent(named):
    flown, ticks = fly(scenario=named("cut-at-liftoff"))
    last = max(tick.inputs.t for tick in ticks if tick.decision.command.thrust)
    assert flown.truth[:, 3].max() > 0.05 and flown.truth[flown.truth[:, 0] > last, 3].max() < 0.02
    assert flown.touchdown_speed < 1.0


def test_a_path_faster_than_the_limit_is_warned_of(named):
    assert "reaches 1.50 m/s" in check_mission(load_scenario(named("too-fast-figure")))[0]
    assert not check_mission(load_scenario(named("too-fast-figure"), ["mission.speed=1.5"]))


@pytest.mark.parametrize("source", ["lighthouse", "mocap"])
def test_after_a_jump_the_nearest_safe_point_is_flown(named, source):
    outcome = fly(f"position.source={source}", scenario=named("stall-after-step"))[0].outcome
    assert outcome.end_reason == "waypoint_unreachable" and "position jumped" in outcome.detail
