"""The verdict on made-up tracks: never safe if the path may have entered, and safe if a sound track is clear."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cfsafe.flight.analysis.verification.track import Origin, Track
from cfsafe.flight.analysis.verification.uncertainty import position_errors
from cfsafe.flight.analysis.verification.verdict import judge
from cfsafe.flight.geometry import Arena, Cylinder, Sphere
from cfsafe.flight.settings.verification import VerifySettings

T = np.arange(400) / 100
LINE = np.column_stack([T - 2, 0 * T + 0.7, 0 * T + 1])


def verdict(t, positions, shape=Sphere((0, 0, 1), 0.5), damage=""):  # noqa: B008
    return judge(Track("test", t, positions, damage), {"it": shape}, VerifySettings())


def wild_path(random):
    """Two seconds at the full acceleration that the verifier allows, at 1 kHz."""
    pushes = random.normal(size=(8, 3))
    acceleration = np.repeat(15 * pushes / np.linalg.norm(pushes, axis=1, keepdims=True), 250, axis=0)
    return np.arange(2000) / 1000, np.cumsum(np.cumsum(acceleration, axis=0) / 1000, axis=0) / 1000


def shapes_entered(point, random):
    """A sphere and a cylinder that the point is just inside."""
    radius = random.uniform(0.05, 1)
    away = random.normal(size=3)
    center = point + 0.999 * radius * away / np.linalg.norm(away)
    return Sphere(tuple(center), radius), Cylinder(tuple(center[:2]), radius)


@settings(max_examples=300)
@given(st.integers(0, 10**6))
def test_safe_is_never_said_of_a_path_that_enters(seed):
    random = np.random.default_rng(seed)
    t, path = wild_path(random)
    kept = np.unique([0, 1999, *random.integers(0, 2000, random.integers(3, 150))])
    measured = path[kept] + random.uniform(-0.0057, 0.0057, (len(kept), 3))
    for shape in shapes_entered(path[random.integers(2000)], random):
        result = verdict(t[kept], measured, shape)
        assert result.verdict != "safe"
        assert result.certified_clearance <= shape.clearance(t, path).min()


def gentle_path(random):
    """Eight seconds at the speeds of a real flight, at 1 kHz."""
    t = np.arange(8000) / 1000
    rates = random.uniform(0.3, 2.5, (2, 3))
    phases = random.uniform(0, 7, (2, 3))
    waves = np.sin(t[:, None, None] * rates + phases) * random.uniform(0.05, 0.4, (2, 3))
    return t, waves.sum(axis=1) + np.array([0, 0, 1.2])


@pytest.mark.parametrize("hiding", ["held", "zeros", "blank", "ended"])
@settings(max_examples=100)
@given(st.integers(0, 10**6))
def test_safe_is_never_said_when_the_entry_is_hidden(hiding, seed):
    random = np.random.default_rng(seed)
    t, path = random.choice([wild_path, gentle_path])(random)
    path = path + np.array([0.5, 0.5, 0])
    every = random.choice([4, 10, 20, 50])
    times = t[::every]
    measured = path[::every] + random.uniform(-1, 1, (len(t) // every, 3)) * random.choice([0, 3e-4])
    measured = measured.round(random.choice([3, 4, 6, 12]))
    first = random.integers(len(times) // 4, len(times) - 3)
    end = len(times) if hiding == "ended" or random.random() < 0.5 else random.integers(first + 2, len(times))
    measured[first:end] = {"held": measured[first - 1], "zeros": 0.0}.get(hiding, np.nan)
    track = Track("test", times, measured)
    if hiding == "ended":
        track = Track("test", times[:first], measured[:first]).spanning(0.0, times[-1])
    for shape in shapes_entered(path[random.integers(first * every, (end - 1) * every + 1)], random):
        assert judge(track, {"it": shape}, VerifySettings()).verdict != "safe"


def hop(rate, ease):
    """Stands for 3 s, moves a metre in 2 s, and stands for 10 s."""
    t = np.arange(15 * rate) / rate
    return t, np.outer(ease(np.clip((t - 3) / 2, 0, 1)), (0.9, 0.3, 0.3)) + np.array([-0.5, 0.8, 0.9])


EASES = {
    "minimum jerk": lambda s: s**3 * (10 - 15 * s + 6 * s * s),
    "cosine": lambda s: (1 - np.cos(np.pi * s)) / 2,
    "steady braking": lambda s: np.where(s < 0.5, 2 * s * s, 1 - 2 * (1 - s) ** 2),
    "exponential": lambda s: 1 - np.exp(-14 * s) * (1 + 14 * s),
    "none": lambda s: 0 * s,
}


@pytest.mark.parametrize("ease", EASES)
def test_a_drone_that_stands_still_passes(ease):
    random = np.random.default_rng(0)
    for rate, noise in product([10, 30, 100, 250, 500], [0, 2e-5, 1e-4, 2e-4, 3e-4, 5e-4, 1e-3]):
        t, path = hop(rate, EASES[ease])
        measured = (path + random.uniform(0, 1e-3, 3) + noise * random.normal(size=path.shape)).round(3)
        assert verdict(t, measured).verdict == "safe", (rate, noise)


@pytest.mark.parametrize("ease", ["minimum jerk", "cosine", "steady braking"])
def test_a_simulated_drone_may_stand_exactly_still(ease):
    assert [verdict(*hop(rate, EASES[ease])).verdict for rate in (10, 100)] == ["safe", "safe"]


def test_the_floor_may_stop_a_drone_dead_and_the_origin_may_be_its_pad():
    height = np.maximum(np.minimum(0.25 * np.maximum(T - 0.5, 0) ** 2, 1.2 - 0.4 * T), 0)
    result = verdict(T, np.outer(height, (0, 0, 1)).round(3), Sphere((1, 0, 0), 0.9))
    assert (result.verdict, result.samples) == ("safe", len(T))


@pytest.mark.parametrize(("noise", "amplitude", "digits"), [(5e-5, 0, 6), (0, 0.003, 3)], ids=["jitter", "sway"])
def test_a_pose_held_in_a_hover_is_missing(noise, amplitude, digits):
    sway = amplitude * np.sin(np.outer(T, (3, 4, 5)))
    for seed in range(30):
        hover = (np.array([0, 0.8, 1]) + sway + np.random.default_rng(seed).normal(0, noise, (len(T), 3))).round(digits)
        assert verdict(T, hover).verdict == "safe"
        hover[200 + seed :] = hover[199 + seed]
        assert verdict(T, hover).verdict == "inconclusive"


def test_a_pose_that_was_stale_from_the_start_is_missing():
    stale = np.where(T[:, None] < 3, (0, 2, 1), LINE)
    assert verdict(T, stale, Sphere((0, -2, 1), 0.5)).verdict == "inconclusive"
    assert verdict(T, np.tile((0.123456, 2.0, 1.0), (len(T), 1))).verdict == "inconclusive"


@pytest.mark.parametrize("held", [slice(0, 200), slice(200, None)], ids=["first", "last"])
def test_a_tracker_that_jitters_never_repeats_even_on_the_floor(held):
    for seed in range(10):
        resting = np.random.default_rng(seed).normal((0, 0.8, 0.03), 5e-5, (len(T), 3)).round(6)
        resting[held] = resting[199]
        assert verdict(T, resting).verdict == "inconclusive"


def test_a_logger_that_outruns_its_source_loses_nothing():
    result = verdict(T, LINE[np.arange(len(T)) // 3 * 3])
    assert (result.verdict, result.samples) == ("safe", len(T))


@pytest.mark.parametrize(
    ("origin", "sigma", "stated", "assumed"),
    [
        (Origin.MOCAP, None, None, 0.01),
        (Origin.LIGHTHOUSE, None, None, 0.04),
        (Origin.LIGHTHOUSE, 0.015, None, 0.07),
        (Origin.LIGHTHOUSE, 0.015, 0.005, 0.005),
    ],
)
def test_uncertainty_follows_the_source_unless_it_is_stated(origin, sigma, stated, assumed):
    track = Track("test", T, LINE, origin=origin, sigma=sigma and np.full(len(T), sigma))
    result = judge(track, {"it": Sphere((0, 0, 1), 0.5)}, VerifySettings(position_uncertainty=stated))
    assert result.assumptions.position_uncertainty == assumed
    assert result.certified_clearance == pytest.approx(0.2 - assumed, abs=5e-4)


def test_a_clear_pass():
    result = verdict(T, LINE)
    assert (result.verdict, result.min_h) == ("safe", pytest.approx(0.24))
    assert result.certified_clearance == pytest.approx(0.19, abs=5e-4)


@pytest.mark.parametrize(("first", "expected"), [(180, "inconclusive"), (10, "safe")])
@pytest.mark.parametrize("kind", ["no position", "jumps"])
def test_a_flaw_matters_only_near_an_obstacle(first, expected, kind):
    positions = LINE.copy()
    if kind == "jumps":
        positions[first + 20, 1] -= 0.5
    else:
        positions[first : first + 40] = np.nan
    result = verdict(T, positions)
    assert result.verdict == expected
    assert [kind in doubt.reason for doubt in result.barriers[0].doubts] == ([] if expected == "safe" else [True])


def test_missing_data_never_passes():
    unseen_end = np.where(T[:, None] > 1, np.nan, LINE)
    for result in (
        verdict(T, unseen_end),
        verdict(T[::-1], LINE),
        verdict(T[:1], LINE[:1]),
        verdict(T, LINE, damage="cut"),
    ):
        assert result.verdict == "inconclusive"


def test_a_violation_is_measured_even_in_a_damaged_file():
    (hit,) = verdict(T, LINE - (0, 0.4, 0), damage="cut").barriers[0].violations
    assert (hit.start, hit.duration, hit.depth) == pytest.approx((1.6, 0.8, 0.2), abs=0.021)


def test_walls_and_moving_spheres_are_judged():
    assert verdict(T, LINE, Arena((-3, -3, 0), (1.9, 3, 3))).verdict == "violated"
    assert verdict(T, LINE, Sphere((0, -3, 1), 0.2, path=((2, 0, 0.7, 1),))).verdict == "violated"


def test_an_onboard_estimate_whose_sigma_grows_may_be_as_far_off_as_in_real_dropouts():
    sigma = np.where(np.arange(len(T)) == 5, 0.02, 0.002)
    errors, why = position_errors(Track("test", T, LINE, origin=Origin.LIGHTHOUSE, sigma=sigma), None)
    assert errors[[4, 5]] == pytest.approx([0.044, 0.32])
    assert "had grown" in why
