"""Each condition that the monitor can raise, from its own cause alone."""

import math

import pytest
from msgspec.structs import replace

from flight.estimation.estimator import Estimator
from flight.records import DroneStatus, Inputs, Pose, Requests
from flight.settings.loading import load_scenario
from flight.supervision.monitor import Monitor
from flight.vectors import ZERO


def conditions(step=0.01, ticks=150, silence=0.0, blind=0.0, scale=1.0, heading_deg=0.0, drone=None, **changes):
    """What is raised at the last tick of a hover that is healthy but for the arguments."""
    scenario = load_scenario()
    estimator = Estimator(scenario)
    estimator.airborne, estimator.thrust_scale, estimator.heading.error = True, scale, math.radians(heading_deg)
    monitor = Monitor(scenario, estimator)
    for tick in range(1, ticks + 1):
        t = tick * step
        estimator.seen = t - blind
        status = replace(DroneStatus(t - silence, True, 0.01, 3.9), **drone or {})
        raised = monitor.observe(replace(Inputs(t, t, None, status, Requests(), False, "", 0.439), **changes))
    return {condition.value for condition in raised}


@pytest.mark.parametrize(
    ("cause", "raised"),
    [
        ({"requests": Requests(stop=True)}, {"emergency_stop"}),
        ({"requests": Requests(land=True)}, {"interrupted"}),
        ({"drone": {"connected": False}}, {"link_lost"}),
        ({"silence": 0.7}, {"telemetry_lost"}),
        ({"silence": 2.1}, {"telemetry_lost", "link_lost"}),
        ({"drone": {"locked": True}}, {"locked"}),
        ({"drone": {"tumbled": True}}, {"tumbled"}),
        ({"drone": {"battery_low": True}}, {"battery_low"}),
        ({"drone": {"battery": 3.1}}, {"battery_low"}),
        ({"error": "ZeroDivisionError"}, {"error"}),
        ({"log_failed": True}, {"log_failed"}),
        ({"pose": Pose(0.0, ZERO, (0, 0, 0, 1), was_reset=True)}, {"estimator_reset"}),
        ({"blind": 0.21}, {"position_lost"}),
        ({"heading_deg": -41}, {"heading_wrong"}),
        ({"scale": 1.46}, {"thrust_wrong"}),
        ({"scale": 0.73}, {"thrust_wrong"}),
        ({"step": 0.46, "ticks": 1}, {"loop_late"}),
        ({"step": 0.04}, {"loop_late"}),
    ],
)
def test_each_cause_raises_its_condition(cause, raised):
    assert conditions(**cause) == raised


@pytest.mark.parametrize(
    "near_miss",
    [
        {"silence": 0.5, "blind": 0.19, "heading_deg": 39, "scale": 1.44},
        {"scale": 0.75},
        {"drone": {"battery": 3.1}, "ticks": 90},
        {"step": 0.44, "ticks": 1},
        {"step": 0.02},
    ],
)
def test_just_inside_the_limits_nothing_is_raised(near_miss):
    assert conditions(**near_miss) == set()
