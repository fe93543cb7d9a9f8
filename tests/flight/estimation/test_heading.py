"""The test of the heading, on a made-up flight."""

import math

import pytest
from scipy.spatial.transform import Rotation

from cfsafe.flight.estimation.belief import Heading
from tests.flight.estimation.recorded import estimate
from tests.flight.estimation.swing import T, swinging

MOCAP, LIGHTHOUSE = "position.source=mocap", "position.source=lighthouse"


@pytest.mark.parametrize(
    ("source", "degrees", "verdict"),
    [
        (MOCAP, 20, Heading.RIGHT),
        (MOCAP, -28, Heading.WRONG),
        (MOCAP, 180, Heading.WRONG),
        (LIGHTHOUSE, -24, Heading.RIGHT),
        (LIGHTHOUSE, 34, Heading.WRONG),
    ],
)
def test_a_heading_that_is_off_from_the_start_is_measured_and_judged(source, degrees, verdict):
    beliefs, _ = estimate(swinging(0.002 * (source != MOCAP), heading=degrees), source)
    assert beliefs[-1].heading is verdict and abs(beliefs[-1].yaw) < math.radians(3)


def test_a_marker_has_no_heading_to_be_wrong():
    belief = estimate(swinging(0.0, heading=170), MOCAP, "position.tracking=marker")[0][-1]
    assert belief.heading is Heading.RIGHT and abs(belief.yaw) < math.radians(3)


@pytest.mark.parametrize(("height", "lasts", "verdict"), [(1, 0.2, "wrong"), (2, 2, "right"), (2, 5, "wrong")])
def test_lighthouses_heading_may_slip_for_a_while_only_where_the_stations_can_be(height, lasts, verdict):
    flight = swinging(0.002, heading=58 * (abs(T - 4 - lasts / 2) < lasts / 2), height=height)
    beliefs, _ = estimate(flight)
    assert beliefs[-1].heading is Heading(verdict) and not beliefs[-1].must_isolate


@pytest.mark.parametrize(("axis", "degrees"), [("z", 70), ("z", 180), ("x", 120)])
def test_a_mocap_body_that_flips_is_ignored(axis, degrees):
    flight = swinging(0.0)
    flight.attitude[500:] = Rotation.from_euler(axis, degrees, degrees=True).as_quat()
    beliefs, _ = estimate(flight, MOCAP)
    assert "flipped" in beliefs[500].refusal and beliefs[535].is_lost and not any(b.forward for b in beliefs[500:])
