"""`cfsafe fly` in one process and `cfsafe twin` in another, through unmodified cflib."""

import contextlib
import json
import os
import pty
import re
import resource
import select
import signal
import socket
import threading
import time

import numpy as np
import pytest

from cfsafe import load_scenario, replay, verify
from cfsafe.flight.log import read_flight_log
from cfsafe.flight.timing import now
from tests.cfsafe.flights import HOVER, LOW, flight, flown_to_the_end
from tests.support import fault, run_cfsafe, running_twin

pytestmark = pytest.mark.usefixtures("lockstep")


@pytest.mark.long
def test_twice_with_no_reboot(tmp_path):
    with running_twin("--truth", tmp_path / "truth.csv") as twin:
        for name in ("first", "second"):
            arguments = ["--uri", twin["uri"], "--out", tmp_path / name, "--json"]
            done = run_cfsafe("fly", "sphere", *arguments, typed="y\n")
            assert done.returncode == 0, done.stderr
            assert json.loads(done.stdout)["completed"], done.stderr
    assert replay(tmp_path / "second" / "flight.mcap").max_command_difference == 0
    assert verify(tmp_path / "truth.csv", load_scenario()).min_clearance > 0


def test_stock_cflib_calls():
    import cflib.crtp
    from cflib.crazyflie.log import LogConfig
    from cflib.crazyflie.syncCrazyflie import SyncCrazyflie
    from cflib.crazyflie.syncLogger import SyncLogger

    cflib.crtp.init_drivers()
    with running_twin() as twin, SyncCrazyflie(twin["uri"]) as drone:
        drone.wait_for_params()
        confirmed = threading.Event()
        config = LogConfig("state", 20)
        drone.cf.param.add_update_callback("stabilizer", "controller", lambda *_: confirmed.set())
        drone.cf.param.set_value("stabilizer.controller", 2)
        assert confirmed.wait(20)
        assert drone.cf.param.get_value("stabilizer.controller") == "2"
        config.add_variable("stateEstimate.x")
        with SyncLogger(drone, config) as logger:
            assert next(logger)[1]["stateEstimate.x"] == pytest.approx(-1.5, abs=0.02)


def test_closing_the_link_sends_no_setpoint():
    from cfsafe.firmware_bridge.link.cflib_session import CflibSession

    with running_twin() as twin:
        session = CflibSession(twin["uri"])
        sent = []
        session._cf.packet_sent.add_callback(sent.append)
        session.close()
        time.sleep(0.3)
    assert [packet for packet in sent if packet.port == 3] == []


def test_no_drone_exits_4_with_the_cause(tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        causes = {
            f"udp://127.0.0.1:{silent.getsockname()[1]}": "no answer",
            "radio://9/80/2M": "cannot connect",  # a tenth radio, which no machine has
            f"serial://{tmp_path}/absent": "cannot connect",
            "crazyflie": "not a Crazyflie URI",
        }
        for uri, cause in causes.items():
            done = run_cfsafe("check", "sphere", "--uri", uri)
            assert done.returncode == 4
            assert cause in done.stderr


def test_check_and_an_unanswered_question_spin_no_motor(tmp_path):
    with running_twin("--truth", tmp_path / "truth.csv") as twin:
        assert json.loads(run_cfsafe("check", "sphere", "--uri", twin["uri"], "--json").stdout)["passed"]
        done = run_cfsafe("fly", "sphere", "--uri", twin["uri"], "--set", "mission.speed=0.77", cwd=tmp_path)
        assert done.returncode == 4
        assert "NOT passed a rehearsal" in done.stderr
        assert run_cfsafe("fly", "sphere", "--uri", twin["uri"], "--set", "filter.enabled=false").returncode == 2
    assert np.loadtxt(tmp_path / "truth.csv", delimiter=",", skiprows=1)[:, 3].max() < 0.02


@pytest.mark.parametrize(
    ("link", "overrides"),
    [
        pytest.param("serial_uri", ["vehicle=cf21brushless", 'twin.firmware="2025.12"'], marks=pytest.mark.long),
        ("uri", ['position={source="mocap", up_axis="y"}', fault("mocap_frame_loss")]),
        ("uri", [fault("packet_loss", value=0.3), 'twin.firmware="2023.11"']),
    ],
    ids=["serial and Brushless", "NatNet", "30 % loss and CRTP 7"],
)
def test_completes(tmp_path, link, overrides):
    code, result = flown_to_the_end(tmp_path, LOW + overrides, link)
    assert (code, result["end_reason"]) == (0, "completed")


@pytest.mark.long
def test_it_flies_on_after_stalls_that_are_shorter_than_the_position_timeout(tmp_path):
    with flight(tmp_path, [*LOW, fault("link_stall", at=3.6, duration=0.2)]) as running:
        running.wait_for("proving")
        running.loop.suspend()
        time.sleep(0.2)
        running.loop.resume()
        code, result = running.finish()
    assert (code, result["end_reason"], result["verdict"]) == (0, "completed", "safe")
    steps = np.diff([tick.inputs.t for tick in read_flight_log(running.log).ticks()])
    assert steps.max() > 0.19
    assert steps.min() > 0.004


@pytest.mark.long
def test_a_lost_link_ends_with_the_log_whole(tmp_path):
    code, result = flown_to_the_end(tmp_path, [*HOVER, fault("link_lost", at=1.5)], lands=False)
    log = read_flight_log(tmp_path / "out" / "flight.mcap")
    last = list(log.ticks())[-1].inputs
    assert (code, result["end_reason"], log.damage) == (4, "link_lost", "")
    assert last.clock - last.drone.stamp < 3.5


@pytest.mark.long
def test_ctrl_c_above_the_sphere_lands_beside_it(tmp_path):
    above = [*LOW, "mission.waypoints=[[-0.8,0,0.7]]", "nominal.kind=ram", "nominal.duration=60"]
    with flight(tmp_path, above) as running:
        running.wait_for("mission")
        running.process.send_signal(signal.SIGINT)
        code, result = running.finish()
    assert (code, result["end_reason"]) == (4, "interrupted")


def test_sigterm_lands_and_a_second_ctrl_c_stops(tmp_path):
    with flight(tmp_path, HOVER, lands=False) as running:
        running.wait_for("climbing")
        running.process.terminate()
        running.wait_for("descending")
        for _ in range(2):
            running.process.send_signal(signal.SIGINT)
            time.sleep(0.1)
        assert running.finish()[1]["end_reason"] == "emergency_stop"


@pytest.mark.parametrize("ending", ["space bar", "closed terminal"])
@pytest.mark.long
def test_at_a_terminal(tmp_path, ending):
    keyboard, terminal = pty.openpty()
    streams = {
        "stdin": terminal,
        "stdout": terminal,
        "stderr": terminal,
        "env": os.environ | {"TERM": "xterm"},
    }
    with flight(tmp_path, LOW, flags=("--yes", "--pilot"), lands=ending != "space bar", **streams) as running:
        os.close(terminal)
        screen = b""
        deadline = now() + 30
        # It starts 50 cm off, and may slide past the sphere at over 20.
        while not re.search(rb"clearance +[1-3]?\d cm to sphere.0.", screen):
            assert now() < deadline, "the pilot never came near the sphere"
            os.write(keyboard, b"w")
            time.sleep(0.05)  # as a held key repeats
            while select.select([keyboard], [], [], 0)[0]:
                screen += os.read(keyboard, 4096)
        if ending == "space bar":
            os.write(keyboard, b" ")
            with contextlib.suppress(OSError):
                while os.read(keyboard, 4096):
                    pass
        os.close(keyboard)
        running.process.wait()
    log = read_flight_log(running.log)
    assert re.search(rb"position +x -\d\.\d\d, .*speed +\d\.\d\d m/s.*cm to sphere\[0\]", screen, re.DOTALL)
    assert min(tick.decision.clearance for tick in log.ticks()) < 0.4  # the pilot flew at the sphere
    assert log.outcome.end_reason == ("emergency_stop" if ending == "space bar" else "completed")


@pytest.mark.long
def test_a_full_disk_lands_and_says_that_the_log_is_short(tmp_path):
    with flight(
        tmp_path, HOVER, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (60_000,) * 2)
    ) as running:
        code, result = running.finish()
    assert (code, result["end_reason"]) == (4, "log_failed")
    assert "the log is short" in result["warnings"][0]
