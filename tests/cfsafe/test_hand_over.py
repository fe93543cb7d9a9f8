"""The real loop's process is killed or stalled in a flight through cflib, and the radio's process lands the drone."""

import contextlib
import os
import signal
import subprocess
import time

import psutil
import pytest

from cfsafe import replay, verify
from cfsafe.firmware_bridge.handover.report import Way
from cfsafe.firmware_bridge.link.cflib_session import CflibSession
from cfsafe.flight.log import read_flight_log
from cfsafe.flight.timing import now
from tests.cfsafe.flights import BackgroundFlight, flight, fly_arguments, judged_twin
from tests.support import fault, started

pytestmark = [pytest.mark.usefixtures("lockstep"), pytest.mark.long]

HOVER = ["mission.waypoints=[[-1.5,0,0.8]]", "nominal.kind=pilot", "nominal.duration=60"]


def wait_until_gone(process):
    deadline = now() + 20
    with contextlib.suppress(psutil.NoSuchProcess):
        while process.status() != psutil.STATUS_ZOMBIE:
            assert now() < deadline
            time.sleep(0.1)


@pytest.mark.parametrize(
    ("overrides", "way"),
    [
        ([], Way.ONBOARD),
        (["position.source=mocap", "vehicle=cf21brushless"], Way.ONBOARD),
        (['position={source="mocap", tracking="marker"}'], Way.STREAMED),
    ],
    ids=["Lighthouse", "mocap body and Brushless", "one marker"],
)
def test_a_killed_loop_is_reported_and_the_drone_lands(tmp_path, overrides, way):
    with flight(tmp_path, HOVER + overrides) as running:
        running.wait_for("mission")
        radio = running.child_of_loop("radio_process")
        running.loop.kill()
        killed_at = now()
        code, result = running.finish()
        wait_until_gone(radio)
    assert (code, result["end_reason"], result["crash"]) == (4, "loop_killed", "")
    assert "died of signal 9" in result["detail"]
    assert way in result["detail"]
    assert running.truth[:, 3].max() > 0.7
    assert killed_at - list(read_flight_log(running.log).ticks())[-1].inputs.clock < 0.5
    assert verify(running.log).verdict == "inconclusive"


def test_a_loop_that_comes_back_stays_silent_and_logs_what_happened(tmp_path):
    with flight(tmp_path, HOVER) as running:
        running.wait_for("mission")
        running.loop.suspend()
        running.read_until("The loop has fallen silent")
        time.sleep(0.5)
        running.loop.resume()
        code, result = running.finish()
    assert (code, result["end_reason"], result["crash"]) == (4, "loop_late", "")
    log = read_flight_log(running.log)
    assert list(log.ticks())
    assert not log.damage
    assert Way.ONBOARD in log.outcome.detail
    assert replay(running.log).differing_ticks == 0


def test_a_loop_that_hangs_for_good_is_ended_after_the_landing(tmp_path):
    with flight(tmp_path, HOVER) as running:
        running.wait_for("mission")
        loop = running.loop
        loop.suspend()
        code, result = running.finish()
    assert (code, result["end_reason"], result["crash"]) == (4, "loop_late", "")
    assert "did not go on after its stall" in result["warnings"][0]
    assert not loop.is_running()


def test_the_drone_lands_when_the_command_is_killed_with_the_loop(tmp_path):
    with flight(tmp_path, HOVER) as running:
        running.wait_for("mission")
        loop = running.loop
        running.process.kill()
        loop.kill()
        assert Way.ONBOARD in running.read_until("The flight is over")


def test_an_emergency_stop_reaches_the_drone_without_the_loop(tmp_path):
    with flight(tmp_path, HOVER, lands=False) as running:
        running.wait_for("mission")
        running.loop.kill()
        running.read_until("The loop has fallen silent")
        for _ in range(2):
            running.process.send_signal(signal.SIGINT)
            time.sleep(0.1)
        code, result = running.finish()
        time.sleep(1.0)  # for the twin to fall
    assert (code, result["end_reason"]) == (4, "emergency_stop")
    assert "above the floor" in result["crash"]
    assert running.truth[:, 6].min() < -2.0  # m/s; it fell


def test_an_isolated_estimator_is_put_back_without_the_loop(tmp_path):
    overrides = [*HOVER, fault("position_step", at=5, value=1.0)]
    with judged_twin(tmp_path, overrides) as twin:
        with started(*fly_arguments(tmp_path, overrides, twin), "--yes", "--json", stderr=subprocess.PIPE) as process:
            running = BackgroundFlight(process, tmp_path)
            running.wait_for("retreating")
            time.sleep(0.2)
            running.loop.kill()
            assert Way.STREAMED in running.finish()[1]["detail"]
        with contextlib.closing(CflibSession(twin["uri"])) as session:
            assert session.get_param("lighthouse.method") == 1


def test_sigterm_does_not_take_the_radio_from_the_landing(tmp_path):
    with flight(tmp_path, HOVER) as running:
        running.wait_for("climbing")
        for process in (running.child_of_loop("radio_process"), running.loop):
            os.kill(process.pid, signal.SIGTERM)
        assert running.finish()[1]["end_reason"] == "interrupted"


def test_a_killed_radio_is_named_and_the_log_is_whole(tmp_path):
    with flight(tmp_path, HOVER, lands=False) as running:
        running.wait_for("climbing")
        running.child_of_loop("radio_process").kill()
        code, result = running.finish()
    assert (code, result["end_reason"]) == (4, "link_lost")
    assert "the radio's process died of signal 9 (Killed)" in result["warnings"]
    log = read_flight_log(running.log)
    assert list(log.ticks())
    assert not log.damage
