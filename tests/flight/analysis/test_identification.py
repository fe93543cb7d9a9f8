import json
from dataclasses import replace

import numpy as np
import pytest

from firmware_bridge.logs.quantities import read_recording
from flight.analysis.identification.fitting import identify, respond, tilt_error
from flight.settings.loading import load_vehicle
from flight.settings.vehicle import Uncertainty
from tests.support import fly, run_cfsafe, sets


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
    flown, _ = fly(f"vehicle={found['vehicle']}", "nominal.kind=random", "nominal.duration=5")
    assert flown.outcome.completed and flown.min_clearance > 0


@pytest.fixture(scope="module")
def flights(reference_data):
    paths = sorted((reference_data / "real-logs" / "nanobench").glob("*.csv"))
    return [read_recording(path, load_vehicle("cf21")) for path in paths]


def test_real_flights_predict_each_other(flights):
    ranges = Uncertainty()
    assert len(flights) == 3
    for flight in flights:
        lag, delay, total, gain = [q.value for q in identify(flight, load_vehicle("cf21")).quantities.values()][:4]
        assert 0.1 <= total <= 0.165
        assert ranges.attitude_gain[0] < gain and delay < ranges.attitude_delay[1]
        for other in flights:
            if other is not flight:
                assert np.degrees(tilt_error(other, gain * respond(other.t, other.commanded, lag, delay))) <= 1.5


def test_what_is_not_excited_is_not_determined(flights):
    calm = replace(flights[1], commanded=0.05 * flights[1].commanded)
    quantities = identify(calm, load_vehicle("cf21")).quantities
    assert not quantities["attitude_lag"].determined and not quantities["drag_vertical"].determined
    assert quantities["hover_thrust"].determined
