import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flight.analysis.verification.track import Track
from flight.analysis.verification.verdict import judge
from flight.settings.verification import VerifySettings
from flight.shapes import Arena, Cylinder, Sphere

T = np.arange(400) / 100
LINE = np.column_stack([T - 2, 0 * T + 0.7, 0 * T + 1])


def verdict(t, positions, shape=Sphere((0, 0, 1), 0.5), damage=""):  # noqa: B008
    return judge(Track("test", t, positions, damage), {"it": shape}, VerifySettings())


@settings(max_examples=300)
@given(st.integers(0, 10**6))
def test_safe_is_never_said_of_a_path_that_enters(seed):
    random, t = np.random.default_rng(seed), np.arange(2000) / 1000
    pushes = random.normal(size=(8, 3))
    acceleration = np.repeat(15 * pushes / np.linalg.norm(pushes, axis=1, keepdims=True), 250, axis=0)
    path = np.cumsum(np.cumsum(acceleration, axis=0) / 1000, axis=0) / 1000
    kept = np.unique([0, 1999, *random.integers(0, 2000, random.integers(3, 150))])
    radius, away = random.uniform(0.05, 1), random.normal(size=3)
    center = path[random.integers(2000)] + 0.999 * radius * away / np.linalg.norm(away)
    measured = path[kept] + random.uniform(-0.0057, 0.0057, (len(kept), 3))
    for shape in (Sphere(tuple(center), radius), Cylinder(tuple(center[:2]), radius)):
        result = verdict(t[kept], measured, shape)
        assert result.verdict != "safe" and result.certified_clearance <= shape.clearance(t, path).min()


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
    assert [kind in doubt.reason for doubt in result.barriers[0].doubts] == [True] * (expected != "safe")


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
