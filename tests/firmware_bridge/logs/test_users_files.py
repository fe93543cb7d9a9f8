"""Files as labs have them, each with the result that its `cases.json` asks for."""

import json
import sys

import pytest

from cfsafe.cli import main
from flight.guidance.nominals.trajectory import Trajectory
from flight.settings.loading import load_scenario

NAMED = {
    "usd_before_2021": "before 2021",
    "mocap.npy": "NumPy",
    "flight.mat": "MATLAB",
    "marker.c3d": "C3D",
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
        return stop.value.code or 0, printed.out or printed.err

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
            assert NAMED[case["file"]] in result["error"] and "CSV" in result["error"]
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
    found, printed = run("verify", *arguments.split())
    assert found == code and all(word in printed for word in words), printed


def flown(reference_data, name):
    return load_scenario("trajectory", [f"nominal.file='{reference_data / 'users-files' / name}'"]).nominal


@pytest.mark.parametrize("name", ["trajectory_p_x.csv", "trajectory_timestamp.csv"])
def test_trajectories_take_the_names_that_logs_have(reference_data, name):
    points = flown(reference_data, name).points
    assert (len(points), points[-1]) == (25, (6.0, 1.5, 0.0, 1.0))


def test_polynomials_are_flown_from_the_last_waypoint(reference_data):
    trajectory = Trajectory(flown(reference_data, "poly_trajectory.csv"))
    assert trajectory.duration == 6.0
    for t, place in ((1.5, (-1.0, 0.25, 1.0)), (3.0, (-0.5, 0.5, 1.0)), (6.0, (0.5, 0.0, 1.0))):
        assert trajectory.at(t)[0] == pytest.approx(place, abs=2e-3)
