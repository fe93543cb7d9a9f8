"""What pre-flight sets and says. Its refusals of injected faults are in the fault table's tests."""

import contextlib
import math
from types import SimpleNamespace

import numpy as np
import pytest

from cfsafe.firmware_bridge.preflight.drone_checks import check_battery, check_link, check_params, check_state
from cfsafe.firmware_bridge.preflight.equipment_checks import (
    changed_parameters,
    check_decks,
    check_device,
    check_firmware,
)
from cfsafe.firmware_bridge.preflight.mocap_checks import check_agreement, check_heading
from cfsafe.firmware_bridge.preflight.position_checks import check_alive, check_estimator, check_feed, check_start
from cfsafe.flight.errors import InputError
from cfsafe.flight.records import DroneStatus, Pose
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.flight.settings.position import PreflightSettings
from cfsafe.sim.lockstep import connect_world
from cfsafe.sim.twin import SimWorld
from cfsafe.sim.twin.onboard.variables import log_variables
from tests.support import fault, fly

MOCAP = "position.source=mocap"


@contextlib.contextmanager
def connected(*overrides, seed=0):
    scenario = load_scenario("sphere", overrides)
    with SimWorld(scenario, seed) as world, connect_world(world, scenario) as fleet:
        yield world.first, fleet.connections[""]


def by_name(connection):
    return {check.name: check for check in connection.preflight().checks}


def test_the_onboard_filter_restarts_from_the_mocap_heading():
    with connected(MOCAP, "twin.yaw_deg=-170") as (twin, connection):
        assert connection.preflight().passed
        values = twin._server._params.values
    assert values["kalman.initialYaw"] == pytest.approx(math.radians(-170), abs=0.015)
    assert values["locSrv.extQuatStdDev"] == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("release", "yaw", "passes"), [("2025.09", 40, True), ("2025.09", -80, False), ("2025.12", 170, True)]
)
def test_old_firmware_flies_on_mocap_only_near_heading_zero(release, yaw, passes):
    with connected(MOCAP, f'twin.firmware="{release}"', f"twin.yaw_deg={yaw}") as (_, connection):
        check = by_name(connection)["heading"]
    assert check.passed == passes
    assert int(check.found.split()[1][:-1]) == pytest.approx(yaw, abs=1)


def test_stations_charger_and_a_small_variance_are_reported(monkeypatch):
    def altered(drone):
        return log_variables(drone) | {"lighthouse.bsReceive": ("H", lambda: 0b1011), "pm.state": ("b", lambda: 1)}

    monkeypatch.setattr("cfsafe.sim.twin.onboard.crtp.log_variables", altered)
    with connected() as (_, connection):
        checks = by_name(connection)
    assert checks["position"].found.endswith("in use: 1, 2; seen but not set up: 4")
    assert "on a charger" in checks["battery"].found
    assert checks["estimator"].found.startswith(("σ 2 mm", "σ 3 mm", "σ 4 mm"))


def test_nothing_passes_without_telemetry(monkeypatch):
    monkeypatch.setattr("cfsafe.firmware_bridge.crtp.log_service.LogService.due", lambda *_: [])
    with connected() as (_, connection):
        assert [check.passed for check in connection.preflight().checks] == [False]


def test_parameters_that_cannot_be_read_do_not_pass():
    check = check_params(SimpleNamespace(get_param=lambda name: None))
    assert not check.passed
    assert "flightmode.althold" in check.found


def pose(x=-1.5, z=0.012, roll_deg=0.0):
    half = math.radians(roll_deg) / 2
    return Pose(0.0, (x, 0.0, z), (math.sin(half), 0.0, 0.0, math.cos(half)))


def status(**flags):
    return DroneStatus(0.0, True, 0.01, 4.1, **flags)


def estimator(sigma, wander=0.0, stations=0, source="lighthouse"):
    return check_estimator(SimpleNamespace(variance=sigma**2, stations_used=stations), wander, source)


def firmware(release, protocol, **settings):
    return check_firmware(SimpleNamespace(release=release, protocol=protocol), PreflightSettings(**settings))


BESIDE_THE_START = load_scenario("sphere", ["sphere=[{center=[-1.1,0,0], radius=0.1, margin=0.1}]"])


@pytest.mark.parametrize(
    ("check", "good", "bad"),
    [
        (lambda x: check_start(pose(x=x), BESIDE_THE_START), -1.39, -1.37),
        (lambda z: check_start(pose(z=z), BESIDE_THE_START), 0.14, 0.16),
        (lambda roll: check_start(pose(roll_deg=roll), BESIDE_THE_START), 11, 13),
        (lambda x: check_agreement(pose(), pose(x=x)), -1.46, -1.44),
        (lambda sigma: estimator(sigma), 0.019, 0.021),
        (lambda sigma: estimator(sigma, source="onboard"), 0.079, 0.081),
        (lambda sigma: estimator(sigma, stations=0b10), 0.011, 0.013),
        (lambda wander: estimator(0.01, wander), 0.04, 0.06),
        (lambda age: check_link([0.01] * 9, age, "usb://0"), 0.4, 0.6),
        (lambda crtp: firmware("", crtp), 7, 6),
        (lambda crtp: firmware("", crtp), 12, 13),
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
        "onboard variance",
        "one station",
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
    assert check(good).passed
    assert not check(bad).passed


@pytest.mark.parametrize(
    ("param", "message"),
    [
        ('"deck.bcLighthouse4"=0', "no Lighthouse deck"),
        ('"stabilizer.estimator"=1', "Kalman"),
        ('"lighthouse.method"=2', "ignores"),
    ],
)
def test_lighthouse_needs_its_deck_and_the_kalman_filter(param, message):
    with connected(f"twin.params={{{param}}}") as (_, connection):
        check = by_name(connection)["position"]
    assert not check.passed
    assert message in check.found


def test_the_onboard_filter_is_given_the_drag_and_the_heading():
    with connected("twin.yaw_deg=60") as (twin, connection):
        assert connection.preflight().passed
        assert connection.info["changed_parameters"] == ""
        values = twin.drone.params.values
        vehicle = load_scenario().vehicle
    assert values["kalman.dragB_x"] == values["kalman.dragB_y"] == pytest.approx(vehicle.drag[0] / vehicle.mass)
    assert values["kalman.initialYaw"] == pytest.approx(math.radians(60), abs=0.05)


def test_a_pose_must_jitter_on_every_axis():
    moving = [Pose(0.0, (0.0, 0.0, 0.0), (0, 0, 0, 1)), Pose(0.0, (1e-4, 0.0, 1e-4), (0, 0, 0, 1))]
    assert check_alive(moving)[1:3] == (False, "the pose is frozen in y")
    assert not check_alive([]).passed
    assert check_alive([*moving, Pose(0.0, (0.0, 0.0, 0.0), (0, 0, 0, 1), (0.0, 0.001, 0.0))]).passed


@pytest.mark.parametrize(
    ("release", "protocol", "allowed", "verdict"),
    [
        ("2026.08 +2", 12, False, "ok"),
        ("2026.08.1", 12, False, "warn"),
        ("2027.01", 12, False, "warn"),
        ("2027.01", 13, False, "FAIL"),
        ("2027.01", 13, True, "warn"),
        ("2026.08 +40", 13, True, "warn"),
        ("2023.06", 6, True, "FAIL"),
    ],
)
def test_newer_firmware(release, protocol, allowed, verdict):
    assert str(firmware(release, protocol, allow_newer_firmware=allowed)).split()[0] == verdict


@pytest.mark.parametrize(
    ("device", "build", "verdict"),
    [
        ("Crazyflie 2.0", "legacy", "ok"),
        ("Crazyflie 2.1 Brushless", "brushless", "ok"),
        ("Crazyflie 2.1 Brushless", "plus", "FAIL"),
        ("Crazyflie 2.1", "brushless", "FAIL"),
        ("Crazyflie Bolt", "plus", "warn"),
        ("", "plus", "warn"),
    ],
)
def test_the_device_must_fit_the_build(device, build, verdict):
    assert str(check_device(device, build)).split()[0] == verdict


@pytest.mark.parametrize("deck", ["bcFlow", "bcFlow2", "bcZRanger", "bcZRanger2", "bcLoco", "bcDWM1000"])
def test_another_positioning_deck_is_refused_unless_allowed(deck):
    session = SimpleNamespace(get_param={f"deck.{deck}": 1.0}.get)
    refused = check_decks(session, PreflightSettings())
    assert not refused.passed
    assert "position" in refused.remedy
    assert "allow_other_decks = true" in refused.remedy
    assert str(check_decks(session, PreflightSettings(allow_other_decks=True))).startswith("warn")


@pytest.mark.parametrize("deck", ["bcLoco", "bcDWM1000"])
def test_loco_is_refused_as_the_feed_of_an_onboard_position(deck):
    refused = check_feed(SimpleNamespace(get_param={f"deck.{deck}": 1.0}.get))
    assert not refused.passed
    assert "ten times" in refused.found


def test_a_single_station_is_reported_as_that():
    with connected(fault("station_lost")) as (_, connection):
        checks = by_name(connection)
    assert checks["position"].warns
    assert checks["position"].found.startswith("only one base station")
    assert not checks["estimator"].passed
    assert "second station" in checks["estimator"].remedy
    assert "converged" not in str(checks["estimator"])


@pytest.mark.parametrize(
    ("override", "failed"),
    [(fault("position_lost"), "estimator"), ('twin.params={"stabilizer.estimator"=1}', "position")],
)
def test_onboard_needs_a_kalman_filter_that_something_feeds(override, failed):
    with connected("position.source=onboard", override) as (_, connection):
        assert not by_name(connection)[failed].passed


def test_on_onboard_a_feed_that_stops_in_flight_is_a_lost_position():
    flight, _ = fly("position.source=onboard", "twin.yaw_deg=180", fault("position_lost", at=5))
    assert flight.outcome.end_reason == "position_lost"


def test_a_single_marker_flies_on_the_complementary_estimator_and_names_its_rivals():
    marker = 'position={source="mocap", tracking="marker"}'
    reflection = fault("mocap_reflection", value=0.2)
    with connected(marker, 'twin.params={"stabilizer.estimator"=2}', reflection) as (twin, connection):
        checklist = connection.preflight()
    assert checklist.passed
    assert twin.drone.params.values["stabilizer.estimator"] == 1
    assert "not those at (-1.30, " in checklist.warnings[0]
    with connected(marker, fault("position_lost")) as (_, connection):
        assert "Unlabeled Markers" in by_name(connection)["position"].remedy


def wand(x=0.0):
    return f'sphere=[{{center=[{x},0,0.1], radius=0.05, margin=0.1, body="wand", max_speed=0.3, max_acceleration=0.5}}]'


@pytest.mark.parametrize("source", ["lighthouse", "mocap", "onboard"])
def test_a_followed_body_is_sighted_on_any_source(source):
    overrides = wand(), f"position.source={source}", "position.up_axis=y", "position.latency=0.03"
    with connected(*overrides) as (twin, connection):
        assert connection.preflight().passed
        seen = connection.ports.bodies()["wand"]
    assert seen.position == pytest.approx((0, 0, 0.1), abs=0.002)
    assert 0.029 < twin.time - seen.stamp < 0.041


@pytest.mark.parametrize(
    ("place", "message"),
    [
        (lambda t: None, "does not track `wand` now; bodies seen:"),
        (lambda t: (0.0, 0.0, math.nan), "does not track `wand`"),
        (lambda t: (-0.9, 0.0, 0.0), "`wand` is 0.4"),
    ],
)
def test_a_followed_body_must_be_seen_and_clear_of_the_drone_where_it_is_measured(place, message):
    with connected(wand()) as (twin, connection):
        twin.mocap.places["wand"] = place
        check = by_name(connection)["obstacles"]
    assert not check.passed
    assert message in check.found


def test_a_body_that_was_seen_earlier_does_not_pass():
    with connected(wand()) as (twin, connection):
        assert connection.preflight().passed
        twin.mocap.places["wand"] = lambda t: None
        assert not by_name(connection)["obstacles"].passed


def test_a_rehearsal_records_the_variables_that_the_twin_has_and_names_those_it_lacks():
    _, ticks = fly('log={variables=["stabilizer.thrust", "pm.state"], rate=100}')
    thrusts = [tick.inputs.drone.variables["stabilizer.thrust"] for tick in ticks]
    assert thrusts[0] == 0
    assert thrusts[len(thrusts) // 2] == pytest.approx(42592, rel=0.3)
    with pytest.raises(InputError, match=r"the twin has no `motor\.m1`"):
        fly('log.variables=["motor.m1"]')


def test_an_isolated_estimator_coasts_although_the_first_write_was_lost():
    with connected() as (twin, connection):
        assert connection.preflight().passed
        ports = connection.ports
        transmit = twin.transmit
        for tick in range(150):
            twin.transmit = transmit if tick else lambda packet: None
            connection.link.drone.isolate_estimator()
            ports.clock.sleep_until(ports.clock.now() + 0.01)
        assert twin.drone.params.values["lighthouse.method"] == 2
        assert ports.poses.latest().sigma > 0.02


@pytest.mark.parametrize(("tag", "passes"), [("2025.09", False), ("2025.09.1", True)])
def test_the_heading_is_free_from_the_release_that_mended_it(tag, passes):
    sideways = Pose(0.0, (0, 0, 0), (0.0, 0.0, math.sqrt(0.5), math.sqrt(0.5)))
    assert check_heading(sideways, SimpleNamespace(release=tag, protocol=10), load_scenario()).passed == passes


@pytest.mark.parametrize(("noise", "message"), [(0.1, ""), (0.25, "kalman.mNGyro_yaw is 0.25 (default 0.1)")])
def test_a_default_that_old_firmware_fills_in_at_start_up_is_no_stored_setting(noise, message):
    values = {"kalman.pNAcc_xy": 0.5, "kalman.mNBaro": 2.0, "kalman.mNGyro_yaw": float(np.float32(noise))}
    session = SimpleNamespace(persistent_defaults=lambda: dict.fromkeys(values, 0.0), get_param=values.get)
    assert changed_parameters(session, ()) == message
