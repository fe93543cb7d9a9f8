"""The Python functions, called as a person would try them."""

import base64
import io
import re
from pathlib import Path

import numpy as np
import pytest
import sympy
from PIL import Image

import cfsafe
from cfsafe.firmware_bridge.runner import RunResult
from cfsafe.flight.settings.loading import locate
from tests.support import fault


@pytest.fixture(scope="module")
def rehearsal():
    return cfsafe.rehearse("sphere")


def test_a_scenario_is_a_name_a_string_a_path_or_loaded(rehearsal, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = locate("scenario", "sphere")
    assert cfsafe.load_scenario(str(path)) == cfsafe.load_scenario(path) == cfsafe.load_scenario(rehearsal.scenario)
    logged = cfsafe.rehearse(path, folder="out")
    assert np.array_equal(logged.truth, rehearsal.truth)
    assert logged.folder == Path("out")
    assert {cfsafe.verify(log, "sphere").verdict for log in ("out", "out/flight.mcap", logged)} == {"safe"}
    assert cfsafe.replay("out").differing_ticks == 0 < cfsafe.replay(logged, {"filter.buffer": 0.3}).differing_ticks
    assert cfsafe.report("out", out="pages") == Path("pages/report.html")
    assert "SAFE: least" in cfsafe.report(logged, out="mine.html").read_text()


def test_overrides_are_python_values():
    as_values = {
        "filter": {"barrier": "zeroing", "enabled": np.True_},
        "mission.waypoints": np.array([[-1.5, 0, 1]]),
        "sphere[0].radius": np.float32(0.25),
        "twin.params": {"lighthouse.method": 0},
        "region": [cfsafe.Region(2 - sympy.Symbol("z"), margin=0.1)],
        "vehicle.name": 'the "best" é',
    }
    as_text = ["filter.barrier=zeroing", "mission.waypoints=[[-1.5,0,1]]", "sphere[0].radius=0.25"]
    as_text += ['twin.params={"lighthouse.method"=0}', "region=[{h='2 - z', margin=0.1}]", 'vehicle.name=the "best" é']
    assert cfsafe.load_scenario("sphere", as_values) == cfsafe.load_scenario("sphere", as_text)
    assert cfsafe.load_scenario("sphere", "loop.rate=50").loop.rate == 50
    sphere = cfsafe.Sphere((0, 1, 1), 0.2)
    assert cfsafe.load_scenario("sphere", {"sphere": [sphere]}).sphere == (sphere,)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cfsafe.load_scenario("sphere", {"filter.bufer": 1}), "did you mean `buffer`"),
        (lambda: cfsafe.load_scenario("sphere", {"filter.buffer": object()}), "filter.buffer: a setting cannot be"),
        (lambda: cfsafe.load_scenario("sphere", {"filter.buffer": float("nan")}), "finite"),
        (lambda: cfsafe.load_scenario("sphere", [("filter.buffer", 1)]), "overrides are a dict"),
        (lambda: cfsafe.rehearse({"sphere": []}), "a scenario is a name"),
        (lambda: cfsafe.verify("log.csv", obstacles=["2 - z"]), "cfsafe.Region"),
        (lambda: cfsafe.report(7), "a log is a path"),
    ],
)
def test_a_wrong_argument_is_told_what_is_right(call, message):
    with pytest.raises(cfsafe.InputError, match=message):
        call()


def test_the_table_names_the_true_path(rehearsal):
    table = rehearsal.table()
    assert list(table) == ["t", "x", "y", "z", "vx", "vy", "vz", "roll", "pitch", "yaw", "clearance"]
    assert {len(column) for column in table.values()} == {len(rehearsal.truth)}
    assert table["clearance"].min() == rehearsal.min_clearance
    assert np.array_equal(table["z"], rehearsal.truth[:, 3])
    assert len(rehearsal.columns) == rehearsal.truth.shape[1]


def test_a_real_flights_table_is_its_estimate(rehearsal, rehearsal_folder):
    real = cfsafe.Flight(rehearsal.scenario, rehearsal_folder, RunResult(outcomes=rehearsal.outcomes))
    table = real.table()
    true = rehearsal.table()
    assert list(table) == list(true)
    assert "<img" in real._repr_html_()
    for name in ("x", "z", "vx", "pitch", "clearance"):
        assert np.median(np.abs(table[name] - np.interp(table["t"], true["t"], true[name]))) < 0.03, name


def test_a_notebook_shows_the_verdict_and_a_picture(rehearsal, tmp_path):
    html = rehearsal._repr_html_()
    assert "<b>SAFE</b>" in html
    assert Image.open(io.BytesIO(base64.b64decode(re.search('base64,(.*)"', html)[1]))).width
    assert "SAFE: least" in cfsafe.report(rehearsal, tmp_path).read_text()
    with pytest.raises(cfsafe.InputError, match="wrote no log"):
        cfsafe.verify(rehearsal)


def test_it_shows_a_crash_and_keeps_text_as_text():
    def fails(t, position, velocity):
        raise ValueError("<script>")

    assert "&lt;script&gt;" in cfsafe.rehearse(nominal=fails)._repr_html_()
    assert "<b>INCONCLUSIVE</b>: the flight crashed" in cfsafe.rehearse(overrides=fault("locked", at=3))._repr_html_()
