"""Each kind of command, packed by cflib, and judged on the twin's true path."""

import math
import struct

import numpy as np
import pytest
from cflib.crazyflie.mem import CompressedSegment, CompressedStart, Poly4D

import cfsafe
from cfsafe.firmware_bridge.guard.paths import spiral
from cfsafe.firmware_bridge.guard.stream import MAX_LEAD
from cfsafe.flight.records import Phase
from tests.firmware_bridge.guard import legs
from tests.firmware_bridge.guard.lockstep import guarded

EMPTY = "sphere=[]"


def errors_of(flight):
    return {name: legs.errors(plan, flight.truth[:, 0], flight.truth[:, 1:4]) for name, plan in flight.result.items()}


@pytest.mark.long
def test_in_free_space_each_follows_its_plan():
    flight = guarded(lambda flight: legs.fly(flight.pilot, legs.LEGS), EMPTY)
    assert flight.outcome.completed
    assert not flight.notes
    assert not {name: rms for name, (rms, _) in errors_of(flight).items() if rms > 0.1}


@pytest.mark.long
def test_a_sphere_is_passed_head_on_and_the_plan_is_rejoined():
    flight = guarded(lambda flight: legs.fly(flight.pilot, legs.LEGS), "position.source=mocap")
    assert flight.outcome.completed
    assert flight.flown.min_clearance > 0
    assert not {name: last for name, (rms, last) in errors_of(flight).items() if last > 0.2 or rms < 0.2}


@pytest.mark.parametrize(
    "obstacle",
    [
        "box=[{center=[0,0,1.25], size=[0.3,1,2.5], margin=0.1}]",
        "cylinder=[{center=[0,0], radius=0.3, margin=0.1}]",
        "region=[{h='(x/0.4)^2 + (y/0.5)^2 + (z - 1)^2 - 1', margin=0.1}]",
    ],
)
@pytest.mark.long
def test_so_is_any_other_shape(obstacle):
    flight = guarded(lambda flight: legs.fly(flight.pilot, [legs.hover, legs.go_to]), EMPTY, obstacle)
    assert flight.flown.min_clearance > 0
    assert all(last < 0.2 for _, last in errors_of(flight).values())


def holding(flight, seconds, send, period=0.1):
    for _ in range(round(seconds / period)):
        send(flight.cf.commander)
        yield period


def test_a_goal_behind_a_wall_is_reached_by_its_door():
    wall = "box=[{center=[0,-0.8,1.25], size=[0.1,3.4,2.5], margin=0.1}]"
    flight = guarded(lambda f: holding(f, 10, lambda low: low.send_position_setpoint(1.4, 0, 0.4, 0)), EMPTY, wall)
    assert flight.flown.min_clearance > 0
    assert math.dist(flight.truth[-1, 1:3], (1.4, 0)) < 0.1


def test_a_velocity_against_a_wall_is_integrated_only_as_far_as_the_lead_allows():
    flight = guarded(lambda f: holding(f, 8, lambda low: low.send_hover_setpoint(-0.8, 0.1, 0, 0.6)), EMPTY)
    flying = [
        tick for tick in flight.ticks if tick.decision.phase is Phase.MISSION and tick.inputs.requests.wish.setpoint
    ]
    leads = [math.dist(t.inputs.requests.wish.setpoint.position[:2], t.decision.estimate.position[:2]) for t in flying]
    assert 0.9 * MAX_LEAD < max(leads) < 1.1 * MAX_LEAD
    assert flight.flown.min_clearance > 0


def old_hover(low):
    low._cf.send(struct.pack("<BB4f", 0x7C, 5, 0, 0, -30, 0.5))


@pytest.mark.parametrize(
    ("send", "signs"),
    [
        (lambda low: low.send_setpoint(3, 3, 30, 43000), (1, -1, -1)),
        (lambda low: low.send_setpoint_manual(3, 3, 30, 66, False), (1, -1, 1)),
        (lambda low: low.send_zdistance_setpoint(3, 3, 30, 0.5), (-1, -1, 1)),
        (lambda low: low.send_hover_setpoint(0.3, 0.3, 30, 0.5), (1, 1, 1)),
        (lambda low: low.send_velocity_world_setpoint(0.3, -0.3, 0, -30), (1, -1, -1)),
        (old_hover, (0, 0, 1)),
    ],
)
def test_signs_are_those_of_the_firmware(send, signs):
    """Of x, y and yaw."""

    def program(flight):
        flight.cf.commander.send_setpoint(0, 0, 0, 0)
        yield from holding(flight, 2.5, lambda low: low.send_position_setpoint(-1.4, 0, 0.5, 0))
        began = flight.t
        yield from holding(flight, 1.2, send, 0.02)
        return began, flight.t

    flight = guarded(program, EMPTY, "position.source=mocap")
    moved = np.diff(flight.truth[flight.truth[:, 0].searchsorted(flight.result)][:, [1, 2, 9]], axis=0)[0]
    assert tuple(np.sign(moved) * (np.abs(moved) > 0.06)) == signs


@pytest.mark.parametrize("vehicle", ["cf21plus", "cf21brushless"])
@pytest.mark.long
def test_it_lands_and_takes_off_again_without_shifting_the_timeline(vehicle, tmp_path):
    def program(flight):
        high = flight.cf.high_level_commander
        take_offs = []
        for rest in (0.0, 0.6, 1.3, 8.0, 0.0):  # s; the drone touches down about 1 s after its plan
            flight.cf.send(b"\x9d\x01\x01")
            yield 1.0 if len(take_offs) in (0, 4) else 0.0
            take_offs.append(flight.t)
            high.takeoff(0.5, 1.5)
            yield 2.0
            high.land(0.0, 1.5)
            yield 1.5 + rest
        return take_offs

    flight = guarded(program, EMPTY, f"vehicle={vehicle}", folder=tmp_path)
    t = flight.truth[:, 0]
    z = flight.truth[:, 3]
    delays = [t[(t > began + 0.4) & (z > 0.25)][0] - (began + 0.75) for began in flight.result]
    assert flight.outcome.completed
    assert not flight.notes
    assert max(delays) < 0.5
    assert flight.phases.count("waiting") >= 3
    assert cfsafe.replay(tmp_path).max_command_difference == 0.0
    assert cfsafe.verify(tmp_path).verdict == "safe"


def test_a_program_can_take_its_start_as_the_origin():
    def program(flight):
        flight.cf.set("kalman.initialX", "f", 2.0)
        flight.cf.set("kalman.resetEstimation", "B", 1)
        yield 0.1
        yield from holding(flight, 4, lambda low: low.send_position_setpoint(3, 0, 0.4, 0))

    flight = guarded(program, EMPTY, "guard.frame=start", "twin.yaw_deg=90", "position.source=mocap")
    assert flight.truth[-1, [1, 2, 9]] == pytest.approx((-1.4, 1, math.pi / 2), abs=0.08)
    assert not flight.notes


@pytest.mark.parametrize(
    ("bearing", "angle", "end"), [(-math.pi / 2, math.pi / 2, (2, 1)), (math.pi / 2, -math.pi / 2, (2, -1))]
)
def test_a_spiral_ends_on_its_arc(bearing, angle, end):
    path = spiral(np.zeros(4), bearing, angle, (1.0, 2.0), 0.5, 3.0)
    assert path.at(3.0)[0] == pytest.approx((*end, 0.5, angle))
    assert path.at(0.0)[1, 0] == pytest.approx(math.pi / 6)


def test_the_planner_refuses_what_the_firmware_does_and_says_so():
    def program(flight):
        cf = flight.cf
        high = flight.cf.high_level_commander
        codes = []
        cf.upload([CompressedStart(0, 0, 0, 0), *[CompressedSegment(0.5, [x], [], [], []) for x in (0.2, 9.0)]])
        high.define_trajectory(1, 0, 1, type=1)  # the second segment is a leftover
        high.define_trajectory(2, 4000, 1)
        for command in (
            lambda: high.takeoff(2, 1, group_mask=2),
            lambda: high.takeoff(0.4, 1),
            lambda: high.takeoff(1, 1),
            lambda: high.start_trajectory(1, reversed=True),
            lambda: high.start_trajectory(2),
            lambda: high.start_trajectory(3),
            lambda: high.go_to(math.nan, 0, 1, 0, 1),
            lambda: cf.upload([Poly4D(1, x=Poly4D.Poly([math.inf] * 8))]) or high.define_trajectory(40, 0, 1),
        ):
            command()
            codes.append(cf.reply[-1])
            yield 0.2
        cf.upload([CompressedStart(0, 0, 0, 0), *[CompressedSegment(0.5, [x], [], [], []) for x in (0.2, 9.0)]])
        high.start_trajectory(1, relative_position=True)
        yield 2.0
        return codes

    flight = guarded(program, EMPTY)
    assert flight.result == [0, 0, 1, 8, 8, 0, 8, 8]
    assert len(flight.notes) == 5
    assert flight.truth[:, 3].max() < 0.55
    assert flight.truth[-1, 1] == pytest.approx(-1.2, abs=0.08)


def test_setpoints_outrank_the_planner_until_they_are_ended():
    def program(flight):
        flight.cf.commander.send_stop_setpoint()
        flight.cf.high_level_commander.takeoff(1, 1)
        yield 1.5

    flight = guarded(program)
    assert flight.outcome.mission_time is None
    assert "send_notify_setpoint_stop" in flight.notes[0]
