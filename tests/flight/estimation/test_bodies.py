import math
import random

import pytest

from cfsafe.flight.estimation.bodies import BodyTracker
from cfsafe.flight.records import DroneStatus, Inputs, Requests, Sighting
from cfsafe.flight.settings.loading import load_scenario

CLOCK = 500.0  # at flight time 0
LATENCY, AHEAD = 0.01, 0.04


def follow(place, seconds):
    """`place(t)` is where mocap sees the wand, or None. Returns the tracker, each tick's bodies, and the events."""
    tracker, sightings, bodies, events = BodyTracker(load_scenario("wand")), {}, [], []
    for tick in range(round(100 * seconds)):
        t = tick / 100
        if position := place(t - LATENCY):
            sightings = {"wand": Sighting(CLOCK + t - LATENCY, position)}
        inputs = Inputs(t, CLOCK + t, None, DroneStatus(0, True, 0, 4), Requests(), False, "", 1, sightings)
        bodies.append(tracker.update(inputs, t + AHEAD, events))
    return tracker, bodies, [event.name for event in events]


def test_the_true_velocity_is_within_what_the_estimate_admits():
    noise = random.Random(0).gauss
    tracker, bodies, events = follow(lambda t: (noise(math.sin(2 * t) / 2, 0.0005), 0, 1), 5)  # 1 m/s, 2 m/s²
    for tick, (body,) in enumerate(bodies):
        seen = tick / 100 - LATENCY
        assert abs(body.velocity[0] - math.cos(2 * seen)) < 2 * body.velocity_lag + 0.03
        assert body.position[0] == pytest.approx(math.sin(2 * seen) / 2, abs=0.01)
        assert body.age == pytest.approx(LATENCY + AHEAD)
    assert body.velocity_lag <= 0.05 and not (events or tracker.warnings or tracker.lost)
    assert tracker.followed["sphere[0]"].clearance_at(0, body.position) == pytest.approx(-0.25)


@pytest.mark.parametrize("unseen", [None, (math.nan, 0, 1), (1e300, 0, 1)])
def test_a_hidden_body_ages_until_it_is_lost(unseen):
    tracker, bodies, events = follow(lambda t: (1, 0, 1) if t < 1 else unseen, 3)
    (soon,), (late,) = bodies[150], bodies[-1]
    assert soon.age == pytest.approx(0.55, abs=0.011) and not soon.lost and soon.position == (1, 0, 1)
    assert late.age == pytest.approx(1 + AHEAD) and late.lost
    assert tracker.lost == "wand" and events == ["body_hidden"]


def test_a_body_that_comes_back_elsewhere_is_believed_at_once():
    tracker, bodies, events = follow(lambda t: None if 1 <= t < 1.595 else (0.35 * (t > 1), 0, 1), 2)
    (back,) = bodies[161]
    assert back.position[0] == pytest.approx(0.35) and back.velocity_lag > 0.25
    assert events == ["body_hidden", "body_seen"] and not tracker.lost


def test_one_wild_sighting_is_ignored_and_a_lasting_jump_is_followed():
    _, bodies, events = follow(lambda t: (2 * (0.995 < t < 1.005), 0, 1), 2)
    assert {body.position for (body,) in bodies} == {(0, 0, 1)} and not events
    tracker, bodies, events = follow(lambda t: (2 * (t > 0.995), 0, 1), 2)
    assert bodies[103][0].position == (2, 0, 1) and events == ["body_jump"] and not tracker.warnings


def test_a_body_that_breaks_its_limit_is_followed_and_reported():
    tracker, bodies, events = follow(lambda t: (3 * max(t - 1, 0), 0, 1), 2)
    assert bodies[-1][0].velocity[0] == pytest.approx(3) and events == ["body_too_fast"]
    assert tracker.warnings == ["body `wand` reached 3.0 m/s, but its max_speed is 1 m/s"]


def test_a_body_that_was_never_seen_is_lost_before_take_off_and_has_no_place():
    tracker, bodies, _ = follow(lambda t: None, 0.4)
    assert tracker.lost == "wand" and not any(bodies) and not tracker.followed
