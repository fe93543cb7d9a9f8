"""A sphere that follows a mocap body, flown in the twin. `make test-long` flies the whole campaign."""

import math
import random

import numpy as np
import pytest

from cfsafe.flight.analysis.replay import replay
from cfsafe.flight.controller import Controller
from cfsafe.flight.records import Phase
from cfsafe.flight.settings.loading import load_scenario, with_overrides
from cfsafe.sim.rehearsal import rehearse
from cfsafe.sim.tuning import trials
from cfsafe.sim.twin import Twin
from tests.sim.chaser import STYLES, Chaser
from tests.sim.sweep import fly_all
from tests.support import CAMPAIGN, Ticks, fault, fly

STILL_WAND = "sphere[0].path=[]", "sphere[0].center=[0, 0, 1]"
OPEN_SPACE = "arena={min=[-10, -10, 0], max=[10, 10, 3]}"
HOVER = "nominal.kind=pilot", "nominal.duration=8"


def test_the_shipped_wand_gets_in_the_way_and_the_flight_replays_exactly(tmp_path):
    flown = rehearse(load_scenario("wand"), 0, tmp_path)
    assert flown.outcome.completed and not flown.outcome.warnings
    assert 0 < flown.min_clearance < 1 and flown.outcome.barrier_share > 0.1
    assert replay(tmp_path / "flight.mcap").differing_ticks == 0
    assert fly("filter.enabled=false", scenario="wand")[0].min_clearance < 0


@pytest.mark.parametrize("kind", ["hoclf", *(pytest.param(kind, marks=pytest.mark.long) for kind in ("ram", "circle"))])
def test_the_ground_side_never_reads_where_the_twin_puts_the_wand(kind):
    overrides = f"nominal.kind={kind}", "nominal.duration=3", "mission.waypoints=[[-1.5, 0, 1], [0.5, -0.5, 1]]"
    flown, ticks = fly(*overrides, scenario="wand")
    # On the pad, then on the goal and below it: any use of these would change a decision or a warning.
    lie = "sphere[0].center=[-1.5, 0, 0]", "sphere[0].path=[[4, 0.5, -0.5, 1], [6, 0.5, -0.5, 0.2]]"
    misled = Controller(load_scenario("wand", [*overrides, *lie]))
    assert all(misled.step(tick.inputs) == tick.decision for tick in ticks)
    assert misled.history.outcome().warnings == flown.outcome.warnings and flown.min_clearance > 0


def distances(flown, point, since, until):
    rows = flown.truth[(flown.truth[:, 0] > since) & (flown.truth[:, 0] < until)]
    return np.linalg.norm(rows[:, 1:4] - point, axis=1)


def test_a_briefly_hidden_wand_is_given_more_room_and_the_flight_goes_on():
    hidden = fault("body_hidden", at=6.0, duration=0.9)
    flown, ticks = fly(*STILL_WAND, *HOVER, "mission.waypoints=[[-0.9, 0, 1]]", hidden, scenario="wand")
    assert flown.outcome.completed and {"body_hidden", "body_seen"} <= set(ticks.events)
    assert distances(flown, (0, 0, 1), 7, 8).max() > distances(flown, (0, 0, 1), 5.5, 6).max() + 0.25


def test_a_wand_that_stays_hidden_lands_the_drone_away_from_it():
    overrides = "sphere[0].center=[0, 0, 0.4]", "mission.waypoints=[[-0.3, 0, 1.4]]", fault("body_hidden", at=7.0)
    flown, _ = fly(*STILL_WAND, *HOVER, *overrides, scenario="wand")
    assert flown.outcome.end_reason == "body_lost" and "wand" in flown.outcome.detail
    assert flown.min_clearance > 0 and flown.touchdown_speed < 1 and math.hypot(*flown.truth[-1, 1:3]) > 0.9


def test_a_growing_wand_does_not_push_the_drone_through_a_wall():
    cornered = "arena.min=[-1.15, -0.4, 0]", "arena.max=[3, 0.4, 1.4]", "mission.start=[-0.9, 0, 0]"
    overrides = *cornered, "mission.waypoints=[[-0.9, 0, 1]]", fault("body_hidden", at=6.0)
    flown, _ = fly(*STILL_WAND, *HOVER, *overrides, scenario="wand")
    assert flown.outcome.end_reason == "body_lost" and flown.min_clearance > 0 and flown.touchdown_speed < 1


def test_the_landing_is_not_onto_a_wand_that_comes_underneath():
    under = "sphere[0].center=[0, 2, 0.2]", "sphere[0].path=[[2, 0, 2, 0.2], [6.5, 0, 0, 0.2]]"
    flown, _ = fly(*under, "mission.waypoints=[[-1.5, 0, 1.8], [0, 0, 1.8]]", scenario="wand")
    assert flown.outcome.completed and flown.min_clearance > 0 and flown.touchdown_speed < 1
    assert flown.truth[-1, 3] < 0.05 and math.hypot(*flown.truth[-1, 1:3]) > 0.5


def test_a_wand_that_cannot_be_outrun_or_breaks_its_limit_is_reported():
    flown, _ = fly("sphere[0].max_speed=0.2", "sphere[0].max_acceleration=5", scenario="wand")
    assert [warning for warning in flown.outcome.warnings if "cannot outrun" in warning]
    assert [warning for warning in flown.outcome.warnings if "its max_speed is 0.2" in warning]


def hunted(scenario, seed, monkeypatch, home, hunt, style):
    """Returns the flight, its least clearance to the wand and to the room with its floor, and the wand's track."""
    ticks, chasers = Ticks(), []

    class HuntedTwin(Twin):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            frame = self.drone.airframe
            chasers.append(Chaser(home, (1.0, 2.0), lambda: (frame.pose[0], frame.speeds[0]), hunt, style, seed))
            self.mocap.places["wand"] = chasers[0]

    monkeypatch.setattr("cfsafe.sim.twin.world.Twin", HuntedTwin)
    flown = rehearse(scenario, seed, recorder=ticks)
    t, path, wand = flown.truth[:, 0], flown.truth[:, 1:4], np.array(chasers[0].track)
    centers = np.column_stack([np.interp(t, wand[:, 0], axis) for axis in wand[:, 1:].T])
    to_wand = np.linalg.norm(path - centers, axis=1).min() - scenario.obstacles[0].safe_radius
    flying = [tick.inputs.t for tick in ticks if tick.decision.phase is Phase.MISSION] or [0.0]
    to_floor = path[(t > flying[0]) & (t < flying[-1]), 2].min(initial=1.0) - 0.03
    return flown, to_wand, min(scenario.arena.clearance(t, path).min(), to_floor), wand


def test_a_wand_from_straight_above_does_not_pin_a_hovering_drone_to_the_floor(monkeypatch):
    hover = "nominal.kind=pilot", "nominal.duration=5", "mission.waypoints=[[-1.5, 0, 1]]"
    scenario = load_scenario("wand", [OPEN_SPACE, *hover])
    flown, to_wand, to_room, _ = hunted(scenario, 0, monkeypatch, (-1.5, 0, 2.8), (4.5, 7.5), "pursue")
    assert flown.outcome.completed and 0 < to_wand < 0.5 and to_room > 0


def test_a_wand_that_comes_down_on_a_landing_drone_does_not_drive_it_into_the_floor(monkeypatch):
    scenario = load_scenario("wand", [OPEN_SPACE, "mission.waypoints=[[-1.5, 0, 1.2]]"])
    flown, to_wand, _, _ = hunted(scenario, 0, monkeypatch, (-1.3, 0, 2.8), (4.0, 8.0), "pursue")
    assert flown.outcome.completed and 0 < to_wand < 0.6 and flown.touchdown_speed < 0.5


def chase(seed, monkeypatch, *overrides):
    """A randomised twin, hunted for 6 s on its way between waypoints. In half of them only the barrier avoids."""
    chance = random.Random(seed)
    height, start = chance.uniform(0.8, 1.8), chance.uniform(2.5, 5.0)
    home = chance.uniform(-2.0, 2.0), chance.choice((-2.0, 2.0)), chance.uniform(0.3, 2.8)
    scenario = load_scenario(
        "wand",
        [
            OPEN_SPACE,
            f"vehicle={chance.choice(('cf21plus', 'cf21', 'cf21upgrade', 'cf21brushless'))}",
            f"filter.barrier={('hocbf2', 'zeroing', 'hocbf1')[seed % 3]}",
            f"nominal.detour={chance.choice(('true', 'false'))}",
            f"mission.waypoints=[[-1.5, 0, {height}], [1, 0, {height}], [-1, 0, {height}]]",
            f"mission.speed={chance.choice((1.0, 1.5, 2.0))}",
            *overrides,
        ],
    )
    randomised = with_overrides(scenario, trials.overrides(scenario, trials.draw("mission", seed)))
    return hunted(randomised, seed, monkeypatch, home, (start, start + 6), STYLES[seed % 4])


def chased(seed):
    with pytest.MonkeyPatch.context() as monkeypatch:
        flown, *found = chase(seed, monkeypatch)
    return flown.outcome, *found


@pytest.mark.parametrize("count", [2, pytest.param(300, marks=CAMPAIGN)])
def test_a_wand_that_chases_the_drone_never_makes_h_negative_and_the_mission_is_finished(count):
    failures, nearest = {}, []
    flights = fly_all(chased, range(count)) if count > 10 else map(chased, range(count))
    for seed, (outcome, to_wand, to_room, wand) in enumerate(flights):
        velocity = np.diff(wand[:, 1:], axis=0) / np.diff(wand[:, :1], axis=0)
        acceleration = np.diff(velocity, axis=0) / np.diff(wand[1:, :1], axis=0)
        assert np.linalg.norm(velocity, axis=1).max() == pytest.approx(1, abs=0.01)
        assert np.linalg.norm(acceleration, axis=1).max() == pytest.approx(2, abs=0.01)
        nearest.append(to_wand)
        if not (min(to_wand, to_room) > 0 and outcome.completed):
            failures[seed] = to_wand, to_room, outcome.end_reason
    print(f"least clearance to the wand {min(nearest):.3f} m, median {np.median(nearest):.3f} m")
    assert not failures and np.median(nearest) < 0.6  # so it did come close
