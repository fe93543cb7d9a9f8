"""What pre-flight sets and says. Its refusals of injected faults are in the fault table's tests."""

import contextlib
import math
from types import SimpleNamespace

import pytest

from firmware_bridge.preflight.drone_checks import check_battery, check_firmware, check_link, check_params, check_state
from firmware_bridge.preflight.position_checks import check_agreement, check_estimator, check_start
from flight.records import DroneStatus, Pose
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


def pose(x=-1.5, z=0.012, roll_deg=0.0):
    half = math.radians(roll_deg) / 2
    return Pose(0.0, (x, 0.0, z), (math.sin(half), 0.0, 0.0, math.cos(half)))


def status(**flags):
    return DroneStatus(0.0, True, 0.01, 4.1, **flags)


BESIDE_THE_START = load_scenario("sphere", ["sphere=[{center=[-1.1,0,0], radius=0.1, margin=0.1}]"])


@pytest.mark.parametrize(
    ("check", "good", "bad"),
    [
        (lambda x: check_start(pose(x=x), BESIDE_THE_START), -1.31, -1.29),
        (lambda z: check_start(pose(z=z), BESIDE_THE_START), 0.14, 0.16),
        (lambda roll: check_start(pose(roll_deg=roll), BESIDE_THE_START), 11, 13),
        (lambda x: check_agreement(pose(), pose(x=x)), -1.46, -1.44),
        (lambda sigma: check_estimator(SimpleNamespace(variance=sigma**2), 0.0), 0.019, 0.021),
        (lambda wander: check_estimator(SimpleNamespace(variance=1e-4), wander), 0.04, 0.06),
        (lambda age: check_link([0.01] * 9, age), 0.4, 0.6),
        (lambda crtp: check_firmware(SimpleNamespace(release="", protocol=crtp)), 7, 6),
        (lambda crtp: check_firmware(SimpleNamespace(release="", protocol=crtp)), 12, 13),
        (lambda flag: check_state(status(tumbled=flag)), False, True),
        (lambda flag: check_state(status(flying=flag)), False, True),
        (lambda flag: check_battery(status(battery_low=flag), False, BESIDE_THE_START), False, True),
    ],
    ids=[
        "safe set",
        "height",
        "level",
        "agreement",
        "variance",
        "wander",
        "age",
        "old",
        "new",
        "tumbled",
        "flying",
        "low",
    ],
)
def test_each_check_turns_at_its_limit(check, good, bad):
    assert check(good).passed and not check(bad).passed


@pytest.mark.parametrize(
    ("param", "told"), [('"deck.bcLighthouse4"=0', "no Lighthouse deck"), ('"stabilizer.estimator"=1', "Kalman")]
)
def test_lighthouse_needs_its_deck_and_the_kalman_filter(param, told):
    with connected(f"twin.params={{{param}}}") as (_, connection):
        check = by_name(connection)["position"]
    assert not check.passed and told in check.found
