import json
import os
import subprocess

import pytest

from cfsafe.api.passed_rehearsals import has_passed
from cfsafe.cli.app import COMMANDS
from cfsafe.flight.settings.loading import load_scenario
from tests.support import CFSAFE, fault, run_cfsafe, run_cfsafe_process, sets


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
    assert rehearse(tmp_path)[0].returncode == 2
    assert (tmp_path / "flight.mcap").read_bytes() == before


def test_without_the_filter_it_violates_and_a_summary_says_so(tmp_path, rehearsal_folder):
    done, result = rehearse(tmp_path, "filter.enabled=false")
    assert (done.returncode, result["verdict"]) == (1, "violated")
    summary = run_cfsafe("verify", rehearsal_folder, tmp_path)
    assert summary.returncode == 1
    assert [line.split()[0] for line in summary.stdout.splitlines()[1:]] == [
        "violated",
        "safe",
    ]
    assert run_cfsafe("verify", rehearsal_folder, tmp_path / "absent").returncode == 2


@pytest.mark.long
def test_a_waypoint_inside_an_obstacle_warns_and_exits_4(tmp_path):
    done, result = rehearse(tmp_path, "mission.waypoints=[[-1.5,0,1],[-0.2,0,1]]", "position.source=mocap")
    assert done.returncode == 4
    assert "waypoints[1] is inside sphere[0]" in done.stderr
    assert 0 < result["min_clearance"] < 0.1


def test_a_console_without_greek_letters(rehearsal_folder):
    assert (
        run_cfsafe_process("verify", rehearsal_folder, env=os.environ | {"PYTHONIOENCODING": "ascii"}).returncode == 0
    )


@pytest.mark.long
def test_a_short_log_is_told(tmp_path):
    done, _ = rehearse(tmp_path, fault("disk_full", at=3))
    assert done.returncode == 4
    assert "the log is short" in done.stderr


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example(name):
    assert f"Example: cfsafe {name}" in run_cfsafe(name, "--help").stdout


@pytest.mark.long
def test_the_window_opens(tmp_path, program):
    for arguments in (["rehearse", "--out", tmp_path], ["replay", tmp_path / "flight.mcap"]):
        done = subprocess.run([program("xvfb-run"), "-a", *CFSAFE, *arguments, "--gui", "--json"], capture_output=True)
        assert done.returncode == 0
        assert json.loads(done.stdout)
