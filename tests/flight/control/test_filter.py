import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cfsafe import Arena, Cylinder, InputError, SafetyFilter, Sphere
from cfsafe.flight.control.constraints import available_deceleration, barrier_constraint, reach
from cfsafe.flight.control.core import CERTAIN, FilterCore
from cfsafe.flight.control.limits import InputLimits, furthest_corner
from cfsafe.flight.geometry.cores import core_table, core_terms
from cfsafe.flight.geometry.terms import DroneState
from cfsafe.flight.settings.control import FilterSettings

BALL = Sphere(center=(0, 0, 1), radius=0.35, margin=0.15)
ROOM = Arena((-3, -3, 0), (3, 3, 3))
REST = (0, 0, 0)
BARRIERS = pytest.mark.parametrize("barrier", ["hocbf1", "hocbf2", "zeroing"])
VECTORS = st.tuples(*[st.floats(-4, 4) | st.floats()] * 3)


def assert_within_limits(u):
    force = u + np.array([0, 0, 9.81])
    assert math.degrees(math.atan2(math.hypot(*u[:2]), force[2])) <= 25 + 1e-6
    assert force[2] >= 0.55 * 9.81 - 1e-6 and np.linalg.norm(force) <= 1.4 * 9.81 + 1e-6


@BARRIERS
@given(VECTORS, VECTORS, VECTORS, st.none() | VECTORS)
def test_every_output_is_finite_and_within_the_limits(barrier, position, velocity, nominal, acceleration):
    guard = SafetyFilter([BALL, Cylinder((1, 1), 0.3)], barrier, arena=ROOM, speed_limit=2, delay=0.02)
    result = guard.step(position, velocity, nominal, acceleration)
    assert_within_limits(result.acceleration)
    if not np.isfinite([position, velocity, nominal]).all():
        assert result.status == "invalid_input"


@BARRIERS
def test_each_status(barrier):
    step = SafetyFilter([BALL], barrier).step
    assert step((-3, 0, 1), REST, (1, 0, 0)).status == "unchanged"
    assert step((-0.6, 0, 1), REST, (3, 0, 0)).status == "modified"
    for inside in ((-0.3, 0, 1), (0, 0, 1)):
        u, status = step(inside, REST, (3, 0, 0))
        assert status == "recovering" and (u[0] < -1 if inside[0] else u[0] > 1)
    u, status = step((-0.65, 0, 1), (6, 0, 0), (3, 0, 0))
    assert status == "infeasible" and u[0] == pytest.approx(-1.4 * 9.81 * math.sin(math.radians(25)), abs=0.01)
    u, status = step((-3, 0, 1), (1, 0, 0), (math.nan, 0, 0))
    assert status == "invalid_input" and u[0] < 0
    assert step((0, 0), REST, REST).status == step("xyz", REST, None).status == "invalid_input"


@BARRIERS
@pytest.mark.parametrize("lag", [0.0, 0.136])
@pytest.mark.parametrize("knows_acceleration", [False, True])
def test_a_point_mass_cannot_ram_the_sphere(barrier, lag, knows_acceleration):
    guard = SafetyFilter([BALL], barrier, lag=lag if knows_acceleration else 0.136)
    p, v, a, nearest = np.array([-3, 0.1, 1.2]), np.zeros(3), np.zeros(3), 9
    for _ in range(600):
        u = guard.step(p, v, 8 * (BALL.center - p) - v, a if knows_acceleration else None).acceleration
        a = a + (u - a) * (0.01 / lag if lag else 1)
        p, v = p + 0.01 * v + 5e-5 * a, v + 0.01 * a
        nearest = min(nearest, math.dist(p, BALL.center) - 0.5)
    assert 0 < nearest < 0.15


@BARRIERS
@pytest.mark.parametrize("count", [10, 100])
def test_culling_drops_only_rows_that_no_input_can_break(barrier, count):
    random = np.random.default_rng(count)
    spheres = [Sphere(tuple(random.uniform(-5, 5, 3)), random.uniform(0.05, 1)) for _ in range(count)]
    core = FilterCore.alone(spheres, None, FilterSettings(barrier), (0.136, 0.1))
    (parameters,) = core.parameters.view(np.recarray)
    dropped = 0
    for _ in range(150):
        p, v, a, d = (tuple(random.normal(0, size, 3).tolist()) for size in (2, random.uniform(0, 2), 2, 0.5))
        state = DroneState(0, p, v, a, True, d, random.uniform(11, 18), random.uniform(0, 0.2), True)
        limits = InputLimits(parameters.max_tilt, state.max_thrust)
        available = available_deceleration(parameters, state)
        within = reach(parameters, state, CERTAIN) + parameters.buffer
        far = core_table(sphere for sphere in spheres if sphere.clearance_at(0, p) >= within)
        for row in far.view(np.recarray):
            terms = core_terms(row, state, parameters.buffer + state.extra_buffer, 0.136)
            (normal, bound, _), _ = barrier_constraint(parameters, state, terms, available, CERTAIN)
            assert np.dot(normal, furthest_corner(limits, -np.array(normal))) >= bound
        dropped += len(far)
    assert dropped > 30 * count


def press(guard, delay, knows_acceleration, nominal, thrust=1.0):
    """A lagging point mass behind a delay. Returns its commands and positions."""
    p, v, a, sent, path = np.array([-1.0, 0, 1]), np.zeros(3), np.zeros(3), [np.zeros(3)] * round(100 * delay), []
    for tick in range(1000):
        sent.append(guard.step(p, v, nominal, a if knows_acceleration else None).acceleration)
        acting = thrust * (sent[tick] + np.array([0, 0, 9.81])) - (0, 0, 9.81)
        a = a + (acting - a) * -math.expm1(-0.01 / 0.136)
        p, v = p + 0.01 * v + 5e-5 * a, v + 0.01 * a
        path.append(p)
    return np.array(sent), np.array(path)


@BARRIERS
@pytest.mark.parametrize("knows_acceleration", [False, True])
@pytest.mark.parametrize("delay", [0.04, 0.07, 0.1, 0.2])
def test_pressed_behind_a_delay_it_does_not_chatter(barrier, delay, knows_acceleration):
    guard = SafetyFilter([], barrier, arena=Arena((-3, -3, 0), (-0.5, 3, 3)), delay=delay)
    sent, path = press(guard, delay, knows_acceleration, (3, 0, 0))
    assert np.ptp(sent[-200:], axis=0).max() < 0.1 and -0.7 < path[:, 0].max() < -0.5


@pytest.mark.parametrize("delay", [0.0, 0.04, 0.1])
@pytest.mark.parametrize(("thrust", "push"), [(1.1, 3), (0.9, -3)])
def test_a_tenth_of_thrust_does_not_break_the_ceiling_or_the_floor(delay, thrust, push):
    path = press(SafetyFilter(arena=ROOM, delay=delay), delay, False, (0, 0, push), thrust)[1]
    assert path[:, 2].min() > 0.05 and path[:, 2].max() < 3 and abs(path[-1, 2] - 1.5) > 1.3


def test_the_sphere_moves_as_its_derivatives_say():
    sphere = Sphere((0, 0, 1), 0.2, path=((2, 1, 2, 1), (3, 0, 0, 1)), repeat=True)
    for t in (0.4, 2.3, 4.1):
        early, now, late = (np.array(sphere.motion(t + step)) for step in (-1e-5, 0, 1e-5))
        assert (late - early)[:3] / 2e-5 == pytest.approx(now[1:], abs=1e-4)
        assert sphere.centers(np.array([t]))[0] == pytest.approx(now[0])
    assert SafetyFilter([sphere]).step((2, 2, 2), REST, REST).status == "invalid_input"  # no time given


@pytest.mark.parametrize(
    "build",
    [
        lambda: Sphere((0, 0, 1), -1),
        lambda: SafetyFilter([], "hocbf3"),
        lambda: SafetyFilter([], buffer=math.nan),
    ],
)
def test_a_bad_problem_is_refused_when_built(build):
    with pytest.raises(InputError):
        build()


@pytest.mark.parametrize("inward", [*np.eye(3), *-np.eye(3)], ids=str)
def test_every_face_of_the_arena_has_a_row(inward):
    position = (0, 0, 1.5) - inward * (np.array([3, 3, 1.5]) - 0.2)
    assert SafetyFilter(arena=ROOM).step(position, -0.7 * inward, -3 * inward).acceleration @ inward > 0


def test_a_cylinder_has_a_row_at_any_height():
    assert SafetyFilter([Cylinder((1, 0), 0.7)]).step((0, 0, 9), (1, 0, 0), (3, 0, 0)).acceleration[0] < 0


def test_the_braking_row_acts_before_the_barrier_does():
    fast = (-2.6, 0, 1), (3, 0, 0), REST
    assert SafetyFilter([BALL], "zeroing", braking=0).step(*fast).status == "unchanged"
    assert SafetyFilter([BALL], "zeroing").step(*fast).acceleration[0] < -1


@pytest.mark.parametrize("axis", [0, 1])
def test_a_push_towards_the_obstacle_is_taken_off_the_command(axis):
    def along(size):
        return tuple(size * (index == axis) for index in range(3))

    guard = SafetyFilter([Sphere(center=(0, 0, 0), radius=0.5)])
    calm, pushed = (guard.step(along(-0.6), along(0.0), along(3.0), disturbance=along(push)) for push in (0.0, 0.5))
    assert pushed.acceleration[axis] == pytest.approx(calm.acceleration[axis] - 0.5, abs=0.02)
