import csv

import msgspec
import numpy as np
import pytest

from cfsafe import InputError, Sphere, verify
from cfsafe.api.criteria import Criteria
from cfsafe.api.verification import examine
from cfsafe.firmware_bridge.importers import Choice
from cfsafe.flight.records import Event, Phase, Sighting
from cfsafe.reports.spreadsheet import write_csv
from tests.support import ROOT

RELEASED = (
    "t,x,y,z,clearance,h,V,lateness,compute_time,nominal_ax,nominal_ay,nominal_az,filtered_ax,filtered_ay,filtered_az"
)
ODD_NAME = '=1+1,"wand"'


def exported(path, flight, **options):
    """Writes a CSV, and returns its columns by name."""
    write_csv(path, flight, **options)
    with path.open(encoding="utf-8", newline="") as file:
        names = next(csv.reader(file))
    assert len(set(names)) == len(names)
    assert all(name[0].isalpha() for name in names)
    return dict(zip(names, np.loadtxt(path, delimiter=",", skiprows=1).T, strict=True))


def numbers(value):
    """Every number in nested lists and dictionaries."""
    if isinstance(value, dict | list | tuple):
        return [x for member in (value.values() if isinstance(value, dict) else value) for x in numbers(member)]
    return [value] if isinstance(value, int | float) else []


@pytest.fixture(scope="module")
def slow_mocap(variant):
    """A pose every fourth tick, with signals that come and go."""
    held = []

    def change(index, tick):
        held.append(tick.inputs.pose)
        tick.inputs.pose = held[index - index % 4]
        if index >= 200:
            tick.inputs.drone.variables = {"kalman.varPX": 1.25e-9, "range.zrange": None if index % 2 else 7}
            tick.inputs.bodies = {ODD_NAME: Sighting(tick.inputs.clock, (1.0, 2.0, 3.0))}
        if index in range(600, 604):
            tick.decision.events = (Event(tick.inputs.t, f"event_{index}", "=cmd()"),)
        if index in range(700, 720):
            tick.decision.phase = Phase.SINKING
            tick.inputs.error = "=ValueError: a sentence"

    return variant(change=change)


def test_the_released_columns_come_first_and_the_file_verifies(default_flight, tmp_path):
    table = exported(tmp_path / "flight.csv", default_flight)
    assert ",".join(table).startswith(RELEASED + ",")
    assert table["t"] == pytest.approx(default_flight.track.t, abs=1e-6)
    result = verify(tmp_path / "flight.csv", obstacles=[Sphere((0, 0, 1), 0.5)])
    assert result.verdict == "safe"
    assert result.min_h == pytest.approx(default_flight.verification.min_h, abs=1e-5)
    assert np.nanmin(table["clearance"]) == pytest.approx(default_flight.verification.min_clearance, abs=1e-6)


def test_every_number_of_a_tick_is_in_its_row(slow_mocap, tmp_path):
    table = exported(tmp_path / "ticks.csv", slow_mocap, every_tick=True)
    ticks = list(slow_mocap.own.log.ticks())
    rows = np.column_stack(list(table.values()))
    assert table["t"] == pytest.approx([tick.inputs.t for tick in ticks], abs=1e-6)
    for index in range(250, 550, 37):
        ticks[index].decision.events = ()
        for value in numbers(msgspec.to_builtins(ticks[index])):
            assert np.isclose(rows[index], value, rtol=1e-9, atol=1e-6).any()
        assert table["nominal_az"][index] == pytest.approx(ticks[index].decision.filtering.nominal[2], abs=1e-6)
        assert table["decision.command.thrust"][index] == pytest.approx(ticks[index].decision.command.thrust)
    variance = table["inputs.drone.variables.kalman.varPX"]
    assert np.isnan(variance[:200]).all()
    assert (variance[200:] == 1.25e-9).all()
    assert table[f"inputs.bodies.{ODD_NAME}.position[2]"][200] == 3
    for flag in ("decision.phase:sinking", "inputs.error:any"):
        assert np.flatnonzero(table[flag]).tolist() == list(range(700, 720))
    assert (sum(values for name, values in table.items() if name.startswith("decision.phase:")) == 1).all()


def test_events_between_samples_are_not_lost(slow_mocap, tmp_path):
    table = exported(tmp_path / "samples.csv", slow_mocap)
    assert len(table["t"]) == len(slow_mocap.track.t)
    for index in range(600, 604):
        assert table["t"][table[f"decision.events:event_{index}"] == 1] == pytest.approx([index / 100], abs=0.05)


def test_an_old_log_gets_no_column_that_it_did_not_record(tmp_path):
    table = exported(tmp_path / "old.csv", examine(ROOT / "tests/released/flight-1.mcap", Criteria(), Choice()))
    assert "inputs.drone.battery" in table
    assert "decision.filtering.by_barrier" not in table


def test_an_existing_file_is_kept(default_flight, tmp_path):
    (tmp_path / "mine.csv").write_text("mine")
    with pytest.raises(InputError, match="never overwritten"):
        write_csv(tmp_path / "mine.csv", default_flight)
    assert (tmp_path / "mine.csv").read_text() == "mine"
