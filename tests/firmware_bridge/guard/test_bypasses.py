"""Every way in which a program could get past the filter, or fail."""

import math
import struct

import pytest

from cfsafe.firmware_bridge.guard.drone import MAX_CLIENTS
from cfsafe.firmware_bridge.guard.relay import ParameterWrite
from cfsafe.flight.records import Phase
from tests.firmware_bridge.guard.bench import Bench
from tests.firmware_bridge.guard.lockstep import Client, guarded, is_filtered
from tests.support import fault

HOVER = -1.4, 0, 0.8, 0


def after_hovering(act, planned=False, **options):
    """`act` is given the flight at 0.8 m, and the program then sleeps."""

    def program(flight):
        flight.cf.high_level_commander.takeoff(0.8, 1.5)
        for _ in range(20):
            if not planned:
                flight.cf.commander.send_position_setpoint(*HOVER)
            yield 0.1
        flight.acted_at = flight.t
        act(flight)
        yield 6.0

    return guarded(program, "sphere=[]", "guard.hover_timeout=4", **options)


def landed_after(flight):
    """Seconds from the act to the start of a gentle, filtered landing."""
    assert is_filtered(flight)
    assert "sinking" not in flight.phases
    assert flight.flown.touchdown_speed < 0.5
    ticks = (tick for tick in flight.ticks if tick.inputs.t > flight.acted_at)
    return next(tick.inputs.t for tick in ticks if tick.decision.phase is Phase.BRAKING) - flight.acted_at


@pytest.mark.parametrize(
    ("packet", "planned"),
    [
        pytest.param(b"\x7c\x00", False, id="stop setpoint"),
        pytest.param(b"\x3c" + bytes(14), True, id="zero thrust, as close_link sends"),
        pytest.param(b"\x7c\x63", False, id="unknown setpoint"),
        pytest.param(b"\x8c\x03\x00", True, id="high-level stop"),
        pytest.param(b"\x9d\x01\x00", True, id="disarm"),
        pytest.param(b"\x7d\x00\x00\x00\x00\x00", False, id="notify-stop"),
    ],
)
def test_a_stop_in_the_air_is_a_filtered_landing(packet, planned):
    flight = after_hovering(lambda flight: flight.cf.send(packet), planned)
    assert landed_after(flight) < 0.4
    assert flight.outcome.completed
    assert len(flight.notes) == 1
    assert "would have dropped the drone" in flight.notes[0]


@pytest.mark.parametrize(
    ("act", "planned", "seconds", "message"),
    [
        (lambda flight: None, False, 2.0, "setpoints stopped"),
        (lambda flight: setattr(flight, "pings", False), True, 2.0, "sent nothing"),
        (lambda flight: flight.cf.send(b"\x9d\x04"), True, 1.0, "watchdog"),
        (lambda flight: flight.cf.send(b"\x6d\x04"), True, 1.0, "watchdog"),
        (lambda flight: None, True, 3.5, "guard.hover_timeout"),
    ],
)
def test_a_program_that_falls_silent_is_landed(act, planned, seconds, message):
    flight = after_hovering(act, planned)
    assert landed_after(flight) == pytest.approx(seconds, abs=0.2)
    assert flight.outcome.end_reason == "program_failed"
    assert message in flight.outcome.detail


def test_a_stream_may_pause_and_is_braked_meanwhile():
    def program(flight):
        for _ in range(20):
            flight.cf.commander.send_hover_setpoint(0.4, 0, 0, 0.3)
            yield 0.1
        yield 1.7
        flight.cf.commander.send_stop_setpoint()
        return flight.t

    flight = guarded(program, "sphere=[]")
    assert flight.outcome.completed
    assert not flight.notes
    assert flight.true_position(flight.result) == pytest.approx((-1.4 + 0.4 * 2.4, 0, 0.3), abs=0.1)


def test_the_emergency_stop_cuts_the_motors_at_once():
    flight = after_hovering(lambda flight: flight.cf.send(b"\x9d\x03"))
    assert flight.outcome.end_reason == "emergency_stop"
    assert max(tick.inputs.t for tick in flight.ticks if tick.decision.command.thrust) < flight.acted_at + 0.015


def test_a_second_connection_can_close_without_landing_the_drone():
    flight = after_hovering(lambda flight: Client(flight, "logger").commander.send_setpoint(0, 0, 0, 0), planned=True)
    assert landed_after(flight) > 3


@pytest.mark.parametrize(("kind", "reason"), [("battery", "battery_low"), ("position_lost", "position_lost")])
def test_after_a_failsafe_the_program_cannot_take_off_again(kind, reason):
    def program(flight):
        while True:
            flight.cf.commander.send_position_setpoint(*HOVER)
            yield 0.1

    lasting = {"value": 3.0} if kind == "battery" else {"duration": 2.0}
    flight = guarded(program, fault(kind, at=6.5, **lasting))
    assert flight.outcome.end_reason == reason
    assert flight.phases.count("mission") == 1
    assert not flight.outcome.crash


def test_a_wrong_heading_is_found_before_the_program_starts():
    flight = guarded(lambda flight: iter([1.0]), fault("heading_error", value=90))
    assert flight.outcome.end_reason == "heading_wrong"
    assert not flight.drone.is_ready


@pytest.fixture
def bench():
    return Bench()


@pytest.mark.parametrize("act", [b"\x9d\x03", b"\x6d\x03", "stabilizer.stop", "supervisor.stop"])
def test_every_emergency_stop_is_honoured(bench, act):
    if isinstance(act, bytes):
        bench.send(act)
    else:
        bench.write(act, 1)
    assert bench.tick().stop


@pytest.mark.parametrize("by_name", [False, True])
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("motorPowerSet.enable", "refused"),
        ("motorPowerSet.m1", "refused"),
        ("health.startPropTest", "refused"),
        ("health.startBatTest", "refused"),
        ("system.doAssert", "refused"),
        ("flightmode.yawMode", "refused"),
        ("deck.bcFlow2", "refused"),
        ("kalman.resetEstimation", "kept"),
        ("kalman.initialX", "kept"),
        ("stabilizer.controller", "kept"),
        ("stabilizer.estimator", "kept"),
        ("pid_attitude.roll_kp", "kept"),
        ("locSrv.extPosStdDev", "kept"),
        ("lighthouse.method", "kept"),
        ("colAv.enable", "kept"),
    ],
)
def test_a_parameter_is_answered_and_noted_once_but_never_forwarded(bench, name, message, by_name):
    before = bench.read(name)
    assert bench.write(name, 7, by_name)
    assert bench.write(name, 7, by_name)
    (note,) = bench.tick().notes
    assert note.startswith(message)
    assert name in note
    assert not bench.tick().notes
    assert not bench.relay_requests
    assert bench.read(name) == (7 if message == "kept" else before)


def test_lights_are_forwarded_within_a_rate(bench):
    for value in range(200):
        bench.write("ring.effect", value)
        bench.tick()
    for _ in range(5):
        bench.tick()
    assert len(bench.relay_requests) <= 51
    assert bench.relay_requests[-1] == ParameterWrite("ring.effect", 199)
    assert not bench.drone.notes.all


@pytest.mark.parametrize("command", [3, 5])
def test_nothing_is_stored_on_the_drone(bench, command):
    assert bench.send(bytes([0x2F, command, 0, 0]))[-1] != 0
    assert "store" in bench.tick().notes[0]


@pytest.mark.parametrize(
    "packet",
    [
        b"\x6c" + struct.pack("<3f", 9, 9, 9),
        b"\x6e" + bytes(7),
        b"\x6d\x08" + bytes(28),
        b"\x6d\x09" + bytes(11),
        b"\x6d\x0b\xff\xff\xff\xff",
        b"\xdc\x00\x01",
        b"\xde\x01",
        b"\xff\xfe\x02",
        b"\xff\x03\x01\x10",
        b"\x7c\x07" + struct.pack("<4f", math.nan, 0, 1, 0),
        b"\x7c\x0a" + struct.pack("<4f", 1e30, 0, 0, 1),
        b"\x7c\x08\x00",
        b"\x3c" + struct.pack("<3fH", 0, math.inf, 0, 60000),
        b"\x3c" + bytes(40),
    ],
    ids=bytes.hex,
)
def test_all_else_is_dropped_and_noted(bench, packet):
    assert bench.send(packet) is None
    requests = bench.tick()
    assert requests.notes[0].startswith("dropped")
    assert requests.wish.setpoint is None
    assert not bench.relay_requests


def test_only_the_trajectory_memory_exists(bench):
    assert bench.send(b"\x4c\x01")[1:] == b"\x01\x01"
    assert bench.send(b"\x4c\x02\x00")[3] == 0x12
    for memory, address in ((1, 0), (0, 4095), (0, 2**32 - 1)):
        assert bench.send(struct.pack("<BBI", 0x4E, memory, address) + b"ab")[-1] == 5


def test_flightmode_changes_the_programs_setpoints_and_not_ours(bench):
    bench.write("flightmode.posSet", 1)
    bench.cf.commander.send_setpoint(0.5, 1.0, 90, 700)
    wanted = bench.tick().wish.setpoint
    assert (*wanted.position, wanted.yaw) == pytest.approx((1.0, 0.5, 0.7, math.pi / 2))
    assert not bench.relay_requests


def test_thrust_is_locked_until_a_zero(bench):
    bench.cf.commander.send_setpoint(0, 0, 0, 60000)
    assert not any(bench.tick().wish.setpoint for _ in range(30))
    assert "zero thrust" in bench.drone.notes.all[0]
    bench.cf.commander.send_setpoint(0, 0, 0, 0)
    bench.cf.commander.send_setpoint(0, 0, 0, 60000)
    assert any(bench.tick().wish.setpoint for _ in range(30))


def test_clients_and_notes_are_limited(bench):
    bench.cf.high_level_commander.takeoff(1, 1)
    for number in range(300):
        bench.drone.receive(number, b"\xfd\0", bench.now)
        bench.drone.notes.add(str(number))
    assert len(bench.drone._clients) == MAX_CLIENTS
    assert "program" in bench.drone._clients
    notes = bench.tick().notes
    assert len(notes) == 101
    assert notes[-1].startswith("more than 100")


@pytest.mark.parametrize("closes", [True, False])
def test_a_closed_link_is_told_from_a_hung_program(bench, closes):
    if closes:
        bench.cf.commander.send_setpoint(0, 0, 0, 0)
    bench.send(b"\xff")
    assert not bench.drone.was_left(bench.now)
    assert bench.drone.was_left(bench.now + 2) == closes
