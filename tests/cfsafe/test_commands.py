import json
import os
import shutil
import subprocess

import pytest

from cfsafe.cli import COMMANDS
from cfsafe.rehearsals import has_passed
from flight.settings.loading import load_scenario
from tests.support import CFSAFE, fault, run_cfsafe, sets


def rehearse(folder, *overrides):
    done = run_cfsafe("rehearse", "--json", "--out", folder, *sets(overrides))
    return done, json.loads(done.stdout)


def test_a_rehearsal_is_reported_remembered_and_never_overwritten(tmp_path):
    done, result = rehearse(tmp_path, "mission.speed=1.4")
    assert (done.returncode, result["verdict"], result["completed"], result["log_verdict"]) == (
        0,
        "safe",
        True,
        "safe",
    )
    assert result["min_h"] == pytest.approx((result["min_clearance"] + 0.5) ** 2 - 0.25)
    assert (tmp_path / "truth.csv").read_text().startswith("t,x,y,z")
    assert has_passed(load_scenario("sphere", ["mission.speed=1.4"]))
    assert not has_passed(load_scenario("sphere", ["mission.speed=1.4", "vehicle.mass=0.03"]))
    before = (tmp_path / "flight.mcap").read_bytes()
    assert rehearse(tmp_path)[0].returncode == 2 and (tmp_path / "flight.mcap").read_bytes() == before


def test_without_the_filter_it_violates_and_a_summary_says_so(tmp_path, rehearsal_folder):
    done, result = rehearse(tmp_path, "filter.enabled=false")
    assert (done.returncode, result["verdict"]) == (1, "violated")
    summary = run_cfsafe("verify", rehearsal_folder, tmp_path)
    assert summary.returncode == 1 and [line.split()[0] for line in summary.stdout.splitlines()[1:]] == [
        "safe",
        "violated",
    ]
    assert run_cfsafe("verify", rehearsal_folder, tmp_path / "absent").returncode == 2


def test_a_waypoint_inside_an_obstacle_warns_and_exits_4(tmp_path):
    done, result = rehearse(tmp_path, "mission.waypoints=[[-1.5,0,1],[-0.2,0,1]]")
    assert done.returncode == 4 and "waypoints[1] is inside sphere[0]" in done.stderr
    assert 0 < result["min_clearance"] < 0.1


def test_a_console_without_greek_letters(rehearsal_folder):
    assert run_cfsafe("verify", rehearsal_folder, env=os.environ | {"PYTHONIOENCODING": "ascii"}).returncode == 0


def test_a_short_log_is_told(tmp_path):
    done, _ = rehearse(tmp_path, fault("disk_full", at=3))
    assert done.returncode == 4 and "the log is short" in done.stderr


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example(name):
    assert f"Example: cfsafe {name}" in run_cfsafe(name, "--help").stdout


@pytest.mark.long
def test_the_window_opens(tmp_path, program):
    for arguments in (["rehearse", "--out", tmp_path], ["replay", tmp_path / "flight.mcap"]):
        done = subprocess.run([program("xvfb-run"), "-a", *CFSAFE, *arguments, "--gui", "--json"], capture_output=True)
        assert done.returncode == 0 and json.loads(done.stdout)


def test_the_report_works_offline_and_keeps_text_as_text(tmp_path, rehearsal_folder, program):
    from playwright.sync_api import sync_playwright

    hostile = shutil.copy(rehearsal_folder / "truth.csv", tmp_path / "<img src=x onerror=alert(1)>.csv")
    exports = ["--figure", tmp_path / "figure.pdf", "--csv", tmp_path / "export.csv"]
    run_cfsafe("report", rehearsal_folder, hostile, "--scenario", "sphere", "--out", tmp_path, *exports)
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")
    assert run_cfsafe("verify", tmp_path / "export.csv", "--sphere=0,0,1,0.5").returncode == 0
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=["--enable-unsafe-swiftshader"])
        page, requests, errors = browser.new_page(viewport={"width": 1100, "height": 1100}), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto((tmp_path / "report.html").as_uri(), timeout=120_000)
        assert page.inner_text("h1").startswith("SAFE") and hostile.name in page.inner_text("body")
        assert page.locator(".js-plotly-plot").count() == 5 and page.locator("img").count() == 0
        camera = "JSON.stringify(document.querySelector('.js-plotly-plot')._fullLayout.scene._scene.getCamera())"
        before, box = page.evaluate(camera), page.locator(".js-plotly-plot").first.bounding_box()
        page.mouse.move(box["x"] + 400, box["y"] + 250)
        page.mouse.down()
        page.mouse.move(box["x"] + 600, box["y"] + 280, steps=4)
        page.mouse.up()
        page.wait_for_function(f"before => {camera} !== before", arg=before)
    assert not errors and [url for url in requests if not url.startswith(("file:", "data:", "blob:"))] == []


def test_thinning_keeps_every_dip():
    import numpy as np

    from cfsafe.report.series import extremes

    values, dips = np.ones(360_000), np.arange(7, 360_000, 9973)
    values[dips] = -np.arange(len(dips))
    assert set(dips) <= set(extremes(values)) and len(extremes(values)) <= 5000
