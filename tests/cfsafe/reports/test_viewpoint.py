"""The view in which the clearance can be seen, and the pictures drawn from it."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.path import Path as Polygon
from PIL import Image, ImageSequence

from cfsafe.api.examined import VerifiedFlight
from cfsafe.flight.analysis.verification.track import Track
from cfsafe.flight.analysis.verification.verdict import judge
from cfsafe.flight.geometry import Arena, Box, Capsule, Cylinder, Sphere
from cfsafe.flight.geometry.primitives import line_distances
from cfsafe.flight.settings.verification import VerifySettings
from cfsafe.reports.animation import write_animation
from cfsafe.reports.export import write_figure
from cfsafe.reports.flight_page import write_flight_page
from cfsafe.reports.resampling import resample
from cfsafe.reports.series import barrier_curves, extremes, thinned_path
from cfsafe.reports.viewpoint import Viewpoint

T = np.linspace(0, 4, 401)
SHAPES = {
    "sphere": Sphere((0, 0, 1), 0.35, 0.15),
    "moving": Sphere((0, 0.3, 1), 0.35, 0.15, path=((4, 0, -0.3, 1),)),
    "cylinder": Cylinder((0, 0), 0.3, 0.1),
    "box": Box((0, 0, 1), (0.5, 0.8, 0.4), 25, 0.1),
    "capsule": Capsule((-0.2, -0.3, 0.8), (0.2, 0.3, 1.2), 0.1, 0.1),
}


def examined(positions, t=T, **barriers):
    """A made-up path, verified against the barriers."""
    track = Track("a made-up path", t, positions)
    return VerifiedFlight(Path("made-up.csv"), judge(track, barriers, VerifySettings()), track, barriers)


def passing(shape, seed, gap):
    """A straight pass in a random direction, moved outwards until its least clearance is the gap."""
    along, outward, _ = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0].T
    lines = [(0, 0, 1) + np.outer(T - 2, along) + offset * outward for offset in np.arange(0, 2, 0.005)]
    return next(line for line in lines if shape.clearance(T, line).min() > gap)


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("seed", range(4))
def test_the_gap_is_seen_at_its_true_size(name, seed):
    flight = examined(passing(SHAPES[name], seed, 0.04), obstacle=SHAPES[name])
    view = Viewpoint([flight])
    outline = view.outline(view.obstacles[0].margin.vertices)
    seen = line_distances(outline[:-1] - view.project(view.position), np.diff(outline, axis=0)).min()
    assert view.clearance == pytest.approx(flight.verification.min_clearance)
    assert seen == pytest.approx(view.clearance, abs=0.008)
    assert np.linalg.det(view.axes) == pytest.approx(1)  # neither stretched nor mirrored
    relative = flight.track.positions - view.obstacles[0].shifts(T)
    assert not Polygon(outline).contains_points(view.project(relative)).any()
    assert not view.crossed


def test_a_rehearsal_does_not_seem_to_cut_its_sphere(default_flight):
    view = Viewpoint([default_flight])
    assert (
        not Polygon(view.outline(view.obstacles[0].margin.vertices))
        .contains_points(view.project(default_flight.track.positions))
        .any()
    )


def test_a_violation_is_seen_as_one_and_an_obstacle_behind_the_path_is_not():
    path = np.column_stack([T - 2, np.zeros(len(T)), np.full(len(T), 1.4)])
    behind = Cylinder((1.2, 1.0), 0.2)
    view = Viewpoint([examined(path, hit=SHAPES["sphere"], behind=behind)])
    assert Polygon(view.outline(view.obstacles[0].margin.vertices)).contains_point(view.project(view.position))
    assert view.caption() == "10.0 cm into hit"
    assert view.faint == {"behind"}


def test_an_obstacle_that_was_hit_is_never_drawn_faint():
    path = np.column_stack([T - 2, np.zeros(len(T)), np.full(len(T), 1.4)])
    view = Viewpoint([examined(path, deepest=SHAPES["sphere"], grazed=Cylinder((1.2, 0.19), 0.2))])
    assert view.crossed == {"grazed"}
    assert view.faint == set()


def test_playback_shows_no_drone_where_none_was_measured():
    path = np.column_stack([T - 2, np.ones(len(T)), np.ones(len(T))])
    kept = (T < 1) | (T > 3)
    resampled = resample(examined(path[kept], T[kept], ball=SHAPES["sphere"]), np.array([0.5, 2.0]))
    assert resampled.positions[0] == pytest.approx((-1.5, 1, 1))
    assert resampled.clearances[0] == pytest.approx(3.25**0.5 - 0.5)
    assert np.isnan(resampled.positions[1]).all()
    assert np.isnan(resampled.clearances[1])


def test_of_many_barriers_the_nearest_have_their_own_curves_and_none_is_dropped():
    balls = {f"ball{i}": Sphere((0, 3 - 0.2 * i, 0), 0.1) for i in range(12)}
    curves = barrier_curves(examined(np.outer(T - 2, (1, 0, 0)), **balls))
    assert list(curves) == [*(f"ball{i}" for i in range(11, 5, -1)), "nearest of the other 6"]
    assert [values.min() for values in curves.values()] == pytest.approx(0.7 + 0.2 * np.arange(7))


def test_thinning_keeps_every_dip():
    values = np.ones(360_000)
    dips = np.arange(7, 360_000, 9973)
    values[dips] = -np.arange(len(dips))
    assert set(dips) <= set(extremes(values))
    assert len(extremes(values)) <= 5000


@pytest.mark.parametrize(("seconds", "is_dotted"), [(200, False), (3600, True)])
def test_a_path_that_is_thinned_too_far_for_lines_is_dotted(seconds, is_dotted):
    t = np.arange(0, seconds, 0.02)
    laps = np.column_stack([0.6 * np.cos(t), 0.6 * np.sin(t), 1 + 0.1 * np.sin(0.3 * t)])
    assert thinned_path(examined(laps, t, ball=SHAPES["sphere"])).is_dotted == is_dotted


@pytest.mark.long
def test_the_animation_is_small_moves_and_stands_at_the_closest_approach(default_flight, tmp_path):
    write_animation(tmp_path / "flight.gif", [default_flight])
    assert (tmp_path / "flight.gif").stat().st_size < 1e6
    with Image.open(tmp_path / "flight.gif") as gif:
        frames = [
            (frame.info["duration"], np.array(frame.convert("RGB"), int)) for frame in ImageSequence.Iterator(gif)
        ]
    assert 40 < len(frames) < 250
    assert sum(duration > 1000 for duration, _ in frames[1:-1]) == 1
    # Between the legend and the plot, the front rotors are the only green, and the goal is the only gold.
    red, green, blue = np.moveaxis([frames[0][1][70:420], frames[-1][1][70:420]], 3, 0)
    goal = np.nonzero((red[0] > 200) & (green[0] > 140) & (blue[0] < 70))[1].mean()
    first, last = (np.nonzero(is_green)[1].mean() for is_green in (green > red + 80) & (green > blue + 40))
    assert abs(last - first) > 250
    assert abs(last - goal) < 50


STILL = np.ones((len(T), 3))
HOLED = np.where((T > 1)[:, None] & (T < 2)[:, None], [np.nan, 1e30, np.inf], np.outer(T, (0.2, 0, 0.1)))


@pytest.mark.parametrize(
    ("t", "positions", "barriers"),
    [
        (T[:1], np.array([[0.0, 0, 1]]), {"at its centre": SHAPES["sphere"]}),
        (T[:30], STILL[:30], {"arena": Arena((-2, -2, 0), (2, 2, 2))}),
        (np.where(T == 3, np.nan, T)[::-8], HOLED[::-8], {"moving": SHAPES["moving"]}),
    ],
    ids=["one sample", "standing in an empty room", "holes, garbage and backward time"],
)
@pytest.mark.long
def test_odd_tracks_are_drawn(t, positions, barriers, tmp_path):
    flights = [examined(positions, t, **barriers)]
    for write, name in ((write_flight_page, "a.html"), (write_figure, "a.svg"), (write_animation, "a.gif")):
        write(tmp_path / name, flights)
    assert Viewpoint(flights).caption() in (tmp_path / "a.html").read_text("utf-8")
    assert np.abs(Viewpoint(flights).limits([positions])).max() < 3
