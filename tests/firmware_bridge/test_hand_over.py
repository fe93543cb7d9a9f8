"""The watchdog and its landings, on the twin and on the CRTP bytes that a real drone would get."""

import contextlib
import math
import struct

import numpy as np
import pytest

from cfsafe.firmware_bridge.crtp import routes
from cfsafe.firmware_bridge.handover.report import Way
from cfsafe.firmware_bridge.handover.watchdog import MAX_SILENCE, STEP_PERIOD
from cfsafe.firmware_bridge.hardware import with_rate_limits
from cfsafe.flight.ports import Order
from cfsafe.flight.records import Command, Phase
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.sim.rehearsal import ready_to_fly, rehearse
from cfsafe.sim.tuning.scenes import SOURCES
from cfsafe.sim.twin import Twin
from tests.several.scenes import HEAD_ON, scene
from tests.support import fault, fly

HOVER = "mission.waypoints=[[-1.5,0,1]]", "nominal.kind=pilot", "nominal.duration=20"
KILLED = '{kind="loop_killed", at=5}'


def faults(*tables):
    return f"fault=[{', '.join(tables)}]"


def assert_came_down(flown, way, reason="loop_killed"):
    assert (flown.outcome.completed, flown.outcome.end_reason, flown.outcome.crash) == (False, reason, "")
    assert way in flown.outcome.detail
    assert flown.touchdown_speed < 1.0
    assert flown.truth[-1, 3] < 0.02


@pytest.fixture
def uplink(monkeypatch):
    """The twin, the time and the bytes of every packet that the ground sends."""
    sent = []
    transmit = Twin.transmit

    def note_and_transmit(twin, packet):
        sent.append((twin, twin.time, packet))
        transmit(twin, packet)

    monkeypatch.setattr(Twin, "transmit", note_and_transmit)
    return sent


def on_route(uplink, route):
    return [(t, packet) for _, t, packet in uplink if routes.route_of(packet) == route]


@contextlib.contextmanager
def handed_over():
    """A hovering twin whose loop has just been taken over from. Gives the twin and the connection."""
    with ready_to_fly(load_scenario("sphere", HOVER), 0, {}) as (world, runner):
        for (inputs,) in runner.ticks([None], [None]):
            if inputs.t > 5:
                break
        while not runner.connection.watchdog.has_taken_over:
            step(runner.connection)
        yield world.first, runner.connection


def step(connection):
    connection.clock.sleep_until(connection.clock.now() + STEP_PERIOD)
    connection.watchdog.step()


def order(phase):
    return Order(phase, Command(0.0, 0.0, 0.0, 0.0), arm=None, isolate=False, pose=None, forward=None, state=None)


@pytest.mark.parametrize("source", SOURCES)
def test_a_loop_that_is_killed_in_mid_mission_leaves_a_gentle_landing(source):
    flown, _ = fly(*SOURCES[source], fault("loop_killed", at=5))
    assert_came_down(flown, Way.STREAMED if source == "marker" else Way.ONBOARD)
    assert flown.min_clearance > 0


def test_the_two_packets_come_in_order_after_a_pause_and_nothing_disturbs_the_landing(uplink):
    _, ticks = fly(*HOVER, fault("loop_killed", at=5))
    ((landed_at, land),) = on_route(uplink, routes.HIGH_LEVEL_COMMAND)
    packets = [packet for _, _, packet in uplink]
    assert packets[packets.index(land) + 1] == b"\x7d" + bytes(5)
    header, command, group, height, _, keeps_yaw, duration = struct.unpack("<BBBff?f", land)
    assert (header, command, group, keeps_yaw) == (0x8C, 8, 0, True)
    assert (height, duration) == pytest.approx((-0.03, ticks[-1].inputs.pose.position[2] / 0.35), rel=0.03)
    setpoint_times = np.array([t for t, _ in on_route(uplink, routes.SETPOINT)]) - landed_at
    assert setpoint_times[setpoint_times < 0].max() <= -0.1
    assert setpoint_times[setpoint_times > 0].min() > duration - 0.25


def test_mocap_poses_go_on_reaching_the_drone_but_not_an_outlier(uplink):
    flown, _ = fly(*HOVER, *SOURCES["mocap"], faults(KILLED, '{kind="position_outlier", at=6}'))
    ((landed_at, _),) = on_route(uplink, routes.HIGH_LEVEL_COMMAND)
    poses = [packet for t, packet in on_route(uplink, routes.LOCALIZATION) if landed_at < t < landed_at + 2]
    assert len(poses) > 190
    assert max(abs(struct.unpack_from("<f", packet, 2)[0] + 1.5) for packet in poses) < 0.2
    assert_came_down(flown, Way.ONBOARD)


@pytest.mark.parametrize("vehicle", ["cf21plus", "cf21brushless"])
def test_the_motors_end_stopped_and_the_drone_is_not_locked(uplink, vehicle):
    fly(*HOVER, f"vehicle={vehicle}", fault("loop_killed", at=5))
    drone = uplink[-1][0].drone
    assert drone.supervisor.state.name == "DISARMED"


def test_a_stall_is_ridden_out_up_to_the_limit_and_handed_over_beyond():
    assert fly(fault("loop_stall", at=5, duration=MAX_SILENCE - 0.03))[0].outcome.completed
    flown, ticks = fly(fault("loop_stall", at=5, duration=MAX_SILENCE + 0.03))
    assert_came_down(flown, Way.ONBOARD, "loop_late")
    assert np.diff([tick.inputs.t for tick in ticks]).max() < 0.02  # no tick followed


def test_no_order_of_a_loop_that_comes_back_gets_through():
    with handed_over() as (twin, connection):
        while connection.hand_over() is None:
            connection.ports[""].link.send(order(Phase.LANDED))
            step(connection)
        assert twin.drone.touchdown_speed < 1.0


def test_but_its_emergency_stop_does():
    with handed_over() as (twin, connection):
        connection.ports[""].link.send(order(Phase.STOPPED))
        for _ in range(10):
            step(connection)
        assert twin.drone.supervisor.state.name == "LOCKED"


def test_a_stall_of_the_whole_computer_is_not_taken_for_the_loops():
    with ready_to_fly(load_scenario("sphere", HOVER), 0, {}) as (_, runner):
        connection = runner.connection
        for (inputs,) in runner.ticks([None], [None]):
            connection.watchdog.step()
            if 5.0 <= inputs.t < 5.01:
                connection.clock.sleep_until(inputs.clock + 0.46)
                connection.watchdog.step()  # it wakes before the loop does
            if inputs.t > 6:
                break
        assert not connection.watchdog.has_taken_over


def test_an_emergency_stop_wins_over_the_landing():
    flown, _ = fly(*HOVER, faults(KILLED, '{kind="emergency_stop", at=5.5}'))
    assert flown.outcome.end_reason == "emergency_stop"
    assert "above the floor" in flown.outcome.crash
    assert flown.touchdown_speed > 3


@pytest.mark.parametrize("at", [None, 0.0, 0.3])
def test_a_drone_on_the_floor_is_never_made_to_lift(uplink, at):
    flown, _ = fly(fault("loop_killed") if at is None else fault("loop_killed", at=at))
    assert flown.outcome.end_reason == "loop_killed"
    assert Way.STANDING in flown.outcome.detail
    assert flown.truth[:, 3].max() < 0.02
    assert not on_route(uplink, routes.HIGH_LEVEL_COMMAND)


def test_nor_is_one_that_has_just_touched_down():
    strong = "vehicle=cf21upgrade", "twin.thrust_scale=1.2"  # the onboard lander's first thrust would lift it
    _, ticks = fly(*strong)
    powered = [tick.inputs.t for tick in ticks if tick.decision.command.thrust]
    flown, ticks = fly(*strong, fault("loop_killed", at=powered[-1] - powered[0] - 0.08))
    assert ticks[-1].decision.command.thrust > 0
    assert_came_down(flown, Way.STANDING)
    assert flown.truth[flown.truth[:, 0] > ticks[-1].inputs.t, 3].max() < 0.03


@pytest.mark.parametrize("kind", ["link_stall", "link_lost"])
def test_a_fade_over_the_two_packets_only_delays_them(kind):
    flown, _ = fly(*HOVER, faults(KILLED, f'{{kind="{kind}", at=5.05, duration=0.5}}'))
    assert_came_down(flown, Way.ONBOARD)


def test_a_link_that_is_lost_with_the_loop_is_reported_as_a_crash():
    flown, _ = fly(*HOVER, faults(KILLED, '{kind="link_lost", at=5.05}'))
    assert Way.OUT_OF_REACH in flown.outcome.detail
    assert flown.outcome.crash


def test_firmware_that_does_not_answer_is_flown_down_by_setpoints(monkeypatch):
    monkeypatch.setattr("cfsafe.sim.lockstep.LockstepSession.start_landing", lambda *_: None)
    assert_came_down(fly(*HOVER, fault("loop_killed", at=5))[0], Way.STREAMED)


def test_a_drone_that_believes_itself_lower_than_it_is_does_not_drop(monkeypatch):
    monkeypatch.setattr("cfsafe.firmware_bridge.handover.lander._BELOW_FLOOR", -0.25)
    assert_came_down(fly(*HOVER, fault("loop_killed", at=5))[0], Way.ONBOARD)


@pytest.mark.parametrize("source", ["lighthouse", "mocap"])
def test_without_any_position_it_is_flown_down_by_reckoning(source):
    lost = '{kind="false_alarm", at=4.7}'
    assert_came_down(fly(*HOVER, *SOURCES[source], faults(KILLED, lost))[0], Way.STREAMED, "position_lost")


def test_a_tilt_that_the_source_has_bent_is_made_up_for():
    flown, _ = fly(*HOVER, faults('{kind="position_step", at=4.5, value=1.0}', KILLED))
    assert_came_down(flown, Way.STREAMED, "position_lost")
    assert math.dist(flown.truth[-1, 1:3], (-1.5, 0)) < 1.5


def test_several_drones_all_come_down():
    flown = rehearse(load_scenario(scene(HEAD_ON), [fault("loop_killed", at=4)]))
    for drone in flown.drones.values():
        assert (drone.end_reason, drone.crash) == ("loop_killed", "")
        assert Way.ONBOARD in drone.detail
        assert drone.truth[-1, 3] < 0.02


def test_the_polling_of_several_dongles_is_limited():
    assert with_rate_limits(["radio://0/80/2M", "usb://0"]) == ["radio://0/80/2M", "usb://0"]
    assert with_rate_limits(["radio://0/80/2M", "radio://1/90/2M?rate_limit=900", "usb://0"]) == [
        "radio://0/80/2M?rate_limit=600",
        "radio://1/90/2M?rate_limit=900",
        "usb://0",
    ]
