"""The twin's position controller and its hand-over to the onboard lander, against flights of the real firmware."""

import contextlib
import csv
import math
import struct

import numpy as np
import pytest

from cfsafe.sim.twin.onboard.supervisor import SupervisorState
from tests.sim.twin.bench import logged, programmed_twin

# By the time in s: what is sent once, and what is streamed from then on.
CASES = {
    "high_level": {
        6: (lambda p: p.high.go_to(1, 0, 1, 0, 2), None),
        11: (lambda p: p.high.go_to(1, 1, 1, math.pi / 2, 2), None),
        16: (lambda p: p.high.land(0, 2, yaw=None), None),
    },
    "position_step": {
        6: (None, lambda p: p.low.send_position_setpoint(0, 0, 1, 0)),
        7: (None, lambda p: p.low.send_position_setpoint(0.5, 0, 1, 0)),
        11: (None, lambda p: p.low.send_position_setpoint(0.5, 0, 1.5, 0)),
    },
    "velocity_step": {
        6: (None, lambda p: p.low.send_velocity_world_setpoint(0, 0, 0, 0)),
        9: (None, lambda p: p.low.send_velocity_world_setpoint(0.5, 0, 0, 0)),
        12: (None, lambda p: p.low.send_velocity_world_setpoint(0, 0, 0, 0)),
    },
    "hover_yaw_rate": {
        6: (None, lambda p: p.low.send_hover_setpoint(0, 0, 0, 1)),
        9: (None, lambda p: p.low.send_hover_setpoint(0.5, 0, 45, 1)),
        13: (None, lambda p: p.low.send_hover_setpoint(0, 0, 0, 1)),
    },
    "hand_over": {
        6: (None, lambda p: p.low.send_setpoint(0, 8, 0, 43000)),
        6.8: (None, lambda p: p.low.send_setpoint(0, 2.5, 0, 42650)),
        8: (None, None),
        8.1: (lambda p: hand_over(p, 2.9), None),
    },
}
COMPARED = "x", "y", "z", "vx", "vy", "vz", "roll", "pitch", "yaw", "sp_x", "sp_y", "sp_z", "supervisor_info"


def hand_over(program, duration=3.0):
    land(program, duration)
    program.low.send_notify_setpoint_stop()


def land(program, duration=3.0):
    program.high.land(-0.03, duration, yaw=None)


def take_off(program):
    """Unlock the thrust, and start the climb to 1 m."""
    program.low.send_setpoint(0, 0, 0, 0)
    program.low.send_notify_setpoint_stop()
    program.high.takeoff(1, 2, yaw=None)


def fly_case(case, times):
    """For each time, 20 ms apart: the true state in m and °, the position setpoint and `supervisor.info`."""
    rows = []
    streamed = None
    with programmed_twin() as program:
        take_off(program)
        for t in times:
            sent_once, streamed = CASES[case].get(round(t - 0.02, 2), (None, streamed))
            if sent_once:
                sent_once(program)
            truth = program.wait(0.02, streamed and (lambda send=streamed: send(program)))[-1]
            reported = logged(program.twin, "ctrltarget.x", "ctrltarget.y", "ctrltarget.z", "supervisor.info")
            rows.append([*truth[1:7], *np.degrees(truth[7:10]), *reported])
    return np.array(rows)


@pytest.mark.parametrize("case", CASES)
def test_flights_follow_the_firmware(reference_data, case):
    """The firmware flew another model of the body, which leaves the floor later and bounces less."""
    with (reference_data / "firmware-vectors" / "position_responses.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["case"] == case and float(row["t"]) > 0]
    theirs = np.array([[float(row[name]) for name in COMPARED] for row in rows])
    ours = fly_case(case, [float(row["t"]) for row in rows])
    position, velocity, angles, setpoint, _ = np.split(np.abs(ours - theirs), [3, 6, 9, 12], axis=1)
    assert position.max() < 0.04
    assert velocity[:, :2].max() < 0.06
    assert np.sqrt(np.square(velocity).mean(axis=0)).max() < 0.04
    assert np.minimum(angles, 360 - angles).max() < 2.0
    assert setpoint.max() < 0.03
    # `supervisor.info` takes the same values in the same order, each at most two of the supervisor's steps off.
    our_changes, their_changes = (np.flatnonzero(np.diff(flight[5:-5, -1])) + 6 for flight in (ours, theirs))
    assert list(ours[our_changes, -1]) == list(theirs[their_changes, -1])
    assert np.abs(our_changes - their_changes).max() <= 4


@contextlib.contextmanager
def streaming(*overrides):
    """A Program whose drone has hovered at 1 m on attitude setpoints, up to this moment."""
    with programmed_twin(*overrides) as program:
        program.low.send_setpoint(0, 0, 0, 0)

        def hold_height():
            height = program.twin.drone.airframe.pose[0][2]
            climb = program.twin.drone.airframe.speeds[0][2]
            program.low.send_setpoint(0, 0, 0, round(42600 + 15000 * (1 - height) - 14000 * climb))

        program.wait(4.0, hold_height)
        yield program


@pytest.mark.parametrize("silence", [0.0, 0.1, 0.6])
@pytest.mark.parametrize("repeats", [1, 3])
def test_the_hand_over_lands_and_does_not_lock(silence, repeats):
    with streaming() as program:
        program.wait(silence)
        for _ in range(repeats):
            hand_over(program)
            program.wait(0.1)
        program.wait(6.0)
        drone = program.twin.drone
        assert drone.on_floor
        assert drone.touchdown_speed < 0.6
        assert drone.thrust < 1e-3
        assert drone.supervisor.state is SupervisorState.LANDED


def later_setpoint(program):
    hand_over(program)
    program.wait(0.2)
    program.low.send_setpoint(0, 0, 0, 42600)


@pytest.mark.parametrize(
    ("send", "state"),
    [
        (land, SupervisorState.LOCKED),
        (lambda program: program.low.send_notify_setpoint_stop(), SupervisorState.LANDED),
        (later_setpoint, SupervisorState.LOCKED),
    ],
)
def test_half_a_hand_over_or_a_later_setpoint_drops_the_drone(send, state):
    with streaming("twin.bounce=0") as program:
        send(program)
        program.wait(3.5)
        assert program.twin.drone.touchdown_speed > 2.0
        assert program.twin.drone.supervisor.state is state


def test_the_reversed_order_cuts_the_thrust_until_the_landing_arrives():
    with streaming() as program:
        program.low.send_notify_setpoint_stop()
        program.wait(0.02)
        assert logged(program.twin, "stabilizer.thrust") == [0]
        land(program)
        program.wait(0.02)
        assert logged(program.twin, "stabilizer.thrust")[0] > 36000


def test_the_thrust_ends_with_the_landings_duration_whatever_the_height():
    with streaming() as program:
        hand_over(program, duration=0.5)
        program.wait(0.49)
        assert logged(program.twin, "stabilizer.thrust")[0] >= 20000
        program.wait(0.03)
        assert logged(program.twin, "stabilizer.thrust") == [0]
        assert program.twin.drone.airframe.pose[0][2] > 0.5


@pytest.mark.parametrize(("release", "thrust"), [("2026.08", 36000), ("2026.04", 21000)])
def test_older_firmware_hands_over_with_what_its_height_loop_has_integrated(release, thrust):
    """That loop has run unused, and has summed the climb of 1 m as an error of velocity."""
    with streaming(f'twin.firmware="{release}"') as program:
        hand_over(program)
        program.wait(0.02)
        assert logged(program.twin, "stabilizer.thrust") == pytest.approx([thrust], abs=1500)


def test_the_controller_flies_on_the_estimate():
    with programmed_twin() as program:
        take_off(program)
        program.wait(4.0)
        program.twin.mocap = None  # so that only the shifted position is sent

        def send_shifted_position():
            x, y, z = program.twin.drone.airframe.pose[0]
            program.twin.transmit(struct.pack("<B3f", 0x6C, x + 0.2, y, z))

        truth = program.wait(6.0, send_shifted_position)
    assert truth[-1, 1] == pytest.approx(-0.2, abs=0.02)


def test_a_silent_stream_of_positions_levels_out_at_its_height_and_then_locks():
    with programmed_twin() as program:
        program.wait(5.0, lambda: program.low.send_position_setpoint(0, 0, 1, 0))
        program.low.send_position_setpoint(5, 0, 1, 0)
        truth = program.wait(1.95)
        assert truth[:, 8].max() > math.radians(10)
        assert truth[-1, 8] == pytest.approx(0, abs=math.radians(2))
        assert truth[-1, 3] == pytest.approx(1, abs=0.1)
        program.wait(0.15)
        assert program.twin.drone.supervisor.state is SupervisorState.LOCKED
