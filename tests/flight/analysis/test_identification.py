"""Identification recovers a drone's response from its logs, and says what a log cannot show."""

import json
from dataclasses import replace

import numpy as np
import pytest

from cfsafe.firmware_bridge.importers.quantities import read_recording
from cfsafe.flight.analysis.identification.fitting import identify, respond, tilt_error
from cfsafe.flight.errors import InputError
from cfsafe.flight.settings.loading import load_vehicle
from cfsafe.flight.settings.vehicle import Uncertainty
from tests.support import fly, run_cfsafe, sets


@pytest.mark.long
def test_hidden_values_are_recovered_and_the_file_flies(tmp_path):
    hidden = [
        "attitude_lag=0.06",
        "attitude_delay=0.08",
        "attitude_gain=0.8",
        "thrust_scale=0.9",
        "latency=0.03",
    ]
    run_cfsafe("rehearse", "calibration", "--out", tmp_path, *sets(f"twin.{key}" for key in hidden))
    found = json.loads(run_cfsafe("identify", tmp_path / "flight.mcap", "--out", tmp_path, "--json").stdout)
    assert found["attitude_total_lag"]["value"] == pytest.approx(0.14, abs=0.015)
    assert found["hover_thrust"]["value"] == pytest.approx(0.0318 * 9.81 / 0.9, rel=0.02)
    assert found["drag_horizontal"]["value"] == pytest.approx(0.0135, rel=0.1)
    flight, _ = fly(f"vehicle={found['vehicle']}", "nominal.kind=random", "nominal.duration=5")
    assert flight.outcome.completed
    assert flight.min_clearance > 0


@pytest.fixture(scope="module")
def flights(reference_data):
    paths = sorted((reference_data / "real-logs" / "nanobench").glob("*.csv"))
    return [read_recording(path, load_vehicle("cf21")) for path in paths]


def test_real_flights_predict_each_other(flights):
    ranges = Uncertainty()
    assert len(flights) == 3
    for flight in flights:
        quantities = identify(flight, load_vehicle("cf21")).quantities
        lag, delay, total, gain = (
            quantities[f"attitude_{name}"].value for name in ("lag", "delay", "total_lag", "gain")
        )
        assert 0.1 <= total <= 0.165
        assert ranges.attitude_gain[0] < gain
        assert delay < ranges.attitude_delay[1]
        for other in flights:
            if other is not flight:
                assert np.degrees(tilt_error(other, gain * respond(other.t, other.commanded, lag, delay))) <= 1.5


def test_what_is_not_excited_is_not_determined(flights):
    calm = replace(flights[1], commanded=0.05 * flights[1].commanded)
    quantities = identify(calm, load_vehicle("cf21")).quantities
    assert not quantities["attitude_lag"].determined
    assert not quantities["drag_vertical"].determined
    assert quantities["hover_thrust"].determined


def test_a_usd_log_is_identified(reference_data):
    flight = read_recording(reference_data / "real-logs" / "usd" / "lee_log08", load_vehicle("cf21"))
    found = identify(flight, load_vehicle("cf21")).quantities
    assert found["attitude_gain"].determined
    assert 0.85 < found["attitude_gain"].value < 1.05
    assert found["hover_thrust"].value == pytest.approx(np.median(flight.thrust), rel=0.05)
    assert "Lee controller" in flight.notes[-1]


def write_angles(path, header, scales):
    """Setpoints and a response with a lag of 0.06 s, a delay of 0.04 s and a gain of 0.9."""
    t = np.arange(2000) / 100
    wanted = 0.1 * np.sin(np.outer(t, (3.0, 4.0))) + 0.05 * np.sin(np.outer(t, (11.0, 9.0)))
    rows = np.column_stack([t, np.hstack([wanted, 0.9 * respond(t, wanted, 0.06, 0.04)]) * scales])
    np.savetxt(path, rows, delimiter=",", header=header)
    return path


@pytest.mark.parametrize(
    ("header", "scales"),
    [
        ("t,roll_cmd,pitch_cmd,roll,pitch", 1.0),
        ("t,ctrltarget.roll,ctrltarget.pitch,stabilizer.roll,stabilizer.pitch", np.degrees([1, -1, 1, -1])),
        ("t,controller.roll,controller.pitch,roll,pitch", [*np.degrees([1, -1]), 1, 1]),
    ],
)
def test_setpoints_and_attitude_are_enough_for_the_attitude(tmp_path, header, scales):
    flight = read_recording(write_angles(tmp_path / "log.csv", header, scales), load_vehicle("cf21"))
    found = identify(flight, load_vehicle("cf21")).quantities
    assert (found["attitude_total_lag"].value, found["attitude_gain"].value) == pytest.approx((0.1, 0.9), abs=0.005)
    assert not found["thrust_gain"].determined
    assert "no thrust and no position" in flight.notes[-1]


@pytest.mark.long
def test_a_fit_of_the_attitude_alone_is_written(tmp_path):
    log = write_angles(tmp_path / "log.csv", "t,roll_cmd,pitch_cmd,roll,pitch", 1.0)
    found = json.loads(run_cfsafe("identify", log, "--out", tmp_path, "--json").stdout)
    vehicle = load_vehicle(found["vehicle"])
    assert (vehicle.attitude_gain, vehicle.drag) == (pytest.approx(0.9, abs=0.005), load_vehicle("cf21plus").drag)


@pytest.mark.parametrize(
    ("header", "scales", "message"),
    [
        ("t,a,b,roll,pitch", 1.0, "holds no setpoints of roll and pitch [(][^)]*[)];"),
        ("t,roll_cmd,pitch_cmd,a,b", 1.0, "holds no measured attitude"),
        ("t,roll_cmd,pitch_cmd,roll,pitch", [1, -1, 1, 1], "pitch runs against its setpoint"),
    ],
)
def test_what_cannot_be_fitted_is_named(tmp_path, header, scales, message):
    vehicle = load_vehicle("cf21")
    with pytest.raises(InputError, match=message):
        identify(read_recording(write_angles(tmp_path / "log.csv", header, scales), vehicle), vehicle)
