"""A margin that a scenario leaves out is the drone's radius."""

import pytest

from cfsafe import Arena, Sphere, load_scenario, rehearse, verify
from cfsafe.flight.errors import InputError
from cfsafe.flight.geometry import KINDS
from cfsafe.flight.log import read_flight_log
from tests.support import ROOT

SHAPES = {
    "sphere": "center=[0,0,1], radius=0.2",
    "cylinder": "center=[1,1], radius=0.2",
    "box": "center=[1,-1,1], size=[0.2,0.2,0.2]",
    "capsule": "start=[0,1,0], end=[0,1,1], radius=0.02",
    "region": "h='2 - y'",
}


def margins(scenario):
    return [shape.margin for shape in (*scenario.obstacles, scenario.arena)]


@pytest.mark.parametrize(("vehicle", "radius"), [("cf21plus", 0.0736), ("cf21brushless", 0.08)])
def test_every_kind_gets_it(vehicle, radius):
    tables = [f"{kind.kind}=[{{{SHAPES[kind.kind]}}}]" for kind in KINDS]
    assert margins(load_scenario("sphere", [f"vehicle={vehicle}", *tables])) == [radius] * (len(KINDS) + 1)


def test_a_stated_zero_stays_and_so_does_a_shape_made_in_python():
    scenario = load_scenario("sphere", ["sphere[0].margin=0", "arena.margin=0"])
    assert margins(load_scenario(scenario, ["loop.rate=50"])) == [0, 0]
    assert (Sphere((0, 0, 1), 0.2).margin, Arena((0, 0, 0), (1, 1, 1)).margin) == (0, 0)


def test_of_several_drones_the_largest_counts():
    assert load_scenario("swap", ["drone[1].vehicle=cf21brushless"]).arena.margin == 0.08


def test_a_margin_that_leaves_no_room_is_refused():
    with pytest.raises(InputError, match="leaves no room"):
        load_scenario("sphere", ["arena.margin=2.5"])


@pytest.mark.parametrize(("axis", "target"), [(0, [4, 0, 1]), (2, [-1.5, 0, 4])], ids=["wall", "ceiling"])
def test_a_drone_that_rams_the_room_keeps_its_propellers_off_it(axis, target):
    ram = {"nominal.kind": "ram", "nominal.target": target, "nominal.duration": 6, "mission.waypoints": [[-1.5, 0, 1]]}
    flight = rehearse("sphere", overrides=ram | {"sphere": [], "position.source": "mocap"})
    to_the_wall = 2.5 - flight.truth[:, 1 + axis].max()
    assert 0.0736 < to_the_wall < 0.15
    assert flight.min_clearance == pytest.approx(to_the_wall - 0.0736)


def test_a_log_from_before_keeps_its_walls_where_they_were():
    path = ROOT / "tests" / "released" / "flight-3.mcap"
    assert read_flight_log(path).scenario.arena.margin == 0
    assert verify(path).verdict == "safe"
