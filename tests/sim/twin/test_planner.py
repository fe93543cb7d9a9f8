"""The twin's high-level commander and generic setpoints, with packets that cflib has packed."""

import errno
import math
import random
import struct

import numpy as np
import pytest
from cflib.crazyflie.mem import CompressedSegment, CompressedStart, Poly4D
from cflib.utils.encoding import compress_quaternion

from cfsafe.firmware_bridge.guard.planner import HighLevelPlanner
from cfsafe.sim.twin.onboard.compression import decompress_quaternion
from cfsafe.sim.twin.onboard.supervisor import SupervisorState
from tests.sim.twin.bench import logged, programmed_twin

OLDEST = 'twin.firmware="2023.11"'
# From the origin: 1 m along x in 2 s while it turns by 1 rad, and then 0.5 m along y in 1 s.
PLAIN = [
    Poly4D(2.0, x=Poly4D.Poly([0, 0, 0.75, -0.25, 0, 0, 0, 0]), yaw=Poly4D.Poly([0, 0.5, 0, 0, 0, 0, 0, 0])),
    Poly4D(1.0, *(Poly4D.Poly([start, rate, 0, 0, 0, 0, 0, 0]) for start, rate in [(1, 0), (0, 0.5), (0, 0), (1, 0)])),
]
COMPRESSED = [
    CompressedStart(0.1, 0.0, 0.8, 0.0),
    CompressedSegment(2.0, [0.1, 0.2, 0.6], [0.3], [], [0.5]),
    CompressedSegment(1.5, [], [0.3, 0.3, 0.2, 0.1, -0.2, -0.4, -0.4], [1.0], []),
]


def upload(program, pieces, memory=0):
    data = b"".join(piece.pack() for piece in pieces)
    for address in range(0, len(data), 24):
        program.twin.transmit(struct.pack("<BBI", 0x4E, memory, address) + data[address : address + 24])
    return data


def planned(program):
    """The pose that the twin's planner now asks for, with the yaw in rad."""
    setpoint = program.twin.drone.planner.setpoint(program.twin.time)
    return np.array([*setpoint.target, math.radians(setpoint.yaw)])


def hover(program):
    program.high.go_to(0.2, -0.1, 1.0, 0.5, 2.0)
    program.wait(2.5)


@pytest.mark.parametrize(
    "commands",
    [
        [lambda high: high.go_to(0.5, 0.2, -0.3, 1.0, 2.0, relative=True)],
        [lambda high: high.go_to(1.0, 1.0, 0.5, -3.0, 2.0, linear=True)],
        [lambda high: high.go_to(1.0, 0.0, 1.0, 0.0, 3.0), lambda high: high.go_to(0, 1, 0.5, 2, 2.0, relative=True)],
        [lambda high: high.go_to(1.0, 0.0, 1.0, 0.0, 3.0), lambda high: high.land(0.0, 4.0, yaw=1.0)],
        [lambda high: high.spiral(2.0, 0.3, 0.6, 0.4, 3.0)],
        [lambda high: high.spiral(2.0, 0.3, 0.3, 0.0, 3.0, clockwise=True)],
        [lambda high: high.spiral(9.0, 0.5, 0.2, -0.2, 3.0, sideways=True)],
        [lambda high: high.spiral(-1.0, 0.5, 0.2, 0.0, 3.0, sideways=True, clockwise=True)],
        [lambda high: high.start_trajectory(1)],
        [lambda high: high.start_trajectory(1, time_scale=1.5, relative_position=True)],
        [lambda high: high.start_trajectory(1, relative_position=True, relative_yaw=True)],
        [lambda high: high.start_trajectory(1, relative_position=True, reversed=True)],
        [lambda high: high.start_trajectory(2)],
        [lambda high: high.start_trajectory(2, relative_position=True)],
    ],
)
def test_plans_agree_with_the_guards_which_are_written_apart(commands):
    theirs = HighLevelPlanner({"hlCommander.groupmask": 0}, lambda: np.zeros((3, 4)))
    with programmed_twin() as program:
        twin = program.twin
        transmit = twin.transmit

        def to_both(packet):
            transmit(packet)
            if packet[0] == 0x8C:
                theirs.execute(packet[1:], twin.time)
            elif packet[0] == 0x4E:
                theirs.memory.answer(2, packet[1:])

        twin.transmit = to_both
        upload(program, PLAIN + COMPRESSED)
        program.high.define_trajectory(1, 0, len(PLAIN))
        program.high.define_trajectory(2, 132 * len(PLAIN), 2, type=program.high.TRAJECTORY_TYPE_POLY4D_COMPRESSED)
        hover(program)
        for command in commands:
            command(program.high)
            for _ in range(36 if command is commands[-1] else 12):
                program.wait(0.1)
                error = planned(program) - theirs.at(twin.time)[0]
                error[3] = math.remainder(error[3], math.tau)
                assert np.abs(error).max() < 1e-6
        assert not twin.ignored


def test_the_oldest_release_takes_the_older_commands():
    with programmed_twin(OLDEST) as program:
        upload(program, PLAIN)
        program.high.define_trajectory(1, 0, len(PLAIN))
        hover(program)
        program.high.go_to(0.1, 0.1, 0.0, 0.0, 1.0, relative=True)
        program.wait(1.1)
        program.high.start_trajectory(1, relative_position=True)
        truth = program.wait(6.0)
    assert truth[-1, [1, 2, 3, 9]] == pytest.approx((1.3, 0.5, 1.0, 1.0), abs=0.06)


def test_a_command_for_other_groups_is_answered_and_not_obeyed():
    with programmed_twin() as program:
        program.high.set_group_mask(0b110)
        program.high.takeoff(1.0, 2.0, group_mask=0b001)
        assert program.error_numbers() == [0, 0]
        assert program.twin.motors_started_at is None
        program.high.takeoff(1.0, 2.0, group_mask=0b011)
        assert program.wait(3.0)[-1, 3] > 0.9
        program.high.stop(group_mask=0b001)
        assert program.wait(1.0)[-1, 3] > 0.9
        program.high.stop()
        assert program.wait(1.0)[-1, 3] < 0.1


def test_refusals_have_the_firmwares_error_numbers_and_are_named():
    with programmed_twin("vehicle=cf21brushless") as program:
        high = program.high
        high.takeoff(1.0, 2.0)
        assert program.error_numbers() == [errno.EBUSY]
        program.twin.transmit(b"\x9d\x01\x01")  # arms
        assert program.wait(1.0)[-1, 3] < 0.02  # the take-off was not kept
        high.takeoff(1.0, 2.0)
        high.takeoff(1.0, 2.0)
        high.start_trajectory(3)
        high.define_trajectory(31, 0, 1)
        high.define_trajectory(3, 4000, 1)
        high.start_trajectory(3)
        assert program.error_numbers() == [0, 1, 0, errno.ENOEXEC, 0, errno.ENOEXEC]
        assert program.wait(4.0)[-1, 3] == pytest.approx(1.0, abs=0.1)
        high.land(0.0, 2.0)
        high.land(0.0, 2.0)
        assert program.error_numbers() == [0, 1]
        assert len(program.twin.ignored) == 6


def test_the_trajectory_memory_follows_the_decks_and_refuses_what_does_not_fit():
    with programmed_twin("position.source=lighthouse") as program:
        twin = program.twin
        data = upload(program, PLAIN[:1], memory=1)
        program.wait(0.01)
        twin.receive()
        twin.transmit(b"\x4c\x02\x01")
        twin.transmit(struct.pack("<BBIB", 0x4D, 1, 8, 8))
        twin.transmit(struct.pack("<BBI2x", 0x4E, 1, 4095))
        twin.transmit(struct.pack("<BBI2x", 0x4E, 0, 0))
        program.wait(0.01)
        details, read, past_the_end, to_the_geometry = (packet for _, packet in twin.receive())
    assert struct.unpack_from("<BI", details, 3) == (0x12, 4096)
    assert read[6:] == b"\0" + data[8:16]
    assert past_the_end[6] == to_the_geometry[6] == errno.EIO


def test_a_new_client_is_not_outranked_by_the_last_ones_stream():
    with programmed_twin() as program:
        program.low.send_setpoint(0, 0, 0, 0)  # as cflib does when it closes a link
        program.high.takeoff(1.0, 2.0)
        assert program.wait(3.0)[-1, 3] < 0.02
        program.high.stop()
        program.wait(0.01)
        program.twin.prepare_for_client()
        program.high.takeoff(1.0, 2.0)
        assert program.wait(3.0)[-1, 3] > 0.9


def test_a_link_that_closes_right_after_landing_locks_the_drone_and_the_next_client_is_told():
    with programmed_twin() as program:
        program.twin.prepare_for_client()
        assert not program.twin.ignored
        hover(program)
        program.high.land(0.0, 2.0)
        program.wait(3.0)
        program.low.send_setpoint(0, 0, 0, 0)
        program.wait(2.1)
        program.twin.prepare_for_client()
        assert "locked" in program.twin.ignored.pop()


@pytest.mark.filterwarnings("ignore:Using legacy")
@pytest.mark.parametrize("release", ['twin.firmware="2026.08"', OLDEST])
@pytest.mark.parametrize(
    ("send", "signs"),  # of the velocity forward, to the left and up, and of the turn
    [
        (lambda low: low.send_velocity_world_setpoint(0.4, 0, 0.9, 20), (0, -1, 1, 1)),
        (lambda low: low.send_hover_setpoint(0.4, 0, -20, 1), (1, 0, 0, -1)),
        (lambda low: low.send_hover_setpoint(0, 0.4, 0, 0.2), (0, 1, -1, 0)),
        (lambda low: low.send_zdistance_setpoint(0, 5, 20, 1), (-1, 0, 0, 1)),
        (lambda low: low.send_zdistance_setpoint(5, 0, 0, 2), (0, -1, 1, 0)),
    ],
)
def test_generic_setpoints_move_a_drone_that_faces_along_y(release, send, signs):
    with programmed_twin(release) as program:
        program.wait(6.0, lambda: program.low.send_position_setpoint(0, 0, 1, 90))
        *_, vx, vy, vz, _, _, yaw = program.wait(1.0, lambda: send(program.low))[-1, :10]
    motion = np.array([vy, -vx, vz, yaw - math.pi / 2])
    assert tuple(np.sign(motion) * (np.abs(motion) > 0.2)) == signs


def test_a_full_state_gives_its_position_and_heading_and_feeds_nothing_forward():
    attitude = 0.0, 0.0, math.sin(-0.4), math.cos(-0.4)
    with programmed_twin() as program:
        send = program.low.send_full_state_setpoint
        truth = program.wait(8.0, lambda: send((0.5, -0.3, 0.8), (1, 1, 1), (1, 1, 1), attitude, 1, 1, 1))
    assert truth[-1, [1, 2, 3, 9]] == pytest.approx((0.5, -0.3, 0.8, -0.8), abs=0.05)


def test_a_compressed_attitude_is_read_as_cflib_wrote_it():
    for attitude in np.random.default_rng(6).standard_normal((50, 4)):
        attitude /= np.linalg.norm(attitude)
        assert abs(attitude @ decompress_quaternion(int(compress_quaternion(attitude)))) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(("is_rate", "roll"), [(False, 10), (True, 5)])
def test_a_manual_setpoint_gives_an_angle_or_a_rate(is_rate, roll):
    with programmed_twin() as program:
        program.wait(5.0, lambda: program.low.send_position_setpoint(0, 0, 1, 0))
        truth = program.wait(0.5, lambda: program.low.send_setpoint_manual(10, 0, 40, 65, is_rate))
    assert math.degrees(truth[-1, 7]) == pytest.approx(roll, abs=1)
    assert truth[-1, 9] > 0.1


def test_a_setpoint_that_its_release_does_not_know_is_a_stop():
    with programmed_twin(OLDEST) as program:
        hover(program)
        program.low.send_setpoint_manual(0, 0, 0, 65, False)
        program.wait(0.02)
        assert logged(program.twin, "stabilizer.thrust") == [0]
        assert "type 11" in program.twin.ignored.pop()


@pytest.mark.parametrize(
    "send",
    [
        lambda program: program.high.go_to(math.nan, 0, 1, 0, 1),
        lambda program: program.high.go_to(0, 0, 1, math.inf, math.inf),
        lambda program: program.low.send_position_setpoint(0, math.inf, 1, 0),
        lambda program: program.low.send_setpoint(math.nan, 0, 0, 40000),
    ],
)
def test_what_is_not_a_number_ends_the_flight(send):
    with programmed_twin() as program:
        hover(program)
        send(program)
        assert np.isfinite(program.wait(0.2)).all()
        assert program.twin.drone.supervisor.state is SupervisorState.LOCKED


@pytest.mark.filterwarnings("error")
def test_random_commands_raise_nothing():
    draw = random.Random(36)
    for _ in range(40):
        with programmed_twin() as program:
            for _ in range(25):
                header = draw.choice([0x8C, 0x8C, 0x8C, 0x7C, 0x7D, 0x4E])
                body = bytes(draw.choice([0, 0, 1, 0x7F, 0x80, 0xFF, draw.randrange(256)]) for _ in range(28))
                program.twin.transmit(bytes([header, draw.randrange(14), 0, *body])[: draw.choice([1, 2, 9, 31, 31])])
                assert np.isfinite(program.wait(0.01)).all()
