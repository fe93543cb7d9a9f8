"""One marker among reflections."""

import math
import random

import pytest

from cfsafe.firmware_bridge.position.marker import SEARCH_FRAMES, MarkerTracker
from tests.support import fault, fly

MARKER = 'position={source="mocap", tracking="marker"}'


def flying(t):
    """At rest for 0.3 s, then on a curve at up to 2 m/s and 4 m/s²."""
    angle = 2.0 * max(t - 0.3, 0.0)
    return 1.0 - math.cos(angle), 0.3 * (1.0 - math.cos(angle / 2)), 0.5


def hovering(t):
    return 0.0, 0.0, 0.5


def follow(path, strays=lambda t: [], hidden=(0.0, 0.0), rate=100, seed=0):
    """The times at which the drone was missed although in view, and those at which a stray was taken for it."""
    rng = random.Random(seed)
    tracker = MarkerTracker((0.05, 0.0, 0.5))
    missed = []
    stolen = []
    for frame in range(3 * rate):
        t = frame / rate
        ours, *others = [tuple(rng.gauss(x, 0.0003) for x in point) for point in (path(t), *strays(t))]
        is_visible = not hidden[0] <= t < hidden[1]
        taken = tracker.follow(t, [*others, ours] if is_visible else others)
        if taken in others:
            stolen.append(t)
        elif taken is None and is_visible and frame >= SEARCH_FRAMES:
            missed.append(t)
    return missed, stolen


def beside(point, offset):
    return point[0], point[1] + offset, point[2]


@pytest.mark.parametrize("rate", [100, 360])
@pytest.mark.parametrize("path", [flying, hovering])
def test_the_marker_nearest_the_start_is_followed_past_reflections(path, rate):
    def strays(t):
        flicker = [(0.05, 0.0, 0.5)] if round(t * rate) % 3 == 0 else []  # nearer to the start than the drone
        return [(0.3, 0.1, 0.5), beside(path(1.2), 0.015) if t > 0.5 else (5, 5, 5), *flicker]

    assert follow(path, strays, rate=rate) == ([], [])


@pytest.mark.parametrize("path", [flying, hovering])
@pytest.mark.parametrize("appears", [0.5, 1.0, 1.2])
@pytest.mark.parametrize("offset", [0.04, 0.1, 0.3])
def test_a_fixed_reflection_does_not_take_the_place_of_a_hidden_marker(path, appears, offset):
    missed, stolen = follow(path, lambda t: [beside(path(1.0), -offset)] if t >= appears else [], hidden=(1.0, 1.4))
    assert not stolen
    assert len(missed) <= 2


def test_a_reflection_on_the_very_path_is_known_from_before():
    assert follow(flying, lambda t: [flying(1.1)], hidden=(1.0, 1.3))[1] == []


def test_a_mirror_image_that_moves_along_is_never_taken():
    assert follow(flying, lambda t: [beside(flying(t), 0.06)] if t > 0.5 else [], hidden=(1.0, 1.4))[1] == []


def test_waiting_does_not_make_a_distant_mover_the_drone():
    assert follow(hovering, lambda t: [(0.7 + t / 10, 0.0, 0.5)] if t > 1.1 else [], hidden=(1.0, 3.0))[1] == []


def test_of_two_movers_after_an_occlusion_neither_is_guessed():
    def drifting(t):
        return beside(hovering(t), 0.5 * max(t - 1.0, 0.0))

    missed, stolen = follow(
        drifting, lambda t: [beside(drifting(t), -0.15)] if 1.4 <= t < 1.5 else [], hidden=(1.0, 1.4)
    )
    assert not stolen
    assert max(missed) < 1.52


@pytest.mark.parametrize("yaw", [0, 70, -120, 180])
def test_a_flight_completes_from_any_heading(yaw):
    flight, _ = fly(MARKER, f"twin.yaw_deg={yaw}", fault("mocap_reflection", at=1.0, value=0.05))
    assert flight.outcome.completed
    assert flight.min_clearance > 0
    assert flight.touchdown_speed < 1.0


def test_a_marker_that_is_hidden_as_a_reflection_appears_is_a_lost_position():
    both = 'fault=[{kind="position_lost", at=5}, {kind="mocap_reflection", at=5.1, value=-0.2}]'
    flight, ticks = fly(MARKER, both)
    assert flight.outcome.end_reason == "position_lost"
    assert ticks[-1].inputs.pose.stamp < ticks[0].inputs.clock + 5.5
