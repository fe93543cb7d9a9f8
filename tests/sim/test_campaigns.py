"""Randomised flights. The default run flies the first few of each campaign, `make test-long` all."""

import numpy as np
import pytest
from scipy import ndimage

from cfsafe.flight.settings.loading import load_scenario, with_overrides
from cfsafe.sim.tuning import scenes, trials
from tests.support import CAMPAIGN, fly


@pytest.mark.parametrize("count", [6, pytest.param(15, marks=pytest.mark.long), pytest.param(300, marks=CAMPAIGN)])
def test_hostile_nominals_never_make_h_negative(count):
    scenarios = [load_scenario("ram", [f"position.source={source}"]) for source in ("mocap", "lighthouse")]
    assert [(scenario.filter.buffer, scenario.mission.speed) for scenario in scenarios] == [(0.04, 2.5), (0.08, 2.5)]
    for seed in range(count):
        scenario = scenarios[seed // 6 % 2]
        barrier = ("hocbf2", "zeroing", "hocbf1")[seed % 3]
        trial = trials.draw(("ram", "random")[seed % 2], seed, (f"filter.barrier={barrier}",))
        assert trials.fly(scenario, trial).is_safe, trial


def fly_anywhere(seed, source, vehicle):
    scenario = load_scenario("sphere", [f"position.source={source}", f"vehicle={vehicle}"])
    return trials.fly(scenario, scenes.draw_anywhere(seed))


def test_the_campaign_covers_its_whole_range():
    drawn = [scenes.draw_anywhere(seed) for seed in range(120)]
    settings = {setting for trial in drawn for setting in trial.settings}
    assert len({(trial.kind, scenes.scene_name(trial.seed)) for trial in drawn}) == 5 * 6
    assert {"loop.rate=50", "loop.rate=200", "mission.speed=0.50", "mission.speed=3.00"} <= settings


@pytest.mark.parametrize("seed", [0, 6, 12, 18, 24, 27])  # every scene and every controller
def test_a_sample_of_the_campaign_is_safe(seed):
    result = fly_anywhere(seed, ("mocap", "lighthouse")[seed // 6 % 2], "cf21plus")
    assert result.is_safe and result.end_reason == "completed"


def stations_drawn(seed, *settings):
    scenario = load_scenario("sphere", settings)
    return with_overrides(scenario, trials.overrides(scenario, trials.draw("mission", seed))).twin


def test_the_room_is_drawn_too():
    twins = [stations_drawn(seed) for seed in range(100)]
    places = {tuple(station[:2] for station in twin.stations) for twin in twins}
    assert len(places) == 6 and set(np.abs(list(places)).flat) == {3.0}
    for values, low, high in (
        ([station[2] for twin in twins for station in twin.stations], 1.8, 3.0),
        ([twin.ray_gap for twin in twins], 0.003, 0.012),
        ([twin.gust for twin in twins], 0.0, 1.0),
        ([twin.bounce for twin in twins], 0.0, 0.6),
    ):
        assert (min(values), max(values)) == pytest.approx((low, high), abs=0.06 * (high - low))


def test_stations_that_the_scenario_states_stay_where_they_are():
    assert stations_drawn(0, "twin.stations=[[1,2,3],[4,5,6]]").stations == ((1, 2, 3), (4, 5, 6))


def test_the_textbook_row_fails_that_test():
    flown, _ = fly("filter.barrier=hocbf1", "filter.model_lag=false", "filter.braking=0", scenario="ram")
    assert flown.min_clearance < -0.05


def random_scene(seed):
    """Ten spheres that leave a way with 10 cm to spare, as a flood fill finds it."""
    random = np.random.default_rng(seed)
    axes = np.arange(-2.4, 2.41, 0.05), np.arange(-1.4, 1.41, 0.05), np.arange(0.2, 1.91, 0.05)
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    while True:
        centers = random.uniform((-1.3, -1.3, 0.2), (1.3, 1.3, 1.8), (10, 3))
        radii = random.uniform(0.2, 0.5, 10)
        free = np.all([np.linalg.norm(grid - c, axis=-1) > r + 0.2 for c, r in zip(centers, radii, strict=True)], 0)
        regions = ndimage.label(free)[0]
        if regions[6, 28, 16] == regions[90, 28, 16] != 0:
            return ", ".join(
                f"{{center={c}, radius={r}, margin=0.1}}" for c, r in zip(centers.tolist(), radii, strict=True)
            )


@pytest.mark.parametrize("count", [5, pytest.param(100, marks=CAMPAIGN)])
def test_random_scenes_are_completed(count):
    room = ["arena.min=[-2.5,-1.5,0]", "arena.max=[2.5,1.5,2]", "mission.start=[-2.1,0,0]"]
    route = "mission.waypoints=[[-2.1,0,1],[2.1,0,1]]"
    flights = [fly(*room, route, f"sphere=[{random_scene(seed)}]")[0] for seed in range(count)]
    completed = sum(flown.outcome.completed for flown in flights)
    print(f"{completed} of {count} completed")
    assert min(flown.min_clearance for flown in flights) > 0 and completed >= 0.98 * count
