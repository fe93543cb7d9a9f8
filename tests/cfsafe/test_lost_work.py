"""No command replaces a file that is not its own, or leaves half of one."""

import json
import resource
import shutil
from pathlib import Path

import pytest

from cfsafe import load_scenario
from cfsafe.flight.user_code.checksum import controller_checksum
from tests.support import run_cfsafe, run_cfsafe_process

SCENARIO = """
[mission]
start = [-1.5, 0, 0]
waypoints = [[-1.5, 0, 0.5]]
[arena]
min = [-2.5, -2.5, 0]
max = [2.5, 2.5, 2.5]
[nominal]
function = "mine.py:control"
duration = 0.5
"""


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("room.toml").write_text(SCENARIO)
    Path("mine.py").write_text("from gains import PUSH\ndef control(t, p, v): return PUSH")
    Path("gains.py").write_text("PUSH = 0, 0, 0")
    return tmp_path


def tune(scenario="room.toml", out="tuned"):
    return run_cfsafe("tune", scenario, "--validate-only", "--runs=1", "--workers=1", "--json", "--out", out)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.parametrize("function", ["mine.py:control", "mine:control"])
def test_the_checksum_follows_a_controllers_own_imports_and_nothing_else(lab, monkeypatch, function):
    monkeypatch.syspath_prepend(lab)
    scenario = load_scenario("room.toml", {"nominal.function": function})
    before = controller_checksum(scenario)
    Path("plots.py").write_text("import mine")
    assert controller_checksum(scenario) == before
    Path("gains.py").write_text("PUSH = 1, 0, 0")
    assert controller_checksum(scenario) != before


def test_tune_flies_again_after_an_edit_and_keeps_its_earlier_result(lab):
    assert json.loads(tune().stdout)["completed"] == 1
    first = contents("tuned")
    assert tune().returncode == 0
    assert contents("tuned").keys() == first.keys()
    Path("mine.py").write_text("def control(t, p, v): raise RuntimeError('broken')")
    assert json.loads(tune().stdout)["worst_end_reason"] == "nominal_failed"
    run_cfsafe("tune", "room.toml", "--validate-only", "--runs=1", "--set=loop.rate=50", "--out=tuned")
    assert contents("tuned/previous-1")["tuned.toml"] == first["tuned.toml"]
    assert load_scenario("tuned/previous-1/tuned.toml").loop.rate == 100


def test_tune_touches_neither_its_input_nor_an_edited_result(lab):
    tune()
    untouched = contents("tuned")
    done = tune("tuned/tuned.toml")
    assert (done.returncode, contents("tuned")) == (2, untouched)
    assert "would be replaced by the result" in done.stderr
    for name in ("tuned.toml", "tuned-vehicle.toml"):
        Path("tuned", name).write_bytes(untouched[name] + b"# my edit\n")
        edited = contents("tuned")
        done = tune()
        assert (done.returncode, contents("tuned")) == (2, edited)
        assert f"{name} exists and is kept" in done.stderr
        Path("tuned", name).write_bytes(untouched[name])


def test_a_flights_report_gives_way_only_to_another_of_that_flight(lab, rehearsal_folder):
    run_cfsafe("rehearse", "--out", "flown")
    before = contents("flown")
    assert tune(out="flown").returncode == 2
    assert run_cfsafe("report", rehearsal_folder, "--out", "flown").returncode == 2
    assert contents("flown") == before
    assert run_cfsafe("report", "flown", "--out", "flown").returncode == 0


@pytest.mark.parametrize("name", ["report.html", "flight.png"])
def test_a_page_or_a_figure_is_drawn_again_unless_it_was_changed(lab, rehearsal_folder, name):
    command = "report", rehearsal_folder, "--out", ".", "--figure", "flight.png"
    assert [run_cfsafe(*command).returncode for _ in range(2)] == [0, 0]
    Path(name).write_text("mine")
    assert run_cfsafe(*command).returncode == 2
    assert Path(name).read_text() == "mine"


def test_a_write_that_fails_leaves_the_last_report_whole(lab, rehearsal_folder):
    shutil.copy(rehearsal_folder / "flight.mcap", lab)
    run_cfsafe("report", "flight.mcap", "--out", "drawn")
    before = contents("drawn")

    def fill_the_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    done = run_cfsafe_process("report", "flight.mcap", "--out", "drawn", "--csv=drawn/a.csv", preexec_fn=fill_the_disk)
    assert "a.csv: cannot be written" in done.stderr
    done = run_cfsafe_process("report", "flight.mcap", "--out", "drawn", preexec_fn=fill_the_disk)
    assert (done.returncode, contents("drawn")) == (2, before)
    assert "report.html: cannot be written" in done.stderr
