"""What pre-flight sets and says. Its refusals of injected faults are in the fault table's tests."""

import contextlib
import math
from types import SimpleNamespace

import pytest

from firmware_bridge.drone_checks import check_params
from flight.settings.loading import load_scenario
from sim.lockstep import connect_lockstep
from sim.twin import Twin
from sim.twin.onboard.variables import log_variables

MOCAP = "position.source=mocap"


@contextlib.contextmanager
def connected(*overrides):
    scenario = load_scenario("sphere", overrides)
    with Twin(scenario) as twin, connect_lockstep(twin, scenario) as connection:
        yield twin, connection


def by_name(connection):
    return {check.name: check for check in connection.preflight().checks}


def test_the_onboard_filter_restarts_from_the_mocap_heading():
    with connected(MOCAP, "twin.yaw_deg=-170") as (twin, connection):
        assert connection.preflight().passed
        values = twin._server._params.values
    assert values["kalman.initialYaw"] == pytest.approx(math.radians(-170))
    assert values["locSrv.extQuatStdDev"] == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("release", "yaw", "passes"), [("2025.09", 40, True), ("2025.09", -80, False), ("2025.12", 170, True)]
)
def test_old_firmware_flies_on_mocap_only_near_heading_zero(release, yaw, passes):
    with connected(MOCAP, f'twin.firmware="{release}"', f"twin.yaw_deg={yaw}") as (_, connection):
        check = by_name(connection)["heading"]
    assert check.passed == passes and f"nose {yaw}°" in check.found


def test_stations_charger_and_a_small_variance_are_told(monkeypatch):
    def altered(drone):
        return log_variables(drone) | {"lighthouse.bsReceive": ("H", lambda: 0b1011), "pm.state": ("b", lambda: 1)}

    monkeypatch.setattr("sim.twin.onboard.crtp.log_variables", altered)
    with connected() as (_, connection):
        checks = by_name(connection)
    assert checks["position"].found.endswith("in use: 1, 2; seen but not set up: 4")
    assert "on a charger" in checks["battery"].found and "σ under 8 mm" in checks["estimator"].found


def test_nothing_passes_without_telemetry(monkeypatch):
    monkeypatch.setattr("sim.twin.onboard.log_service.LogService.due", lambda *_: [])
    with connected() as (_, connection):
        assert [check.passed for check in connection.preflight().checks] == [False]


def test_parameters_that_cannot_be_read_do_not_pass():
    check = check_params(SimpleNamespace(get_param=lambda name: None))
    assert not check.passed and "flightmode.althold" in check.found
