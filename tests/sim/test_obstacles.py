"""Boxes, capsules and the paper's controller, flown in the twin. `make test-long` flies the whole campaign."""

import math
import random

import msgspec
import numpy as np
import pytest

from cfsafe.flight.geometry import Box, Capsule
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.sim.tuning import trials
from tests.support import CAMPAIGN, fly

BARRIERS = ("hocbf2", "zeroing", "hocbf1")
VEHICLES = ("cf21plus", "cf21", "cf21upgrade", "cf21brushless")


def as_override(shape):
    keys = ", ".join(f"{key}={value}" for key, value in msgspec.json.decode(msgspec.json.encode(shape)).items())
    return f"{shape.kind}=[{{{keys}}}]"


@pytest.mark.parametrize("barrier", BARRIERS)
def test_in_paper_the_barrier_alone_turns_the_drone(barrier):
    flown, _ = fly(f"filter.barrier={barrier}", scenario="paper")
    assert flown.outcome.completed and 0 < flown.min_clearance < 0.25 and flown.outcome.barrier_share > 0.2


def test_paper_violates_without_the_filter():
    flown, _ = fly("filter.enabled=false", scenario="paper")
    assert flown.min_clearance < -0.2 and flown.outcome.barrier_share == 0


@pytest.mark.parametrize("barrier", BARRIERS)
def test_the_gate_is_flown_through_and_the_table_is_not_landed_on(barrier):
    flown, _ = fly(f"filter.barrier={barrier}", scenario="gate")
    path = flown.truth[:, 1:4]
    _, y, z = path[np.argmax(path[:, 0] > -1)]
    assert flown.outcome.completed and flown.min_clearance > 0 and max(abs(y), abs(z - 1)) < 0.225
    assert path[-1, 2] < 0.05


def test_a_circle_goes_on_round_a_crate_that_stands_on_it():
    crate = as_override(Box((1, 0, 1), (0.5, 0.5, 0.5), margin=0.1))
    circle = "nominal.center=[0,0,1]", "nominal.radius=1.0", "nominal.period=8", "nominal.duration=12"
    flown, _ = fly("sphere=[]", crate, *circle, scenario="circle")
    assert flown.min_clearance > 0 and np.ptp(np.unwrap(np.arctan2(flown.truth[:, 2], flown.truth[:, 1]))) > 2.4 * np.pi


def ramming(seed):
    """From a plate of 2 cm to a crate of 1.5 m, or a bar at any angle, rammed at 1 to 2.5 m/s from low or high."""
    chance = random.Random(seed)
    center = chance.uniform(0.3, 0.9), chance.uniform(0.3, 0.9), chance.uniform(0.8, 1.5)
    if seed % 2:
        half = [chance.uniform(-0.6, 0.6) for _ in range(3)]
        ends = (tuple(middle + sign * part for middle, part in zip(center, half, strict=True)) for sign in (-1, 1))
        shape = Capsule(*ends, chance.uniform(0.005, 0.15), chance.uniform(0.07, 0.15))
    else:
        size = tuple(0.02 * 75 ** math.sqrt(chance.random()) for _ in range(3))
        shape = Box(center, size, chance.uniform(-180, 180), chance.uniform(0.07, 0.15))
    first, speed = (-2.2, -2.2, chance.uniform(0.4, 2.1)), chance.choice((1.0, 2.5, 2.5))
    target = shape.ramming_target(chance, 0.0, first)
    return [
        f"vehicle={chance.choice(VEHICLES)}",
        f"position.source={chance.choice(('mocap', 'lighthouse'))}",
        f"filter.barrier={BARRIERS[seed % 3]}",
        "sphere=[]",
        as_override(shape),
        f"mission.waypoints={[list(first)]}",
        f"mission.speed={speed}",
        f"nominal.target={list(target)}",
        f"nominal.duration={math.dist(first, target) / speed + 3:.1f}",
    ]


def test_a_slow_weak_tilt_does_not_let_the_drone_slide_into_a_sloping_bar():
    bar = Capsule((0.07, 0.46, 0.61), (0.64, 1.28, 1.2), 0.05, 0.1)
    drone = "vehicle=cf21brushless", "position.source=mocap", "filter.barrier=zeroing", "twin.wind=[-0.2, -0.95, 0]"
    tilt = "twin.attitude_gain=0.74", "twin.attitude_delay=0.1", "twin.attitude_lag=0.08"
    ram = "mission.waypoints=[[-2.2, -2.2, 1.6]]", "nominal.target=[0.31, 0.82, 0.85]", "nominal.duration=4.6"
    flown, _ = fly("sphere=[]", as_override(bar), *drone, *tilt, *ram, scenario="ram")
    assert 0.005 < bar.clearance(flown.truth[:, 0], flown.truth[:, 1:4]).min() < 0.1


@pytest.mark.parametrize("count", [3, pytest.param(300, marks=CAMPAIGN)])
def test_ramming_faces_edges_and_corners_never_makes_h_negative(count):
    results = [trials.fly(load_scenario("ram", ramming(seed)), trials.draw("mission", seed)) for seed in range(count)]
    clearances = [result.clearance or 0.0 for result in results]
    print(f"least clearance {min(clearances):.3f} m, median {np.median(clearances):.3f} m")
    assert not {seed: result for seed, result in enumerate(results) if not result.is_safe}
    assert np.median(clearances) < 0.2  # so they did press
