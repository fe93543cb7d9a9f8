"""Signs, scales and clocks, on the bytes that cflib packs."""

import math
import struct
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from cflib.crazyflie import Crazyflie
from cflib.utils import encoding

from cfsafe.firmware_bridge.link.outbox import Outbox
from cfsafe.firmware_bridge.link.setpoints import setpoint_arguments
from cfsafe.firmware_bridge.link.telemetry import DroneClock, decompress_quaternion
from cfsafe.flight.control.attitude import thrust_for, tilt_for
from cfsafe.flight.records import Command
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.sim.lockstep import LockstepSession
from cfsafe.sim.twin import Twin
from cfsafe.sim.twin.onboard.compression import compress_quaternion


@pytest.fixture
def cflib():
    """A stock Crazyflie whose link only collects the bytes."""
    drone = Crazyflie()
    sent = []
    drone.link = SimpleNamespace(send_packet=lambda packet: sent.append(bytes([packet.header, *packet.data])))
    return drone, sent


@pytest.mark.parametrize(
    ("toward", "heading", "roll", "pitch"),
    [
        *(((1, 0, 0), *case) for case in [(0, 0, 1), (90, 1, 0), (180, 0, -1), (-90, -1, 0)]),
        *(((0, 1, 0), *case) for case in [(0, -1, 0), (90, 0, 1), (180, 1, 0), (-90, 0, -1)]),
    ],
)
def test_signs_on_the_wire(cflib, toward, heading, roll, pitch):
    drone, sent = cflib
    thrust = 0.0318 * thrust_for(toward, (toward[0] / 9.81, toward[1] / 9.81))
    command = Command(*tilt_for(toward, math.radians(heading)), math.radians(10), thrust)
    drone.commander.send_setpoint(*setpoint_arguments(command, 0.48))
    assert struct.unpack("<BfffH", sent[0]) == pytest.approx((0x3C, 5.82 * roll, -5.82 * pitch, -10, 42813), abs=0.005)


def test_nan_never_reaches_the_wire():
    with pytest.raises(ValueError, match="refusing"):
        setpoint_arguments(Command(0, math.nan, 0, 0.3), 0.48)


@pytest.mark.filterwarnings("ignore:The supervisor subsystem")
@pytest.mark.parametrize("release", ["2025.02", "2026.08"])
def test_lockstep_sends_cflibs_bytes(cflib, release):
    drone, sent = cflib
    ours = []
    with Twin(load_scenario("sphere", [f'twin.firmware="{release}"'])) as twin:
        session = LockstepSession(twin)
        twin.transmit = ours.append
        drone.platform._protocolVersion = session.protocol
        session.send_setpoint(1, 2, 3, 40000)
        session.send_pose((1, 2, 3), (0.1, 0.2, 0.3, 0.9))
        session.request_arming(True)
        session.emergency_stop()
        session.start_landing(-0.03, 2.9)
    drone.commander.send_setpoint(1, 2, 3, 40000)
    drone.extpos.send_extpose(1, 2, 3, 0.1, 0.2, 0.3, 0.9)
    drone.supervisor.send_arming_request(True)
    drone.supervisor.send_emergency_stop()
    drone.high_level_commander.land(-0.03, 2.9, yaw=None)
    drone.commander.send_notify_setpoint_stop()
    assert ours == sent


def test_quaternions_agree_with_cflib():
    for q in np.random.default_rng(0).normal(size=(50, 4)):
        packed = compress_quaternion(tuple((q / np.linalg.norm(q)).tolist()))
        assert packed == encoding.compress_quaternion(q)
        assert decompress_quaternion(packed) == pytest.approx(encoding.decompress_quaternion(packed))


def test_a_queued_packet_looks_old_across_the_wrap():
    clock = DroneClock()
    assert clock.earliest_arrival(2**24 - 10, 100.0) == pytest.approx(100.0)
    assert clock.earliest_arrival(10, 100.5) == pytest.approx(100.02, abs=1e-4)


def test_a_blocked_send_leaves_no_backlog():
    outbox = Outbox()
    sent = []
    blocked = threading.Event()
    release = threading.Event()
    outbox.post("setpoint", lambda: (blocked.set(), release.wait()))
    blocked.wait()
    for number in range(30):
        outbox.post("setpoint", lambda number=number: sent.append(number))
    outbox.post("stop", lambda: sent.append("stop"), urgent=True)
    emptied = threading.Event()
    outbox.post("last", emptied.set)
    release.set()
    assert emptied.wait()
    outbox.close()
    assert sent == ["stop", 29]
