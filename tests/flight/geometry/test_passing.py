"""A quick obstacle has a barrier only while the drone is in its way, or heading there."""

import pytest

from cfsafe import Region, Sphere
from cfsafe.flight.records import FilterInput
from cfsafe.flight.vectors import ZERO

STILL_BALL = Sphere((9, 9, 9), 0.1)


def sphere(speed):
    return Sphere((-3, 0, 1), 0.2, 0.1, path=((11.25 / speed, 3, 0, 1),))


def region(speed):
    return Region(f"hypot(x + 3 - {speed}*t, y, z - 1) - 0.2", 0.1)


@pytest.mark.parametrize("make", [sphere, region])
@pytest.mark.parametrize(
    ("speed", "beside", "sideways", "count"),
    [(4, 0.7, 0.0, 0), (4, 0.7, 0.5, 0), (4, 0.7, -1.5, 1), (4, 0.35, 0.0, 1), (4, 0.0, 2.0, 1), (1, 0.7, 0.0, 1)],
    ids=["beside", "leaving", "heading in", "too near", "still in the way", "slow"],
)
def test_which_barriers_are_left_out(make, speed, beside, sideways, count):
    shape = make(speed)
    t = (4.5 if make is sphere else 2.0) / speed  # it is about a metre short of the drone
    state = FilterInput(t, (0.0, beside, 1.0), (0.0, sideways, 0.0), ZERO, ZERO, 14.0, 0.0, True)
    assert len(shape.group([shape], 0.03).barrier_terms(state, 4.0, 0.136)) == count


def test_each_sphere_is_judged_by_its_own_path():
    beside = Sphere((-3, 1, 1), 0.2, 0.1, path=((2.8, 3, 1, 1),))
    state = FilterInput(1.1, (0.0, 0.0, 1.0), ZERO, ZERO, ZERO, 14.0, 0.0, True)
    (terms,) = Sphere.group([STILL_BALL, beside, sphere(4), beside], 0.03).barrier_terms(state, 4.0, 0.136)
    assert terms.normal == pytest.approx((1, 0, 0))
