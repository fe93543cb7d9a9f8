"""Obstacles whose motion is known: the drone gets out of their way in time, or the flight is refused."""

from unittest import mock

import pytest

from cfsafe import RefusedError, Sphere, load_scenario
from cfsafe.flight.planning.evasion import Evasion
from cfsafe.flight.planning.mission_checks import check_mission
from cfsafe.sim.rehearsal import rehearse


def region(formula):
    return {"sphere": [], "region": [{"h": formula, "margin": 0.1}]}


def sphere(center, path, radius=0.2):
    return {"sphere": [{"center": center, "radius": radius, "margin": 0.1, "path": path}]}


def hovering(duration, obstacles, **settings):
    """The drone hovers in the middle of the room, from about 5.5 s on."""
    points = [[0, 0, 0, 1], [duration, 0, 0, 1]]
    task = {"mission.waypoints": [[-1.5, 0, 1], [0, 0, 1]], "nominal.kind": "csv", "nominal.points": points}
    return load_scenario("sphere", task | obstacles | settings)


QUICK = {
    "ball": region("hypot(x - 2.2 + 1.7*(1 + tanh(3.5*(t - 8))), y, z - 1) - 0.25"),
    "bar": region("hypot(y - 3 + 3*(1 + tanh(2*(t - 8))), z - 1) - 0.05"),
    "ceiling": region("2.4 - 1.6*exp(-((t - 8)/0.4)^2) - z"),
    "falling ball": region("hypot(x, y, z - 2.4 + 2.1*exp(-((t - 8)/0.4)^2)) - 0.2"),
    "falling sphere": sphere([0, 0, 2.4], [[7, 0, 0, 2.4], [7.8, 0, 0, 0.3]]),
}


@pytest.mark.parametrize("name", QUICK)
def test_what_is_too_quick_for_the_filter_is_warned_of_and_evaded(name):
    scenario = hovering(4, QUICK[name])
    (warning,) = check_mission(scenario)
    assert "[0] may be too fast to dodge" in warning
    flight = rehearse(scenario)
    assert flight.outcome.completed
    assert flight.min_clearance > 0.05


def test_the_filter_alone_would_be_caught():
    scenario = hovering(4, QUICK["falling sphere"])
    check_mission(scenario)  # its forecast, which is kept, still has the evasion
    with mock.patch.object(Evasion, "acceleration", return_value=None):
        assert rehearse(scenario).min_clearance < 0


@pytest.mark.parametrize(
    "formula",
    [
        "hypot(x, y - 1.1*sin(0.6*t), z - 1) - 0.3",
        "min(0.6 - y, hypot(x - 0.9*sin(0.8*t), y + 0.7, z - 1) - 0.1)",  # the nearest part changes
        "hypot(x - 2, y - 2*sin(3*t), z - 2) - 0.1",  # quick, but far off
        "2.4 - 0.1*t - x",  # it fills the room only after the flight
        "z - 0.4*tanh(t - 30)",  # and this covers the floor only then
        "z + 0.4 - 0.7*exp(-(t - 8)^2)",  # it soon frees the floor again
        "max(z - 0.4*tanh(t - 7), 0.7 - hypot(x + 1.5, y))",  # it spares the start
    ],
)
def test_what_the_drone_escapes_by_itself_is_neither_refused_nor_warned_of(formula):
    assert check_mission(hovering(4, region(formula))) == []


CORRIDOR = {"arena.min": [-2.5, -0.6, 0], "arena.max": [2.5, 0.6, 1.8]}


@pytest.mark.parametrize(
    "obstacles",
    [
        region("2.4 - 0.6*max(t - 5, 0) - x"),
        region("abs(y - 2.6 + 0.8*max(t - 6, 0))"),
        region("2.4 - 0.3*max(t - 5, 0) - z"),
        sphere([4, 0, 1], [[7, 4, 0, 1], [13, -4, 0, 1]], radius=1.2) | CORRIDOR,
    ],
    ids=["wall", "sheet", "ceiling", "sphere in a corridor"],
)
def test_a_scene_that_the_drone_cannot_escape_is_refused(obstacles):
    with pytest.raises(RefusedError, match=r"\[0\] will catch the drone about 1\d\.\d s into the flight"):
        check_mission(hovering(12, obstacles))


def test_a_pilot_who_could_find_the_door_is_only_warned():
    wall_with_door = region("max(abs(x - 2.6 + 0.5*max(t - 5, 0)) - 0.02, 0.6 - abs(y - 1.5))")
    piloted = {"mission.waypoints": [[-1.5, 0, 1]], "nominal.kind": "pilot", "nominal.duration": 15}
    (warning,) = check_mission(load_scenario("sphere", wall_with_door | piloted))
    assert "region[0] may catch the drone" in warning


@pytest.mark.parametrize(
    ("duration", "obstacles"),
    [
        (4, region("z + 0.5 - 0.8/(1 + exp(-3*(t - 7)))")),
        (4, region("hypot(z - 0.5, max(7 - t, 0))")),  # the floor is free, but a sheet lies over it
        (4, sphere([0, 0, -31], [[5, 0, 0, -31], [9, 0, 0, -29.5]], radius=30)),
        pytest.param(50, region("z + 0.4 - 0.4*(tanh(t - 8) - tanh(t - 45))"), marks=pytest.mark.long),
    ],
    ids=["least height", "sheet", "sphere", "only in mid-flight"],
)
def test_a_scene_with_no_way_down_is_refused(duration, obstacles):
    with pytest.raises(RefusedError, match=r"\[0\] leaves the drone no way down"):
        check_mission(hovering(duration, obstacles))


def test_spheres_that_keep_far_from_the_path_are_never_followed_through_time():
    shaking = {"radius": 0.1, "repeat": True}
    spheres = [
        shaking | {"center": [x, 2.2, 2], "path": [[0.4, x, 1.8, 2], [0.8, x, 2.2, 2]]}
        for x in (index / 50 - 2 for index in range(200))
    ]
    scenario = load_scenario("circle", {"sphere": spheres, "nominal.duration": 300})
    with mock.patch.object(Sphere, "centers", side_effect=AssertionError):
        assert check_mission(scenario) == []
