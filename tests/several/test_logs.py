"""Verifying, replaying and reporting several drones."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cfsafe
from cfsafe.api.criteria import Criteria
from cfsafe.api.verification import examine
from cfsafe.firmware_bridge.importers import Choice
from cfsafe.flight.geometry import Separation
from cfsafe.flight.log import FlightLogWriter, read_flight_log
from cfsafe.reports.differences import differences
from tests.several.scenes import HEAD_ON, drones
from tests.support import ROOT, run_cfsafe

SAMPLE = ROOT / "tests" / "released" / "flight-3-drones.mcap"
POINTS = st.tuples(*[st.floats(-2, 2)] * 3)


def true_distances(separation, points):
    """Distances to the ellipsoid, by a fine search of its surface. They are negative inside."""
    a = separation.sideways
    b = separation.vertical
    angles = np.linspace(0, np.pi / 2, 4000)
    across = np.hypot(points[:, :1], points[:, 1:2])
    up = np.abs(points[:, 2:])
    sizes = np.hypot(across - a * np.cos(angles), up - b * np.sin(angles)).min(axis=1)
    return sizes * np.sign(np.hypot(across / a, up / b)[:, 0] - 1)


@given(POINTS, POINTS, st.floats(0.1, 1), st.floats(0.1, 2))
def test_distances_are_true_and_no_bound_along_a_line_exceeds_them(start, end, sideways, vertical):
    separation = Separation(sideways, vertical)
    line = np.linspace(start, end, 101)
    true = true_distances(separation, line)
    assert separation.clearance(line) == pytest.approx(true, abs=2e-3)
    assert separation.clearance_at(start) < true[0] + 1e-3
    assert separation.line_clearance(line[:1], line[-1:] - line[:1])[0] < true.min() + 1e-3


@pytest.mark.long
def test_the_json_has_each_drone_and_the_log_agrees_with_the_truth(swapped):
    folder, result = swapped
    assert list(result["drones"]) == [f"cf{number}" for number in range(1, 7)]
    assert all(drone["completed"] for drone in result["drones"].values())
    assert all(drone["verdict"] == drone["log_verdict"] == "safe" for drone in result["drones"].values())
    logged = cfsafe.verify(folder)
    assert 0 < logged.certified_separation < result["min_separation"] == pytest.approx(logged.min_separation, abs=0.03)
    assert sum("drone" in barrier.name for barrier in logged.barriers) == 15


def test_two_verdicts_on_one_flight_differ_in_no_setting_whichever_drone_came_nearest():
    flight = examine(SAMPLE, Criteria(), Choice())
    assert differences([replace(flight, own=drone.own) for drone in flight.drones.values()]) == {}


def test_the_report_gives_once_what_all_the_drones_share(tmp_path):
    page = cfsafe.report(SAMPLE, tmp_path).read_text("utf-8")
    assert page.count("firmware</td>") == 1
    assert "<td>firmware</td>" in page


def test_a_wider_ellipsoid_is_violated_by_the_same_flight():
    done = run_cfsafe("verify", SAMPLE, "--separation", "1,2")
    assert done.returncode == 1
    assert ": drone " in done.stdout
    assert "Least separation: -" in done.stdout


def test_replay_is_exact_and_a_change_names_the_drone(tmp_path):
    flight = cfsafe.rehearse("swap", folder=tmp_path, overrides={"drone": drones(HEAD_ON), "position.source": "mocap"})
    assert cfsafe.replay(flight).differing_ticks == 0
    changed = cfsafe.replay(flight, {"separation.sideways": 0.5})
    assert {"a mission", "b mission"} <= {stretch.phase for stretch in changed.differences}
    assert changed.drones["a"].differing_ticks
    assert cfsafe.verify(tmp_path / "truth-b.csv").drones.keys() == {"a", "b"}


def rewritten(path, keeps):
    log = read_flight_log(SAMPLE)
    with FlightLogWriter(path, log.scenario, log.info, realtime=False) as writer:
        for ticks in log.rounds():
            for name, tick in zip("ab", ticks, strict=True):
                if keeps(name, tick.inputs.t):
                    writer.record(tick, name)
        writer.finish(log.outcome, dict.fromkeys("ab", log.outcome))
    return path


def test_a_drone_that_is_missing_from_the_log_is_never_passed(tmp_path):
    gap = cfsafe.verify(rewritten(tmp_path / "gap.mcap", lambda name, t: name == "a" or not 4 < t < 5.5))
    assert gap.verdict == gap.drones["a"].verdict == "inconclusive"
    with pytest.raises(cfsafe.InputError, match="no position of `b`"):
        cfsafe.verify(rewritten(tmp_path / "none.mcap", lambda name, t: name == "a"))


def passing(path, aside, rate=100, layout="long", above=0.0):
    """Two drones of another tool's log pass each other at 4 m/s, half way between two samples."""
    t = np.arange(0, 2, 1 / rate)
    x = 2 * (t - 1 + 0.5 / rate)
    wobble = 1e-3 * np.sin(7 * t)
    paths = {"cf1": np.c_[x, wobble, 1 + wobble], "cf2": np.c_[-x, aside + wobble, 1 + above - wobble]}
    if layout == "long":
        rows = [f"{at},{name},{x},{y},{z}" for i, at in enumerate(t) for name in paths for x, y, z in [paths[name][i]]]
        path.write_text("\n".join(["time,drone,x,y,z", *rows]))
    else:
        header = ",".join(["time", *(layout.format(name, axis) for name in paths for axis in "xyz")])
        np.savetxt(path, np.c_[t, *paths.values()], delimiter=",", header=header, comments="")
    return path


@pytest.mark.parametrize("layout", ["long", "{}_{}", "{}.{}"])
@pytest.mark.parametrize(
    ("aside", "above", "rate", "verdict"),
    [(0.4, 0, 100, "safe"), (0.2, 0, 100, "violated"), (0, 0.6, 100, "violated"), (0.05, 0, 5, "inconclusive")],
)
def test_another_tools_bodies_are_judged_between_samples(tmp_path, layout, aside, above, rate, verdict):
    found = cfsafe.verify(passing(tmp_path / "two.csv", aside, rate, layout, above), separation=(0.25, 0.75))
    assert (found.verdict, list(found.drones)) == (verdict, ["cf1", "cf2"])
    assert verdict != "safe" or (found.min_separation, found.certified_separation) == pytest.approx(
        (0.15, 0.13), abs=0.005
    )


def test_a_scenario_names_the_bodies_and_a_missing_one_is_an_error(tmp_path):
    log = passing(tmp_path / "two.csv", 0.2)
    two = [drone | {"body": body} for drone, body in zip(drones(HEAD_ON), ("cf2", "cf1"), strict=True)]
    assert cfsafe.verify(log, cfsafe.load_scenario("swap", {"drone": two})).drones["a"].verdict == "violated"
    done = run_cfsafe("verify", log, "--scenario", "swap")
    assert done.returncode == 2
    assert "holds no `cf3`" in done.stderr
    done = run_cfsafe("verify", log, "--separation", "0.25,0.75", "--body", "cf1")
    assert done.returncode == 2
    assert "at least two bodies" in done.stderr


@pytest.mark.long
def test_the_report_shows_every_drone_and_the_least_separation(swapped, new_tab, tmp_path):
    flags = "--out", tmp_path, "--figure", tmp_path / "all.png", "--csv", tmp_path / "table.csv", "--json"
    assert json.loads(run_cfsafe("report", swapped[0], *flags).stdout)["verdict"] == "safe"
    assert len(list(tmp_path.glob("table-cf?.csv"))) == 6
    assert (tmp_path / "all.png").exists()
    page = new_tab(1100, 800)
    errors = []
    page.on("pageerror", lambda error: errors.append(error))
    page.goto((tmp_path / "report.html").as_uri())
    legend = page.locator("h2:text('Least separation') ~ div").first.locator(".legendtext")
    assert sorted(legend.all_text_contents()) == sorted(swapped[1]["drones"])
    assert not errors
