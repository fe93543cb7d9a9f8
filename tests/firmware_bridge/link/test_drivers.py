"""Flights through cflib's own radio and USB drivers. Only the USB device is a stand-in."""

import contextlib
import math
import os
import socket
import time
from types import SimpleNamespace

import numpy as np
import pytest

from cfsafe.firmware_bridge.link.cflib_session import CflibSession
from cfsafe.flight.errors import RefusedError
from cfsafe.flight.records import Phase, Requests
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.flight.timing import now
from tests.firmware_bridge.altered_twin import connect, run_flight
from tests.firmware_bridge.link.usb_devices import Cable, Crazyradio
from tests.support import run_cfsafe_process, running_twin, sets

pytestmark = pytest.mark.usefixtures("lockstep")

RADIO = "radio://0/80/2M/E7E7E7E7E7"
HOVER = [
    "mission.waypoints=[[-1.5,0,0.5]]",
    "nominal.kind=pilot",
    "nominal.duration=3",
]


@pytest.fixture
def hover(plug_in, tmp_path):
    """Flies over a new device of this kind, calls `disturb(device)` in the air, and gives outcome and truth."""

    def fly(kind, uri, disturb=lambda device: None):
        def show(tick):
            if tick.decision.phase is Phase.MISSION and tick.decision.events:
                disturb(device)

        scenario = load_scenario("sphere", HOVER)
        with running_twin("--truth", tmp_path / "truth.csv", *sets(HOVER)) as twin:
            device = plug_in(kind(twin["uri"]))
            with connect(scenario, uri) as connection:
                connection.preflight().require()
                outcome = run_flight(scenario, connection.ports, operator=SimpleNamespace(requests=Requests, show=show))
        return outcome, np.loadtxt(tmp_path / "truth.csv", delimiter=",", skiprows=1)

    return fly


def landed_softly(truth):
    z = truth[:, 3]
    vz = truth[:, 6]
    return z.max() > 0.4 and z[-1] < 0.03 and vz[z < 0.03].min() > -1.0


@pytest.mark.long
def test_over_the_cable(hover):
    outcome, truth = hover(Cable, "usb://0")
    assert outcome.completed
    assert landed_softly(truth)


@pytest.mark.long
@pytest.mark.parametrize(("fade", "end_reason"), [(0.2, "completed"), (0.45, "telemetry_lost")])
def test_the_radio_link_outlives_a_fade(hover, fade, end_reason):
    """cflib would give up after 100 lost sends, or 0.1 s. Beyond failsafe.position_timeout the drone lands."""
    outcome, truth = hover(Crazyradio, RADIO, lambda radio: setattr(radio, "faded_until", now() + fade))
    assert outcome.end_reason == end_reason
    assert landed_softly(truth)


@pytest.mark.long
def test_an_unplugged_radio_ends_the_flight(hover):
    outcome, _ = hover(Crazyradio, RADIO, lambda radio: setattr(radio, "unplugged", True))
    assert "link was lost" in outcome.detail


@pytest.mark.parametrize("faded_until", [math.inf, -math.inf], ids=["drone off", "only its radio chip answers"])
def test_a_silent_drone_is_refused_after_four_seconds(plug_in, faded_until):
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        plug_in(Crazyradio(f"udp://127.0.0.1:{silent.getsockname()[1]}")).faded_until = faded_until
        began = now()
        with pytest.raises(RefusedError, match="no answer"):
            CflibSession(RADIO)
    assert now() - began == pytest.approx(4.0, abs=0.1)


def test_closing_the_radio_does_not_drop_the_request_to_disarm(plug_in):
    with running_twin() as twin:
        radio = plug_in(Crazyradio(twin["uri"]))
        with contextlib.closing(CflibSession(RADIO)) as session:
            radio.exchange_time = 0.02
            session.send_setpoint(0, 0, 0, 0)
            session.request_arming(False)
    assert b"\x9d\x01\x00" in radio.delivered


@pytest.mark.long
def test_telemetry_comes_back_after_the_drone_has_deleted_its_blocks(plug_in):
    scenario = load_scenario("sphere")
    with running_twin() as twin:
        radio = plug_in(Crazyradio(twin["uri"]))
        with connect(scenario, RADIO) as connection:
            connection.preflight().require()
            radio.deliver(b"\x5d\x05")
            time.sleep(1.2)  # as while `fly` waits for its answer
            assert connection.preflight().passed


def test_a_serial_port_opens_by_any_path(tmp_path):
    with running_twin("--serial") as twin:
        link = tmp_path / "usb-FTDI_FT232R-0:1"
        link.symlink_to(twin["serial_uri"].removeprefix("serial://"))
        with contextlib.closing(CflibSession(f"serial://{link}")) as session:
            assert session.release == "2026.08"


def test_a_refused_log_block_is_named(plug_in):
    class OutOfMemory(Cable):
        def read(self, *arguments, **options):
            packet = super().read(*arguments, **options)
            if bytes(packet[:2]) == b"\x5d\x06":
                packet[3] = 12
            return packet

    with running_twin() as twin:
        plug_in(OutOfMemory(twin["uri"]))
        with pytest.raises(RefusedError, match="refused the log block"):
            connect(load_scenario("sphere"), "usb://0").__enter__()


def test_a_missing_native_driver_is_named(tmp_path):
    (tmp_path / "cflinkcpp.py").write_text("raise ImportError('no cflinkcpp')")
    chosen = os.environ | {"USE_CFLINK": "cpp", "PYTHONPATH": str(tmp_path)}
    done = run_cfsafe_process("check", "sphere", "--uri", f"serial://{tmp_path}/absent", env=chosen)
    assert done.returncode == 4
    assert "USE_CFLINK" in done.stderr
