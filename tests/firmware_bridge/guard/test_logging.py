"""A program's log blocks."""

import math
import struct

import pytest

from cfsafe.firmware_bridge.link.extra_variables import MAX_PACKET_RATE
from tests.firmware_bridge.guard.bench import Bench


def values(bench, client):
    """The floats in each log packet that was sent to `client`."""
    payloads = [packet[5:] for receiver, packet in bench.packets if receiver == client]
    return [struct.unpack(f"<{len(data) // 4}f", data) for data in payloads]


def test_the_state_is_served_without_the_radio_and_each_client_has_its_own_blocks():
    bench = Bench()
    assert bench.start_log("one", 1, ["stateEstimate.x", "pm.vbat"]) == [0, 0]
    bench.drone.receive("other", b"\x5d\x05", bench.now)
    assert bench.start_log("other", 1, ["kalman.stateX"], period=100) == [0, 0]
    for _ in range(100):
        bench.tick()
    one = values(bench, "one")
    other = values(bench, "other")
    assert (len(one), len(other)) == (100, 10)
    assert not bench.relay_requests
    assert (*one[-1], *other[-1]) == pytest.approx((-1.4, 4.1, -1.4), abs=0.1)


def test_raw_memory_is_refused():
    assert Bench().send(b"\x5d\x06\x01\x07\xff\xff" + bytes(4))[-1] == 2


def test_other_variables_are_fetched_within_the_budget_and_never_made_up():
    names = [f"deck.v{number}" for number in range(16)]
    bench = Bench(names)
    for number, name in enumerate(names):
        bench.start_log("one", number, [name])
    bench.tick()
    bench.tick()
    assert 50 <= sum(1e3 / fetch.period_ms for fetch in bench.relay_requests) <= MAX_PACKET_RATE
    assert len(values(bench, "one")) == 16 - len(bench.relay_requests)
    assert all(math.isnan(v) for (v,) in values(bench, "one"))
    assert "only every 20 ms" in bench.drone.notes.all[0]
    assert "no room for deck.v15" in bench.drone.notes.all[-1]
    bench.packets = []
    bench.fetched = {"deck.v0": 2.5}
    bench.tick()
    assert values(bench, "one")[0] == (2.5,)
