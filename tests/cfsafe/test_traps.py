"""Slips that a new user makes, and what they are told."""

import os
import signal
import subprocess
import time

import pytest

from cfsafe.flight.errors import InputError
from cfsafe.flight.planning.mission_checks import check_mission
from cfsafe.flight.planning.mission_warnings import size_warnings
from cfsafe.flight.settings.loading import load_scenario, locate
from tests.support import ROOT, run_cfsafe, run_cfsafe_process, started

SPHERE = locate("scenario", "sphere").read_text()
CONTROLLER = f"nominal.function={ROOT / 'configs/scenarios/own_controller.py'}:control"


def test_a_function_or_a_file_without_a_kind_is_flown():
    assert load_scenario("sphere", [CONTROLLER]).nominal.kind == "callable"
    assert load_scenario("sphere", [f"nominal.file={ROOT / 'configs/scenarios/trajectory.csv'}"]).nominal.kind == "csv"


def test_one_that_another_kind_overrules_is_warned_of():
    assert any(
        "nominal.function is not flown" in message for message in check_mission(load_scenario("circle", [CONTROLLER]))
    )
    assert any(
        "file is not flown" in message for message in check_mission(load_scenario("trajectory", ["nominal.kind=ram"]))
    )


def test_a_real_flight_is_warned_of_a_margin_that_ignores_the_drones_size():
    (message,) = size_warnings(load_scenario("gate", ["box[0].margin=0"]))
    assert "margin of box[0] is less than the drone's own size" in message
    assert not size_warnings(load_scenario("gate"))
    assert "own size" in run_cfsafe("check", "sphere", "--set=sphere[0].margin=0", "--uri=nonsense").stderr


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("[[sphere]]", "[sphere]", "write [[sphere]]"),
        ("[filter]", "[sphere]\n[filter]", "write [[sphere]]"),
        ("[filter]", "[[filter]]", "write [filter]"),
        ("[filter]", "[filter]\nenabled = False", "write false"),
        ("[filter]", '[filter]\nenabled = "false"', "write true or false"),
        ('barrier = "hocbf2"', "barrier = hocbf2", 'write "hocbf2"'),
        ("radius = 0.35", "radius = .35", "digit on both sides"),
        ("radius = 0.35", "radius = 0,35", "decimal point"),
        ("center = [0.0, 0.0, 1.0]", "center = (0, 0, 1)", "square brackets"),
    ],
)
def test_a_slip_in_a_scenario_is_told_what_to_type(tmp_path, right, wrong, message):
    (tmp_path / "mine.toml").write_text(SPHERE.replace(right, wrong))
    with pytest.raises(InputError) as error:
        load_scenario(tmp_path / "mine.toml")
    assert message in str(error.value)


@pytest.mark.parametrize("override", ["filter.enabled=False", "sphere=[{center=[0,0,1], radius=0.3, repeat=False}]"])
def test_so_is_one_in_an_override(override):
    with pytest.raises(InputError, match="false, in lower case"):
        load_scenario("sphere", [override])


@pytest.mark.parametrize("header", ["x,y,z\n", ""])
def test_a_trajectory_without_times_takes_a_rate(tmp_path, header):
    (tmp_path / "path.csv").write_text(header + "".join(f"-1.5,{k / 100},1\n" for k in range(61)))
    with pytest.raises(InputError, match=r"nominal\.rate"):
        load_scenario("trajectory", [f"nominal.file={tmp_path / 'path.csv'}"])
    points = load_scenario("trajectory", [f"nominal.file={tmp_path / 'path.csv'}", "nominal.rate=20"]).nominal.points
    assert points[-1] == (3.0, -1.5, 0.6, 1.0)


def test_two_places_at_one_time_are_refused(tmp_path):
    (tmp_path / "path.csv").write_text("t,x,y,z\n0,0,0,1\n1,1,0,1\n1,1,0.1,1\n2,1,1,1\n")
    with pytest.raises(InputError, match="time must rise"):
        load_scenario("trajectory", [f"nominal.file={tmp_path / 'path.csv'}"])


@pytest.mark.parametrize(
    ("library", "answer"), [("typer", "raise"), ("numpy", "raise ImportError('its C extension failed')")]
)
def test_ctrl_c_while_a_library_loads_gives_no_traceback(tmp_path, library, answer):
    stand_in = f"import signal\ntry:\n    signal.raise_signal(2)\nexcept BaseException:\n    {answer}"
    (tmp_path / f"{library}.py").write_text(stand_in)
    assert (
        run_cfsafe_process("rehearse", cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)}).returncode == 130
    )


@pytest.mark.long
def test_nor_does_ctrl_c_while_the_tuners_workers_start(tmp_path):
    import psutil

    options = {"stderr": subprocess.PIPE, "start_new_session": True}
    with started("tune", "sphere", "--quick", "--workers=2", "--out", tmp_path, **options) as process:
        while len(psutil.Process(process.pid).children()) < 3 and process.poll() is None:
            time.sleep(0.02)
        time.sleep(0.2)
        os.killpg(process.pid, signal.SIGINT)
        assert "Traceback" not in process.communicate()[1]
        assert process.returncode == 130


def test_a_library_that_ros_puts_first_is_named(tmp_path):
    (tmp_path / "numpy").mkdir()
    (tmp_path / "numpy" / "__init__.py").write_text("raise ImportError('built for another Python')")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = run_cfsafe_process("rehearse", "--out", tmp_path / "out", env=environment)
    assert done.returncode == 2
    assert f"PYTHONPATH has {tmp_path}, whose numpy" in done.stderr
