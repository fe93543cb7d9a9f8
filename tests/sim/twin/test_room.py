"""What differs from room to room: the stations' disagreement, darkness, gusts, the floor, and the battery."""

import itertools

import numpy as np
import pytest

from cfsafe.sim.twin.gusts import Gusts
from cfsafe.sim.twin.lighthouse import apparent_position
from cfsafe.sim.twin.truth import COLUMNS
from tests.sim.twin.bench import HOVER, IDLE, hovering_twin, start_the_faults_clock, stream, teleport, twin_with, watch
from tests.support import fault


@pytest.mark.parametrize("stations", [[], ["twin.stations=[[-3,-3,2],[3,3,2.5]]"]])
def test_the_rays_miss_each_other_by_the_median_asked(stations):
    gaps = []
    random = np.random.default_rng(0)
    for seed in range(40):
        with twin_with("twin.ray_gap=0.012", *stations, seed=seed) as twin:
            lighthouse = twin.drone._state_array.view(np.recarray)[0].lighthouse
            first, second = twin.drone._stations.view(np.recarray)[:2]
        for point in random.uniform((-2.5, -2.5, 0), (2.5, 2.5, 1.5), (12, 3)):
            rays = [
                apparent_position(lighthouse, station, tuple(point)) - station.position for station in (first, second)
            ]
            across = np.cross(*rays)
            gaps.append(abs((second.position - first.position) @ across) / np.linalg.norm(across))
    assert np.median(gaps) == pytest.approx(0.012, rel=0.2)
    assert np.percentile(gaps, 95) > 0.03


def test_stations_that_disagree_make_a_standing_drone_wander():
    def wander(gap, seed):
        with twin_with(f"twin.ray_gap={gap}", "twin.position_noise=0", seed=seed) as twin:
            return np.linalg.norm(watch(twin, 1, "stateEstimate.x", "stateEstimate.y", "stateEstimate.z").std(axis=0))

    assert max(wander(0, seed) for seed in range(5)) < 0.001 < 0.003 < max(wander(0.02, seed) for seed in range(5))


def test_the_first_sweeps_after_darkness_are_those_from_before_it():
    with twin_with(fault("position_lost", at=0, duration=1.3), "twin.position_bias=0", "twin.ray_gap=0") as twin:
        start_the_faults_clock(twin)
        stream(twin, [IDLE] * 120)
        teleport(twin, (-1.0, 0.0, 0.012))
        # As if it had flown there, and reckoned well.
        twin.drone._estimator["kalman"]["state"][:6] = -1.0, 0, 0.012, 0, 0, 0
        truth = stream(twin, [IDLE] * 300)
    error = np.linalg.norm(truth[:, 10:13] - truth[:, 1:4], axis=1)
    assert error[0] + 0.1 < error.max()
    assert error[-1] < 0.02


def test_gusts_reach_their_peak_smoothly_and_from_every_side():
    gusts = Gusts(1.0, seed=0)
    wind = np.array([gusts.at(step / 100) for step in range(20_000)])
    assert 0.95 < np.linalg.norm(wind, axis=1).max() <= 1.0
    assert np.abs(np.diff(wind, axis=0)).max() < 0.035
    assert wind[:, :2].min(axis=0).max() < -0.7
    assert wind[:, :2].max(axis=0).min() > 0.7


@pytest.mark.parametrize(("gust", "least", "most"), [(0, 0, 0.03), (2, 0.3, 2)])
def test_gusts_push_the_drone(gust, least, most):
    with hovering_twin(f"twin.gust={gust}") as twin:
        assert least <= np.linalg.norm(stream(twin, [HOVER] * 500)[:, 4:6], axis=1).max() < most


@pytest.mark.parametrize("bounce", [0.0, 0.3, 0.6])
def test_the_drone_bounces_as_asked_and_comes_to_rest(bounce):
    with twin_with(f"twin.bounce={bounce}") as twin:
        teleport(twin, (0.0, 0.0, 0.06))
        twin.drone.on_floor = False
        climb = stream(twin, [IDLE] * 150)[:, COLUMNS.index("vz")]
    assert climb.max() / -climb.min() == pytest.approx(bounce, abs=0.12)
    assert abs(climb[-1]) < 0.01


def test_a_smaller_battery_runs_down_sooner():
    drops = []
    for capacity in (500, 250, 125):
        with hovering_twin(f"twin.battery_capacity={capacity}") as twin:
            drops.append(4.15 - twin.drone.state["battery"]["resting_voltage"])
    assert [smaller / larger for larger, smaller in itertools.pairwise(drops)] == pytest.approx([2, 2], rel=0.01)
