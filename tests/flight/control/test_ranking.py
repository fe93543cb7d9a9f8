"""What gives way when the constraints cannot all hold, and the two positions after a step."""

import numpy as np
import pytest

from cfsafe import Arena, Box, SafetyFilter, Sphere
from cfsafe.flight.control.core import CERTAIN, FilterCore
from cfsafe.flight.records import FilterInput
from cfsafe.flight.settings.control import FilterSettings

REST = (0.0, 0.0, 0.0)
ROOM = Arena((-3, -3, 0), (3, 3, 3))
BOARD = Box(center=(0, 0, 1), size=(0.02, 2, 2), margin=0.1)


def core(*obstacles, arena=ROOM):
    return FilterCore.alone(obstacles, arena, FilterSettings(buffer=0.03), (0.136, 0.1))


def at(position, velocity=REST, t=0.0, extra_buffer=0.0, floor=True, **others):
    return FilterInput(t, position, velocity, REST, REST, 14.0, extra_buffer, floor, **others)


def shortfalls(filter_core, state, nominal=REST):
    """By how many m/s² the command misses each barrier's constraint, by the barrier's normal."""
    u, status = filter_core.apply(state, nominal, None)
    assert status == "infeasible"
    barriers = filter_core.barriers(state, CERTAIN)
    return {tuple(np.round(terms.normal)): bound - np.dot(normal, u) for terms, (normal, bound, _) in barriers}


def test_a_wall_that_is_near_outranks_a_sphere_that_is_far_off():
    rushing = Sphere((-1.0, 0, 1), 0.1, path=((2.0, 3.0, 0, 1), (4.0, -1.0, 0, 1)))
    missed = shortfalls(core(rushing), at((2.97, 0.0, 1.0), t=0.7))
    assert missed[1, 0, 0] > 1.0
    assert missed[-1, 0, 0] < 0.05


def test_a_sphere_that_is_near_outranks_a_wall_that_is_far_off():
    following = Sphere((-0.8, 0, 1), 0.1, path=((2.0, 1.8, 0, 1),))
    missed = shortfalls(core(following), at((0.45, 0.0, 1.0), (2.6, 0.0, 0.0), t=0.92))
    assert missed[-1, 0, 0] > 10 * missed[1, 0, 0]


def test_between_walls_that_are_too_close_for_the_buffer_the_drone_settles_in_the_middle():
    guard = SafetyFilter(arena=Arena((-3, -0.1, 0), (3, 0.1, 3)), buffer=0.2, lag=0.0)
    p, v, sent = np.array([0.0, 0.06, 1.0]), np.zeros(3), []
    for _ in range(400):
        sent.append(guard.step(p, v, (0, 3, 0), disturbance=REST).acceleration)
        p, v = p + 0.01 * v, v + 0.01 * sent[-1]
    assert abs(p[1]) < 0.005
    assert np.ptp(sent[-100:], axis=0).max() < 0.05


def test_a_conflict_between_two_walls_takes_nothing_from_a_third_barrier():
    corridor = core(arena=Arena((-3, -0.1, 0), (3, 0.1, 3)))
    missed = shortfalls(corridor, at((2.0, 0.0, 1.0), (1.2, 0.0, 0.0), extra_buffer=0.2), nominal=(4.0, 0.0, 0.0))
    assert missed[0, 1, 0] > 0.5
    assert missed[-1, 0, 0] < 1e-5


def test_a_step_past_the_middle_of_a_board_does_not_push_the_drone_through():
    stepped = at((0.06, 0.0, 1.0), extra_buffer=0.2, step=(0.2, 0.0, 0.0))
    assert core(BOARD).apply(stepped, (3.0, 0.0, 0.0), None)[0][0] < 0.01
    assert core(BOARD).apply(stepped, (-3.0, 0.0, 0.0), None)[0][0] == pytest.approx(-3.0)


def test_a_step_into_a_wall_is_pushed_back_the_way_that_it_came():
    stepped = at((3.1, 0.0, 1.0), extra_buffer=0.3, step=(0.3, 0.0, 0.0))
    assert core().apply(stepped, REST, None)[0][0] < -1.0


@pytest.mark.parametrize("step", [0.3, -0.3])
def test_both_sides_of_a_step_are_kept_clear_and_no_more(step):
    def push_allowed(nearer_side):
        position = (nearer_side + min(step, 0.0), 0.0, 1.0)
        return core(BOARD).apply(at(position, extra_buffer=0.3, step=(step, 0.0, 0.0)), (3.0, 0.0, 0.0), None)[0][0]

    assert push_allowed(-0.13) < 0.0 < push_allowed(-0.16)


def test_a_standing_drone_is_not_tilted():
    beside = Sphere((0.3, 0, 0), 0.29)
    assert core(beside).apply(at(REST, floor=False), (0.0, 0.0, 1.0), None)[0][0] < -0.1
    assert core(beside).apply(at(REST, floor=False, is_standing=True), (0.0, 0.0, 1.0), None)[0] == (0.0, 0.0, 1.0)


def test_a_drone_that_takes_off_is_not_pushed_back_into_the_floor():
    overhead = Sphere((0.2, 0, 0.5), 0.45)
    u, _ = core(overhead).apply(at((0.0, 0.0, 0.08), floor=False), (0.0, 0.0, 0.5), None)
    assert u[2] > -1e-5
    assert u[0] < -0.5
