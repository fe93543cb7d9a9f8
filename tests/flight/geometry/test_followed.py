"""A sphere that follows a mocap body: in the filter, in verification and in a scenario."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cfsafe.flight.analysis.verification.track import Track
from cfsafe.flight.analysis.verification.verdict import judge
from cfsafe.flight.errors import InputError
from cfsafe.flight.geometry import Arena, Sphere
from cfsafe.flight.geometry.followed import Followed
from cfsafe.flight.records import Body, FilterInput
from cfsafe.flight.settings.loading import load_scenario, with_overrides
from cfsafe.flight.settings.verification import VerifySettings
from cfsafe.flight.vectors import ZERO

WAND = Sphere((9, 9, 9), 0.1, 0.15, body="wand", max_speed=1, max_acceleration=2)
FOLLOWED = Followed([WAND], 0.0)
IN_A_ROOM = Followed([WAND], 0.0, Arena((-2, -2, -2), (2, 2, 2)))
T = np.arange(2001) / 1000


def wander(chance):
    """Positions and velocities at T of a body that uses its limits to the full."""
    velocity, pushes = chance.uniform(-0.57, 0.57, 3), chance.normal(size=(4, 3))
    velocities = []
    for push in np.repeat(0.002 * pushes / np.linalg.norm(pushes, axis=1, keepdims=True), 501, axis=0)[: len(T)]:
        velocities.append(velocity)
        velocity = (velocity + push) / max(math.hypot(*(velocity + push)), 1)
    return np.cumsum(velocities, axis=0) / 1000, np.array(velocities)


def hovering(position, body):
    return FilterInput(0, position, ZERO, ZERO, ZERO, 14, 0, True, (body,))


@pytest.mark.parametrize("seed", range(20))
def test_no_motion_within_the_limits_crosses_the_rows_plane_or_leaves_the_grown_ball(seed):
    chance, lag = np.random.default_rng(seed), 0.136
    path, velocities = wander(chance)
    for age in (0.02, 0.1, 0.4, 0.8):
        body = Body("wand", tuple(path[50]), tuple(velocities[0]), age, 0.05)
        now, ahead = 50 + round(1000 * age), 50 + round(1000 * (age + lag))
        for drone in (chance.normal(0, 2, 3), 20 * (velocities[ahead] - velocities[0]), 5 * velocities[ahead]):
            (terms,) = (FOLLOWED, IN_A_ROOM)[seed % 2].barrier_terms(hovering(tuple(drone), body), lag)
            normal = np.array(terms.normal)
            assert normal @ normal == pytest.approx(1)
            assert terms.value <= normal @ (drone - path[ahead]) - 0.25 + 0.002 and terms.is_worst_case
            assert terms.rate <= -normal @ velocities[ahead] + 1e-9
        known = WAND.state(0, [body])
        assert math.dist(known.position, path[now]) <= known.growth + 0.002


def test_the_barrier_expects_the_full_acceleration_until_the_body_is_at_its_top_speed():
    def drift(speed):
        body = Body("wand", ZERO, (speed, 0, 0), 0.05, 0.05)
        return FOLLOWED.barrier_terms(hovering((1, 0, 0), body), 0.136)[0].drift

    assert drift(-1) == drift(0) == drift(0.5) == -2 and [drift(1), drift(3)] == pytest.approx([0, 0])


@pytest.mark.parametrize("way", [*np.eye(3), *-np.eye(3)], ids=str)
def test_a_body_drives_the_drone_along_a_near_wall_and_not_into_it(way):
    def head_on(drone, speed):
        body = Body("wand", tuple((drone - 1) * way), tuple(speed * way), 0.05, 0.05)
        (terms,) = IN_A_ROOM.barrier_terms(hovering(tuple(drone * way), body), 0.136)
        return way @ terms.normal

    assert head_on(1.2, 1) == pytest.approx(math.sqrt(0.5))
    assert [head_on(1.2, 0), head_on(-0.5, 1)] == pytest.approx([1, 1])


def test_it_grows_while_hidden_until_it_is_lost():
    def terms(age, lost=False, speed=0.0):
        return FOLLOWED.barrier_terms(hovering((3, 0, 0), Body("wand", ZERO, (speed, 0, 0), age, 0, lost)), 0.0)[0]

    assert [terms(age).value for age in (0, 0.5, 1)] == pytest.approx([2.7, 2.45, 1.95])
    assert (terms(1).rate, terms(1, True).rate, terms(1, True).value) == pytest.approx((-1, 0, 2.75))
    assert terms(0.5, speed=2).value == pytest.approx(1.65)  # faster than it was said to be


def test_only_a_near_body_that_comes_closer_lifts_the_speed_limit():
    def lifted(distance, speed, age=0.05):
        return FOLLOWED.escape_speed(hovering((distance, 0, 0), Body("wand", ZERO, (speed, 0, 0), age, 0.05)))

    assert lifted(1, 1) > 1.2 and lifted(1, 0, age=0.6) > 1.2
    assert lifted(1, 0) == lifted(1, -1) == lifted(4, 1) == 0


def verdict(drone, t, positions):
    jitter = np.random.default_rng(0).normal(0, 1e-5, (len(T[::10]), 3))  # a position that repeats counts as frozen
    track = Track("test", T[::10], drone + jitter)
    return judge(track, {"wand": WAND.as_measured(t, positions)}, VerifySettings(position_uncertainty=0.0))


@given(st.integers(0, 10**6))
def test_safe_is_never_said_if_the_body_touched_the_drone_while_hidden(seed):
    chance = np.random.default_rng(seed)
    path, _ = wander(chance)
    away, seen = chance.normal(size=3), np.unique(chance.integers(0, len(T), chance.integers(1, 60)))
    drone = path[(path @ away).argmax()] + 0.249 * away / np.linalg.norm(away)
    result = verdict(drone, T[seen], path[seen])
    assert result.verdict != "safe" and -2.3 < result.certified_clearance < -0.0009


def test_it_is_judged_where_it_was_measured():
    t = T[::10]
    line = np.column_stack([t - 1, np.zeros(len(t)), np.ones(len(t))])
    shown = np.abs(t - 1) > 0.7
    assert verdict((9, 9, 9), t, line).verdict == "safe"
    assert verdict((0, 0.3, 1), t, line).certified_clearance == pytest.approx(0.05, abs=0.001)
    assert verdict((0, 0.2, 1), t, line).verdict == "violated"
    assert verdict((0, 0.2, 1), t[shown], line[shown]).verdict == "inconclusive"  # it may have swerved
    assert verdict((0, 2, 1), t[shown], line[shown]).verdict == "safe"
    measured = WAND.as_measured(t[shown], line[shown])
    assert measured.hidden_for(0.9, 1.1) == pytest.approx(1.4, abs=0.03) and measured.hidden_for(0.1, 0.2) < 0.02
    assert measured.mesh(1.9, ((0, 0, 0), (2, 2, 2))).vertices.mean(axis=0) == pytest.approx((0.9, 0, 1))
    assert measured.displacement(1.9) == pytest.approx((1.9, 0, 0))


def test_a_body_that_was_never_measured_is_never_safe():
    assert verdict((0, 0, 1), np.empty(0), np.empty((0, 3))).verdict == "inconclusive"
    assert verdict((0, 0, 1), T, np.full((len(T), 3), np.nan)).verdict == "inconclusive"


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ('sphere[0].body="cf"', "already the body of the drone"),
        ('sphere[0].body=""', "`max_speed` needs a `body`"),
        ("sphere[0].max_speed=0", "`max_speed` must be from"),
        ("sphere[0].max_acceleration=-1", "`max_acceleration` must be from"),
        ("sphere=[" + '{center=[0,0,1], radius=0.1, body="a"},' * 2 + "]", r"already the body of sphere\[0\]"),
    ],
)
def test_a_bad_body_is_refused(override, message):
    with pytest.raises(InputError, match=message):
        load_scenario("wand", [override])


def test_limits_have_defaults_and_a_known_path_gives_its_own_acceleration():
    assert Sphere(ZERO, 0.1, body="wand").motion_limits == (1, 2)
    faster = with_overrides(load_scenario("moving-sphere"), ["sphere[0].path=[[1, 0, 0, 1], [2, 0, -1.2, 1]]"])
    assert faster.sphere[0].max_acceleration == pytest.approx(1.2 * 10 / math.sqrt(3))
