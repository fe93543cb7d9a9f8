"""Labs' equipment from end to end, through unmodified cflib and the mocap process."""

import contextlib
import json
import signal
import time
from types import SimpleNamespace

import numpy as np
import pytest

from cfsafe.firmware_bridge.link.cflib_session import CflibSession
from cfsafe.firmware_bridge.position.mocap_process import MocapProcess
from cfsafe.firmware_bridge.preflight.equipment_checks import changed_parameters, check_persistent
from cfsafe.flight.errors import InputError
from cfsafe.flight.log import read_flight_log
from cfsafe.flight.records import Phase, Requests
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.flight.timing import now
from tests.firmware_bridge.altered_twin import connect, play_crazysim, run_flight, served
from tests.support import fault, run_cfsafe, sets

pytestmark = pytest.mark.usefixtures("lockstep")

SHORT = [
    "sphere=[{center=[-0.8,0,0.3], radius=0.1, margin=0.1}]",
    "mission.waypoints=[[-1.5,0,0.4],[-0.1,0,0.4]]",
]
CRAZYSIM = ["position.source=onboard", 'twin.firmware="2023.11"', "twin.latency=0.002"]
WAND = '{center=[0,1.3,1], radius=0.05, margin=0.1, body="wand", max_speed=0.3, max_acceleration=0.5}'


def completes(folder, *overrides):
    """Flies by the command, judges the twin's truth, and gives the log."""
    with served(*SHORT, *overrides) as (twin, uri, settings):
        done = run_cfsafe("fly", "sphere", "--uri", uri, "--yes", "--json", "--out", folder, *sets(settings))
    assert json.loads(done.stdout).get("end_reason") == "completed", done.stdout + done.stderr
    truth = np.concatenate(twin.pieces)
    barriers = load_scenario("sphere", settings).named_barriers().values()
    assert min(barrier.clearance(truth[:, 0], truth[:, 1:4]).min() for barrier in barriers) > 0
    assert truth[-1, 1] == pytest.approx(-0.1, abs=0.2)
    assert twin.drone.touchdown_speed < 1.0
    return read_flight_log(folder / "flight.mcap")


@pytest.mark.long
def test_a_flight_on_natnet_4_2_with_several_bodies(tmp_path):
    spheres = f"sphere=[{{center=[-0.8,0,0.3], radius=0.1, margin=0.1}}, {WAND}]"
    last = list(completes(tmp_path, 'position={source="mocap", up_axis="y"}', spheres).ticks())[-1].inputs
    assert last.bodies["wand"].position == pytest.approx((0, 1.3, 1), abs=0.002)


@pytest.mark.long
def test_a_flight_on_a_single_marker(tmp_path):
    marker = 'position={source="mocap", tracking="marker"}'
    completes(tmp_path, marker, "twin.yaw_deg=130", fault("mocap_reflection", value=0.25))


@pytest.mark.long
def test_a_flight_on_crazysims_tables(tmp_path, monkeypatch, reference_data):
    play_crazysim(monkeypatch, reference_data)
    log = completes(
        tmp_path,
        *CRAZYSIM,
        "preflight.allow_no_battery=true",
        'twin.params={"pid_attitude.roll_kp"=7.5}',
        'log.variables=["stateEstimate.z", "motor.m1req", "sys.canfly"]',
    )
    assert log.info["changed_parameters"] == "pid_attitude.roll_kp is 7.5 (default 6)"
    assert "no battery" in log.info["warnings"]
    inputs = [tick.inputs for tick in log.ticks()]
    heights = np.array([(sample.drone.variables["stateEstimate.z"], sample.pose.position[2]) for sample in inputs])
    assert heights.max() > 0.3
    assert np.median(abs(np.diff(heights))) < 0.01
    assert len(inputs[-1].drone.variables) == 3


def by_name(connection):
    return {check.name: check for check in connection.preflight().checks}


def checked(*overrides, ground=(), **options):
    with (
        served("twin.latency=0", *overrides, **options) as (_, uri, settings),
        connect(load_scenario("sphere", [*settings, *ground]), uri) as connection,
    ):
        return by_name(connection)


def failures(checks):
    return {name for name, check in checks.items() if not check.passed}


def test_without_a_battery_reading_the_scenario_must_say_so(monkeypatch, reference_data):
    play_crazysim(monkeypatch, reference_data)
    checks = checked(*CRAZYSIM)
    assert failures(checks) == {"battery"}
    assert "preflight.allow_no_battery" in checks["battery"].remedy
    assert not checks["stored settings"].warns


def test_all_that_is_amiss_with_one_drone_is_named():
    def newer(twin):
        twin.drone.release = "2027.02"
        twin.drone.protocol = 13

    stored = 'twin.params={"deck.bcFlow2"=1, "lighthouse.systemType"=1, "kalman.dragB_x"=0.3}'
    checks = checked(stored, fault("station_lost"), ground=["vehicle=cf21brushless"], alter=newer)
    assert failures(checks) == {"firmware", "device", "decks", "estimator"}
    assert "allow_newer_firmware" in checks["firmware"].remedy
    assert "Crazyflie 2.1," in checks["device"].found
    assert checks["stored settings"].found == "lighthouse.systemType is 1 (default 2)"
    assert checks["position"].warns
    assert "only one base station" in checks["position"].found


def test_a_drone_that_tells_neither_its_name_nor_its_defaults_still_takes_settings():
    def mute(twin):
        transmit = twin.transmit
        twin.transmit = lambda packet: None if packet[:2] in (b"\xdd\x02", b"\x2f\x08") else transmit(packet)

    with served("twin.latency=0", alter=mute) as (_, uri, _), contextlib.closing(CflibSession(uri)) as session:
        assert session.device == ""
        assert check_persistent(changed_parameters(session, ())).warns
        session.set_param("kalman.initialYaw", 0.5)
        assert session.get_param("kalman.initialYaw") == 0.5


def test_an_isolated_estimator_is_put_back_on_closing():
    with served("twin.latency=0", 'twin.params={"lighthouse.method"=0}') as (twin, uri, settings):
        values = twin.drone.params.values
        deadline = now() + 1
        with connect(load_scenario("sphere", settings), uri) as connection:
            while values["lighthouse.method"] != 2:
                assert now() < deadline
                connection.link.drone.isolate_estimator()
                time.sleep(0.01)
    assert values["lighthouse.method"] == 0


def test_a_misspelt_variable_is_refused_before_the_flight():
    with pytest.raises(InputError, match=r"no `gyro\.X`; did you mean gyro\."):
        checked('log.variables=["gyro.X"]')


@pytest.fixture
def mocap_processes(monkeypatch):
    started = []

    def start(*arguments):
        started.append(MocapProcess(*arguments))
        return started[0]

    monkeypatch.setattr("cfsafe.firmware_bridge.hardware.MocapProcess", start)
    return started


def test_a_mocap_process_that_dies_in_the_air_is_named_and_the_drone_lands(mocap_processes):
    def show(tick):
        if tick.decision.phase is Phase.PROVING:
            mocap_processes[0]._process.send_signal(signal.SIGSEGV)

    with served(*SHORT, "position.source=mocap") as (twin, uri, settings):
        scenario = load_scenario("sphere", settings)
        with connect(scenario, uri) as connection:
            connection.preflight().require()
            outcome = run_flight(scenario, connection.ports, operator=SimpleNamespace(requests=Requests, show=show))
            again = by_name(connection)["position"]
    assert "the mocap process died of signal 11" in outcome.detail
    assert not outcome.completed
    assert twin.drone.on_floor
    assert twin.drone.touchdown_speed < 1.0
    assert not again.passed
    assert again.found.startswith("the mocap process died")
