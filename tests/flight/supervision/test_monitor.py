"""Each condition that the monitor can raise, from its own cause alone."""

import math

import pytest
from msgspec.structs import replace

from flight.estimation.bodies import BodyTracker
from flight.estimation.estimator import Estimator
from flight.records import DroneStatus, Inputs, Phase, Pose, Requests
from flight.settings.loading import load_scenario
from flight.supervision.history import History, Route
from flight.supervision.monitor import Monitor
from flight.vectors import ZERO


def conditions(step=0.01, ticks=150, silence=0.0, blind=0.0, scale=1.0, heading_deg=0.0, drone=None, **changes):
    """What is raised at the last tick of a hover that is healthy but for the arguments."""
    scenario = load_scenario("sphere", changes.pop("settings", ()))
    estimator, history = Estimator(scenario), History(Route([], [], True), piloted=False)
    estimator.observer.thrust_scale, estimator.heading.error = scale, math.radians(heading_deg)
    estimator.heading.is_known, phase = changes.pop("knows_heading", True), changes.pop("phase", Phase.MISSION)
    estimator.strain.size = changes.pop("strain", 0.0)
    monitor = Monitor(scenario, estimator, BodyTracker(scenario))
    for tick in range(1, ticks + 1):
        t = tick * step
        status = replace(DroneStatus(t - silence, True, 0.01, 3.9), **drone or {})
        inputs = replace(Inputs(t, t, None, status, Requests(), False, "", 0.439), **changes)
        estimator.airborne, estimator.seen = False, t - blind
        estimator.update(replace(inputs, pose=None), [])
        estimator.airborne = True
        raised = monitor.observe(inputs, phase, history)
    return {condition.value for condition in raised}


MOCAP = ["position.source=mocap"]


@pytest.mark.parametrize(
    ("cause", "raised"),
    [
        ({"requests": Requests(stop=True)}, {"emergency_stop"}),
        ({"requests": Requests(land=True)}, {"interrupted"}),
        ({"drone": {"connected": False}}, {"link_lost", "disconnected"}),
        ({"silence": 0.7}, {"telemetry_lost"}),
        ({"silence": 2.1}, {"telemetry_lost", "link_lost"}),
        ({"drone": {"locked": True}}, {"locked"}),
        ({"drone": {"tumbled": True}}, {"tumbled"}),
        ({"drone": {"battery_low": True}}, {"battery_low"}),
        ({"drone": {"battery": 3.1}}, {"battery_low"}),
        ({"error": "ZeroDivisionError"}, {"error"}),
        ({"log_failed": True}, {"log_failed"}),
        ({"pose": Pose(0.0, ZERO, (0, 0, 0, 1), was_reset=True)}, {"estimator_reset"}),
        ({"blind": 0.31}, {"position_lost"}),
        ({"heading_deg": -31}, {"heading_wrong"}),
        ({"heading_deg": 26, "settings": MOCAP}, {"heading_wrong"}),
        ({"heading_deg": 46, "ticks": 1}, {"heading_wrong"}),
        ({"knows_heading": False, "phase": Phase.CLIMBING}, {"heading_wrong"}),
        ({"strain": 0.16, "phase": Phase.PROVING}, {"heading_wrong"}),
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
        {"silence": 0.5, "blind": 0.29, "heading_deg": 29, "scale": 1.44},
        {"heading_deg": 44, "ticks": 30},
        {"heading_deg": 24, "settings": MOCAP},
        {"heading_deg": 170, "settings": [*MOCAP, "position.tracking=marker"]},
        {"strain": 0.14, "phase": Phase.PROVING, "knows_heading": False},
        {"drone": {"battery": 0.0, "has_battery": False}},
        {"scale": 0.75},
        {"drone": {"battery": 3.1}, "ticks": 90},
        {"step": 0.44, "ticks": 1},
        {"step": 0.02},
    ],
)
def test_just_inside_the_limits_nothing_is_raised(near_miss):
    assert conditions(**near_miss) == set()
