"""Guidance and the filter on a point mass with lag."""

import math

import numpy as np
import pytest

from cfsafe.flight.control.core import FilterCore
from cfsafe.flight.geometry import Arena, Box, Capsule, Sphere
from cfsafe.flight.planning.free_space import FreeSpace
from cfsafe.flight.planning.mission_warnings import mission_warnings
from cfsafe.flight.planning.navigator import LONGEST_HOLD_UP, Navigator
from cfsafe.flight.records import Body, FilterInput
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.flight.vectors import ZERO, add, subtract

ROOM = Arena((-2.5, -2.5, 0), (2.5, 2.5, 2.5))
TABLE = Box((0, 0, 0.7), (1.0, 1.6, 0.04), yaw_deg=20, margin=0.1)
WAND = Sphere((9, 9, 9), 0.1, 0.15, body="wand")


def state_at(position, t=0.0, extra=0.0, bodies=()):
    return FilterInput(t, position, ZERO, ZERO, ZERO, 14.0, extra, True, bodies)


def wand_at(position, velocity=ZERO, age=0.05, lost=False):
    return (Body("wand", position, velocity, age, 0.05, lost),)


def navigate(scenario, start, goal, extra=0.0, bodies=(), seconds=15):
    """Flies until the drone arrives, stalls or runs out of time. Returns the navigator and the path."""
    navigator = Navigator(scenario)
    core = FilterCore.for_scenario(scenario)
    state = state_at(start, extra=extra, bodies=bodies)
    path = []
    navigator.go_to(goal, 0.0)
    while state.t < seconds and not navigator.is_stalled(state.t) and math.dist(state.position, navigator.goal) > 0.03:
        u, _ = core.apply(state, navigator.acceleration(state, 1.0), 1.0)
        state.acceleration = add(state.acceleration, subtract(u, state.acceleration), 0.01 / 0.136)
        state.velocity = add(state.velocity, state.acceleration, 0.01)
        state.position = add(state.position, state.velocity, 0.01)
        state.t += 0.01
        path.append(state.position)
    return navigator, np.array(path)


def wall_with_window(y, z, yaw_deg, thickness, margin=0.07, width=0.45):
    """Four boxes that cut the room in two."""
    cos = math.cos(math.radians(yaw_deg))
    sin = math.sin(math.radians(yaw_deg))
    side = 4 + width / 2
    parts = [(y - side, z, 8, 8), (y + side, z, 8, 8), (y, z - side, width, 8), (y, z + side, width, 8)]
    boxes = (
        f"{{center=[{-sin * across},{cos * across},{up}], size=[{thickness},{wide},{high}],"
        f" yaw_deg={yaw_deg}, margin={margin}}}"
        for across, up, wide, high in parts
    )
    return f"box=[{', '.join(boxes)}]"


@pytest.mark.parametrize("seed", range(6))
def test_a_45_cm_window_is_found_wherever_it_is(seed):
    rng = np.random.default_rng(seed)
    wall = wall_with_window(*rng.uniform((-1.5, 0.5, -30), (1.5, 2, 30)), thickness=(0.02, 0.2, 0.8)[seed % 3])
    scenario = load_scenario("sphere", ["sphere=[]", wall, f"filter.buffer={(0.03, 0.08)[seed % 2]}"])
    _, path = navigate(scenario, (-2, 0, 1), (2, 0, 1), seconds=25)
    assert math.dist(path[-1], (2, 0, 1)) < 0.05
    assert min(shape.clearance(path[:, 0], path).min() for shape in scenario.obstacles) > 0.02


def test_a_way_that_the_extra_buffer_closes_is_not_taken():
    scenario = load_scenario("gate", ["filter.buffer=0.03"])

    def crossing(extra):
        _, path = navigate(scenario, (-2, 0, 1), (0, 0, 1), extra)
        assert math.dist(path[-1], (0, 0, 1)) < 0.05
        return math.dist(path[np.argmax(path[:, 0] > -1)], (-1, 0, 1))

    assert crossing(0.0) < 0.1
    assert crossing(0.15) > 0.45


def test_a_goal_that_the_extra_buffer_covers_moves_to_the_nearest_safe_point_and_back():
    scenario = load_scenario("sphere", ["filter.buffer=0.03"])
    navigator, path = navigate(scenario, (-1.5, 0, 1), (-0.6, 0, 1), extra=0.2)
    assert navigator.goal == pytest.approx((-0.75, 0, 1), abs=0.01)
    assert math.dist(path[-1], navigator.goal) < 0.05
    assert navigator.wanted == (-0.6, 0, 1)
    assert navigator.goal_moved == pytest.approx(0.15, abs=0.01)
    navigator.acceleration(state_at((-0.75, 0, 1), t=20), 1.0)
    assert navigator.goal_moved == 0


@pytest.mark.parametrize("scene", ["sphere", "moving-sphere", "cylinders", "gate", "wand"])
def test_without_detour_guidance_is_blind_to_obstacles(scene):
    def accelerations(*overrides):
        navigator = Navigator(load_scenario(scene, overrides))
        rng = np.random.default_rng(0)
        navigator.go_to((2, 0, 1), 0.0)
        places = rng.uniform((-2, -0.5, 0.7), (-1.2, 0.5, 1.3), (40, 3)).tolist()
        states = [state_at(tuple(place), t / 5, bodies=wand_at((0, 0, 1))) for t, place in enumerate(places)]
        return [navigator.acceleration(state, 1.0) for state in states]

    empty = accelerations("sphere=[]", "cylinder=[]", "box=[]", "capsule=[]")
    assert accelerations("nominal.detour=false") == empty != accelerations("nominal.detour=true")


def test_a_still_wand_in_line_is_flown_round_and_one_on_the_goal_is_a_stall():
    scenario = load_scenario("wand")
    _, path = navigate(scenario, (-2, 0, 1), (2, 0, 1), bodies=wand_at((0, 0, 1)))
    assert math.dist(path[-1], (2, 0, 1)) < 0.05
    assert len(path) < 800
    navigator, path = navigate(scenario, (-2, 0, 1), (0, 0, 1), bodies=wand_at((0, 0, 1)), seconds=30)
    assert navigator.is_stalled(len(path) / 100)
    assert navigator.held_up == 0


def test_a_moving_wand_holds_off_the_stall_but_not_for_ever():
    navigator = Navigator(load_scenario("wand"))
    navigator.go_to((2, 0, 1), 0.0)
    for t in np.arange(0, 200, 0.1001):
        navigator.acceleration(state_at((0, 0, 1), t, bodies=wand_at((0.8, 0, 1), (0, 0.5, 0))), 1.0)
        if navigator.is_stalled(t):
            break
    assert t == pytest.approx(LONGEST_HOLD_UP + 5, abs=1)


@pytest.mark.parametrize("shape", [TABLE, Capsule((-1, -1, 0.3), (1, 1, 0.9), 0.02, 0.1)], ids=["table", "bar"])
def test_the_landing_spot_is_beside_what_is_underneath(shape):
    space = FreeSpace((shape,), ROOM, 0.03)
    x, y, z = space.landing_spot((0.1, 0, 1.3), 0.0)
    way_down = np.linspace((x, y, z), (x, y, 0), 100)
    assert z == 1.3
    assert 0.13 <= shape.clearance(np.zeros(100), way_down).min() < 0.3
    assert space.landing_spot((0.1, 0, 0.3), 0.0) == (0.1, 0, 0.3)  # under it


def test_the_landing_spot_is_away_from_a_wand_and_further_from_a_lost_one():
    space = FreeSpace((WAND,), ROOM, 0.03)
    seen, lost = (space.landing_spot((0, 0, 1.5), 0.0, wand_at((0, 0, 0.5), ZERO, *how)) for how in ((), (1.0, True)))
    assert 0.9 < math.hypot(*seen[:2]) < math.hypot(*lost[:2]) < 1.7
    assert space.landing_spot((0, 0, 1.5), 0.0, wand_at((2, 0, 0.5))) == (0, 0, 1.5)


def test_a_lost_wand_in_a_small_room_still_leaves_a_place_to_land():
    space = FreeSpace((WAND,), ROOM, 0.03)
    lost = wand_at((1.5, 0, 1), age=1.0, lost=True)
    spot = space.landing_spot((2.1, 0, 1), 0.0, lost)
    assert spot == pytest.approx((2.35, 0, 1), abs=0.03)
    assert space.clearance_below(np.array([spot]), lost)[0] > 0.1


def test_the_refuge_is_the_nearest_roomy_point():
    space = FreeSpace((TABLE,), ROOM, 0.03)
    assert space.refuge((-1.6, 0, 1), 0.4) == (-1.6, 0, 1)
    assert space.refuge((2.45, 0, 1), 0.4, extra=0.1) == pytest.approx((1.95, 0, 1), abs=0.05)
    x, y, _ = space.refuge((2.4, 2.4, 1), 0.4)
    assert min(x, y) > 1.9
    assert max(x, y) <= 2.07
    assert space.clearance_below(np.array([space.refuge((0, 0, 1.5), 0.4)]))[0] >= 0.4


def test_the_refuge_is_never_beyond_a_wall_and_in_a_corridor_is_its_middle():
    space = FreeSpace((Box((1.9, 0, 1), (0.02, 9, 9)),), ROOM, 0.0)
    assert space.refuge((2.0, 0, 1), 0.5) == pytest.approx((2.2, 0, 1), abs=0.03)


@pytest.mark.parametrize(
    ("override", "warning"),
    [
        ("mission.speed=1.0", None),
        ("sphere[0].max_speed=2", "within mission.speed"),
        ("sphere[0].max_acceleration=6", "can be caught"),
        ("sphere[0].max_speed=8", "can be caught"),
        ("filter.max_tilt_deg=10", "can be caught"),
    ],
)
def test_a_wand_that_cannot_be_outrun_is_named_beforehand(override, warning):
    warnings = mission_warnings(load_scenario("wand", [override]))
    assert [warning in line and "cannot outrun body `wand`" in line for line in warnings] == [True] * bool(warning)
