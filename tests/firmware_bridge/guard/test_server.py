"""The virtual drone's socket, when packets come faster than it reads."""

import contextlib
import socket
import struct
import threading
import time

import pytest

from cfsafe.firmware_bridge.crtp.services import LOOPBACK
from cfsafe.firmware_bridge.guard.server import MAX_PACKET_RATE, VirtualDroneServer
from tests.firmware_bridge.guard.bench import Bench

pytestmark = pytest.mark.usefixtures("lockstep")

SETPOINT = struct.pack("<BB4f", 0x7C, 7, 0, 0, 1, 0)


def notes_of_a_slow_reader(at_once, for_each_read, reads=500):
    """It reads at half the permitted rate, as on a busy computer. The sender keeps step with it."""
    drone = Bench().drone
    done = threading.Event()
    count = 0
    receive = drone.receive
    with contextlib.closing(VirtualDroneServer([0])) as server, socket.socket(type=socket.SOCK_DGRAM) as program:
        program.connect((LOOPBACK, server.port))

        def slowly(*arguments):
            nonlocal count
            time.sleep(2 / MAX_PACKET_RATE)
            count += 1
            if count >= reads:
                done.set()
            else:
                for _ in range(for_each_read(count)):
                    program.send(SETPOINT)
            return receive(*arguments)

        for _ in range(at_once):
            program.send(SETPOINT)
        drone.receive = slowly
        server.serve(drone)
        assert done.wait(60)
        return list(drone.notes.all)


def test_a_flood_is_noted_however_slowly_it_is_read():
    assert any("dropped a flood" in note for note in notes_of_a_slow_reader(1, lambda count: 3))


@pytest.mark.parametrize("burst", [1, 100])
def test_bursts_that_are_read_to_their_end_are_no_flood(burst):
    notes = notes_of_a_slow_reader(burst, lambda count: 0 if count % burst else burst)
    assert not [note for note in notes if "flood" in note]


@pytest.mark.parametrize(("reads", "is_noted"), [(190, False), (220, True)])
def test_more_than_a_burst_in_no_time_is_noted_though_none_waits(monkeypatch, reads, is_noted):
    times = iter([0.0])  # it starts to listen, and all comes a second later
    monkeypatch.setattr("cfsafe.firmware_bridge.guard.server.now", lambda: next(times, 1.0))
    assert any("dropped a flood" in note for note in notes_of_a_slow_reader(1, lambda count: 1, reads)) == is_noted
