"""Flights beside a user's own formulas, judged on the twin's true path."""

import random

import numpy as np
import pytest

import cfsafe
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.flight.settings.overrides import as_texts
from cfsafe.sim.tuning import trials
from cfsafe.sim.tuning.scenes import SOURCES
from tests.sim.sweep import VEHICLES, fly_all
from tests.support import CAMPAIGN, fault, fly

FORMULAS = {
    "ellipsoid": "(x/0.6)^2 + (y/0.3)^2 + ((z - 1)/0.45)^2 - 1",
    "ring": "(hypot(y, z - 1.1) - 0.5)^2 + x^2 - 0.05^2",
    "cone": "hypot(x, y) - 0.5*(1.6 - z)",
    "wavy wall": "0.3 + 0.2*sin(4*y) + 0.1*cos(3*z) - x",
    "cube": "max(abs(x), abs(y), abs(z - 1)) - 0.35",
    "thin wall": "(x - 0.3*y)^2 - 0.005^2",
    "inside a ball": "2^2 - (x + 0.8)^2 - y^2 - (z - 0.4)^2",
    "inside a tent": "1.9 - 0.8*abs(y) - z",
    "inside a rounded room": "1 - ((x + 0.7)/1.5)^6 - (y/1.1)^6 - ((z - 0.6)/1.2)^6",
    "line": "x^2 + (y - 0.1)^2",
    "point": "hypot(x, y, z - 1)",
    "sheet": "abs(x - 0.2*y)",
    "hoop and wall": "min(hypot(hypot(y, z - 1.3) - 0.3, x), 0.7 - y)",
    "box": "hypot(max(abs(x) - 0.3, 0), max(abs(y) - 0.4, 0), max(abs(z - 1) - 0.5, 0))",
    "smooth union": "-log(exp(-9*(hypot(x, y) - 0.2)) + exp(-9*(hypot(x - 0.4, y - 0.4, z - 1) - 0.3)))/9",
    "wandering pole": "(x - 0.3*sin(t))^2 + (y - cos(0.7*t))^2",
    "swinging ball": "hypot(x, y - 1.1*sin(0.6*t), z - 1) - 0.3",
    "advancing wall": "0.6 - 0.6*sin(0.7*t) + 0.1*sin(3*y + t) - x",
    "inside a breathing tube": "(1.1 + 0.25*sin(t))^2 - (x + 1.2)^2 - y^2",
}
HOSTILE = ("ram", "random", "dive", "resonate")
RAMMING = ["mission.waypoints=[[-1.5,0,1]]", "nominal.kind=ram", "nominal.target=[0,0.05,1]", "nominal.duration=4"]
BALL = "x^2 + y^2 + (z - 1)^2 - 0.35^2"


def with_region(formula, margin=0.1):
    return as_texts({"sphere": [], "region": [{"h": formula, "margin": margin}]})


def hostile_flight(seed):
    chance, name = random.Random(f"region {seed}"), list(FORMULAS)[seed % len(FORMULAS)]
    settings = [
        *with_region(FORMULAS[name]),
        *SOURCES[chance.choice(list(SOURCES))],
        f"vehicle={chance.choice(VEHICLES)}",
    ]
    settings += [f"filter.barrier={chance.choice(('hocbf1', 'hocbf2', 'zeroing'))}"]
    settings += [f"mission.speed={chance.choice((1.0, 1.5, 2.5))}"]
    kind = HOSTILE[max(seed // len(FORMULAS) % 6 - 2, 0)]  # half of them ram
    return load_scenario("sphere", settings), trials.draw(kind, seed)


def flown(seed):
    return seed, list(FORMULAS)[seed % len(FORMULAS)], trials.fly(*hostile_flight(seed))


@pytest.mark.parametrize(
    "count", [1, pytest.param(len(FORMULAS), marks=pytest.mark.long), pytest.param(300, marks=CAMPAIGN)]
)
def test_hostile_flights_never_cross_a_formula(count):
    seeds = range(60_000, 60_000 + count)
    results = fly_all(flown, seeds) if count > len(FORMULAS) else list(map(flown, seeds))
    assert not [each for each in results if not each[2].is_safe]
    print(f"least clearance {100 * min(result.clearance for _, _, result in results):.1f} cm in {count} flights")


def apart(one, other):
    count = min(len(one.truth), len(other.truth))
    return np.linalg.norm(one.truth[:count, 1:4] - other.truth[:count, 1:4], axis=1).max()


@pytest.mark.parametrize("task", [[], RAMMING], ids=["mission", "ram"])
@pytest.mark.parametrize("source", ["lighthouse", "mocap"])
@pytest.mark.long
def test_a_sphere_flies_alike_as_a_formula_of_any_scale(task, source):
    same = f"position.source={source}", *task
    sphere = fly(*same)[0]
    plain, scaled = (fly(*same, *with_region(h, 0.15))[0] for h in (BALL, f"10000*({BALL})"))
    assert apart(sphere, plain) < 0.01 and apart(plain, scaled) < 0.002


@pytest.mark.parametrize(
    "overrides", [[], with_region("max(abs(x) - 0.05, 0.4 - hypot(y - 1, z - 1.4))")], ids=["ring", "hole in a wall"]
)
@pytest.mark.long
def test_a_mission_finds_its_way_through_an_opening(overrides):
    result, _ = fly(*overrides, scenario="ring")
    _, _, y, z = result.truth[np.abs(result.truth[:, 1]).argmin(), :4]
    assert result.outcome.completed and result.min_clearance > 0
    assert np.hypot(*np.subtract((y, z), (1, 1.4) if overrides else (0.25, 1))) < 0.35


@pytest.mark.parametrize(
    "name",
    [
        "ellipsoid",
        *(pytest.param(name, marks=pytest.mark.long) for name in ("cone", "cube", "inside a tent", "swinging ball")),
    ],
)
def test_a_mission_goes_round(name):
    result, _ = fly(*with_region(FORMULAS[name]))
    assert result.outcome.completed and result.min_clearance > 0 and result.outcome.mission_time < 7


def test_a_landing_moves_off_a_mound_and_a_blind_one_keeps_clear():
    mound = with_region("z + 0.3 - 0.9*exp(-((x - 1.5)^2 + y^2)/0.3)")
    result, _ = fly(*mound)
    assert result.outcome.completed and result.min_clearance > 0 and result.truth[-1, 3] < 0.03
    assert fly(*with_region(FORMULAS["ellipsoid"]), fault("position_lost", at=4.2))[0].min_clearance > 0


def test_the_log_carries_the_formula_so_that_it_is_verified_and_replayed_exactly(tmp_path):
    result = cfsafe.rehearse("sphere", folder=tmp_path, overrides=with_region(FORMULAS["swinging ball"]))
    verified = cfsafe.verify(tmp_path)
    assert verified.verdict == "safe" and verified.barriers[0].name == "region[0]" and verified.findings[0].ok
    assert verified.certified_clearance < result.min_clearance == pytest.approx(verified.min_clearance, abs=0.05)
    assert cfsafe.replay(tmp_path).max_command_difference == 0.0


@pytest.mark.parametrize("formula", ["sqrt((x + 0.2)^2 + (y - 0.05)^2)", "x^2 + y^2 + (z - 1)^2"])
def test_a_formula_that_only_touches_zero_is_flown_round_and_verified(tmp_path, formula):
    result = cfsafe.rehearse("sphere", folder=tmp_path, overrides=with_region(formula, 0.3))
    x, y, z = result.truth[:, 1:4].T
    true = np.hypot(x + 0.2, y - 0.05) if "sqrt" in formula else np.linalg.norm([x, y, z - 1], axis=0)
    assert result.outcome.completed
    assert 0 < result.min_clearance == pytest.approx(true.min() - 0.3, abs=0.002)
    assert cfsafe.verify(tmp_path).verdict == "safe"


def test_a_sheet_without_thickness_holds_the_drone():
    result, _ = fly(*with_region("abs(x + 0.3*y)"), *RAMMING, "nominal.target=[2,0,1]")
    _, x, y = result.truth[:, :3].T
    assert -0.25 < (x + 0.3 * y).max() < -0.1


@pytest.mark.parametrize(
    ("formula", "lane", "hover"),
    [
        ("hypot(y - 0.4*sin(0.9*t), z - 0.1, max(1 - x, 0)) - 0.01", 0.4, 0),
        ("hypot(x - 1.5, y - 0.5*sin(t), z - 0.05)", 0.5, 0),
        pytest.param("hypot(x - 1.5, y - 1.5 + 1.5*exp(-(t - 44)^2/9), z - 0.1)", 0.0, 33, marks=pytest.mark.long),
    ],
    ids=["bar", "point", "late"],
)
def test_a_landing_keeps_off_the_path_of_something_thin(formula, lane, hover):
    waiting = ["nominal.kind=csv", f"nominal.points=[[0,1.5,0,1],[{hover},1.5,0,1]]"] if hover else []
    result, _ = fly(*with_region(formula), *waiting)
    _, x, y, z = result.truth[-1, :4]
    assert result.outcome.completed
    assert z < 0.03
    assert np.hypot(x - 1.5, max(abs(y) - lane, 0)) > 0.2
    assert result.min_clearance > 0.1
