"""Files as labs have them, each with the result that its `cases.json` asks for."""

import json
import re
import sys
from operator import attrgetter

import pytest

from cfsafe.cli import main
from cfsafe.flight.planning.trajectory import Trajectory
from cfsafe.flight.settings.loading import load_scenario, load_vehicle

NAMED = {
    "usd_before_2021": "export it as CSV",
    "mocap.npy": "export it as CSV",
    "flight.mat": "export it as CSV",
    "marker.c3d": "export it as CSV",
    "gym_folder": "gym-pybullet-drones",
}


@pytest.fixture
def run(reference_data, monkeypatch, capsys):
    """The command line, in this process. Gives the exit code and all that was printed."""
    monkeypatch.chdir(reference_data / "users-files")

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["cfsafe", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = capsys.readouterr()
        text = (printed.out or printed.err) if "--json" in arguments else printed.err + printed.out
        return stop.value.code or 0, text

    return run


def test_every_log_gives_its_result(reference_data, run):
    cases = json.loads((reference_data / "users-files" / "cases.json").read_text())
    cases = [case for case in cases if case["args"][0] != "rehearse"]
    assert len(cases) >= 27
    for case in cases:
        code, printed = run(*case["args"], "--json")
        result = json.loads(printed)
        assert code == case["exit"], (case["file"], printed)
        if case["distance"] is not None:
            assert result["barriers"][0]["min_clearance"] + 0.3 == pytest.approx(case["distance"], abs=1e-6), case
        if "0.40 s long" in case["right"]:
            times = result["duration"], result["barriers"][0]["min_clearance_time"]
            assert times == pytest.approx((0.4, 0.2), abs=1e-5), case
        if case["file"] in NAMED:
            assert NAMED[case["file"]] in result["error"]
            assert "CSV" in result["error"]
        assert "UTF-8" not in printed


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ("bag_poses_stop --track /poses --sphere=1.5,0,1,0.3", 3, ["no position for 1.45 s", "--track /cf1/pose"]),
        ("bag_poses_stop --track /cf1/pose --sphere=1.5,0,1,0.3", 1, ["VIOLATED"]),
        ("bag_poses_stop --track /poses --sphere=1.5,0,1,0.3 --to 1.5", 0, ["to 1.50 s only"]),
        ("motive_held_pose.csv --up-axis y --sphere=0,0,1,0.3", 3, ["from 0.10 to 0.59 s: no position"]),
        ("natnet_held_pose.csv --sphere=1.5,0,1,0.3", 3, ["from 1.50 to 2.95 s: no position"]),
        ("natnet_held_pose.csv --sphere=1.5,0,1,0.3 --from 1 --to 2.5", 3, ["from 1.50 to 2.50 s: no position"]),
        ("natnet_held_pose.csv --sphere=1.5,0,1,0.3 --from 2", 2, ["no position lies between"]),
        ("estimator_reset.csv --sphere=-3,-3,1,0.3", 3, ["reset", "--from 1.000"]),
        ("two_drones.csv --sphere=0,0,1,0.3", 2, ["--body from: 1, 3"]),
        ("two_drones.csv --sphere=0,0,1,0.3 --body 3", 0, ["of 3"]),
        ("two_drones.csv --sphere=0,0,1,0.3 --body 2", 2, ["holds no `2`"]),
        ("tum_no_header.txt --sphere=0,0,1,0.3", 0, ["20.0 cm"]),
        ("euroc.csv --sphere=0,0,1,0.3", 0, ["in 0.4 s"]),
        ("euroc.csv --box=0,0,1,0.2,0.8,1", 0, ["box[0]", "10.0 cm"]),
        ("euroc.csv --box=0,0,1,1.2,0.2,1,90 --capsule=0,0,0,0,0,2,0.3", 1, ["box[0] violated", "capsule[0]    safe"]),
        ("euroc.csv --sphere=0,0,1,0.3 --body cf1", 2, ["names no bodies"]),
        ("qualisys_6d.tsv --sphere=0,0,1,0.3 --body cf2", 0, ["120.0 cm"]),
        ("vicon_nexus.csv --sphere=0,0,1,0.3 --columns Frame,X,Y,Z --body cf2", 0, ["120.0 cm"]),
        ("vicon_tracker.csv --sphere=0,0,1,0.3 --time-units s", 2, ["counts frames"]),
        ("ros1_pose.bag --sphere=0,0,1,0.3 --columns t,x,y,z", 2, ["--columns cannot apply"]),
        ("ros1_pose.bag euroc.csv --sphere=0,0,1,0.3 --time-units ns", 0, ["euroc.csv"]),
    ],
)
def test_what_is_said(run, arguments, code, words):
    exit_code, printed = run("verify", *arguments.split())
    assert exit_code == code, printed
    assert all(word in printed for word in words), printed


def nominal_from(reference_data, name):
    return load_scenario("trajectory", [f"nominal.file='{reference_data / 'users-files' / name}'"]).nominal


@pytest.mark.parametrize("name", ["trajectory_p_x.csv", "trajectory_timestamp.csv"])
def test_trajectories_take_the_names_that_logs_have(reference_data, name):
    points = nominal_from(reference_data, name).points
    assert (len(points), points[-1]) == (25, (6.0, 1.5, 0.0, 1.0))


def test_polynomials_are_flown_from_the_last_waypoint(reference_data):
    trajectory = Trajectory(nominal_from(reference_data, "poly_trajectory.csv"))
    assert trajectory.duration == 6.0
    for t, place in ((1.5, (-1.0, 0.25, 1.0)), (3.0, (-0.5, 0.5, 1.0)), (6.0, (0.5, 0.0, 1.0))):
        assert trajectory.at(t).position == pytest.approx(place, abs=2e-3)


@pytest.mark.long
def test_every_later_file_gives_its_result(reference_data, run, monkeypatch, tmp_path):
    folder = reference_data / "more-users-files"
    monkeypatch.chdir(folder)
    cases = [case for name in ("cases.json", "cases-wording.json") for case in json.loads((folder / name).read_text())]
    assert len(cases) >= 26
    for case in cases:
        name = case["file"]
        arguments = [text.replace("$PWD", str(folder)) for text in case["args"]]
        out = [] if arguments[0] == "verify" else ["--out", tmp_path / name]
        code, printed = run(*arguments, *out)
        assert code == (2 if "Refusing it (exit 2) is also right" in case["right"] else case["exit"]), (name, printed)
        assert re.search(case.get("must_say") or "", printed), (name, printed)
        assert not re.search(case.get("must_not_say") or "(?!)", printed), (name, printed)
        if "note on" in case["right"]:
            assert "note left out" in printed, name
        if case["distance"] is not None:
            (sphere,) = json.loads(run(*arguments, "--json")[1])["barriers"]
            assert sphere["min_clearance"] + 0.3 == pytest.approx(case["distance"], abs=1e-3), name
            if "4.50 s" in case["right"]:
                assert sphere["min_clearance_time"] == pytest.approx(4.5, abs=0.01), name
    fitted, stuck = (load_vehicle(tmp_path / f"identify_{name}.csv/vehicle.toml") for name in ("no_time", "on_bound"))
    assert fitted.attitude_lag + fitted.attitude_delay == pytest.approx(0.14, abs=0.01)
    assert fitted.attitude_gain == pytest.approx(0.9, abs=0.03)
    for name in ("attitude_lag", "attitude_delay", "uncertainty.attitude_delay", "uncertainty.attitude_total_lag"):
        assert attrgetter(name)(stuck) == attrgetter(name)(load_vehicle("cf21plus"))


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ("setpoint_topic.bag --track cf1", 1, "/vicon/cf1/cf1"),
        ("y_up.csv --up-axis y --sphere=0,1.2,1,0.3", 1, "-20.0 cm"),
        ("y_up.csv --up-axis z", 0, "SAFE"),
        ("z_down.csv --up-axis -z", 1, "-20.0 cm"),
        ("datenum.csv", 3, "in 9.0 s"),
        ("other_names.npz", 0, "pose_positions"),
        ("custom_message.bag", 0, "/cf1/state"),
        ("no_time.csv --columns east,north,height", 2, "--rate"),
    ],
)
def test_what_is_said_of_the_later_files(reference_data, run, monkeypatch, arguments, code, words):
    monkeypatch.chdir(reference_data / "more-users-files")
    exit_code, printed = run("verify", *arguments.split(), "--sphere=0,0,1,0.3")
    assert exit_code == code, printed
    assert words in printed, printed
