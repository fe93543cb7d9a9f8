"""Each condition that the monitor can raise, from its own cause alone."""

import pytest
from msgspec.structs import replace

from cfsafe.flight.estimation.belief import Belief, Contact, Heading
from cfsafe.flight.estimation.bodies import BodyTracker
from cfsafe.flight.records import DroneStatus, Inputs, Phase, PositionStatus, Requests
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.flight.supervisor.history import History, Route
from cfsafe.flight.supervisor.monitor import Monitor

LOST = {"status": PositionStatus.LOST}


def conditions(step=0.01, ticks=150, silence=0.0, scale=1.0, drone=None, belief=None, **changes):
    """What is raised at the last tick of a hover that is healthy but for the arguments."""
    scenario, history = load_scenario("sphere"), History(Route([], [], True), piloted=False)
    belief = replace(
        Belief(height=1.0, contact=Contact.FLYING, heading=Heading.RIGHT, thrust_scale=scale), **belief or {}
    )
    monitor = Monitor(scenario, BodyTracker(scenario))
    for tick in range(1, ticks + 1):
        t = tick * step
        status = replace(DroneStatus(t - silence, True, 0.01, 3.9), **drone or {})
        inputs = replace(Inputs(t, t, None, status, Requests(), False, "", 0.439), **changes)
        raised = monitor.observe(inputs, belief, Phase.MISSION, 0.0, history)
    return {condition.value for condition in raised}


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
        ({"belief": {"was_reset": True}}, {"estimator_reset"}),
        ({"belief": {"vibration": 4.1}}, {"vibration"}),
        ({"belief": LOST}, {"position_lost"}),
        ({"belief": {"heading": Heading.WRONG}}, {"heading_wrong"}),
        ({"scale": 0.73, "drone": {"battery": 3.1}, "ticks": 1}, {"thrust_wrong", "battery_low"}),
        ({"silence": 0.3, "belief": LOST}, {"position_lost", "telemetry_lost"}),
        # A position that the drone itself has given up is not blamed on a fade that comes at that moment.
        ({"silence": 0.3, "belief": LOST | {"is_pose_measured": False}}, {"position_lost"}),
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
        {"silence": 0.5, "scale": 1.44},
        {"belief": {"heading": Heading.UNKNOWN, "refusal": "ignored a position"}},
        {"drone": {"battery": 0.0, "has_battery": False}},
        {"scale": 0.75},
        {"belief": {"vibration": 3.9, "status": PositionStatus.COASTING}},
        {"drone": {"battery": 3.1}, "ticks": 90},
        {"step": 0.44, "ticks": 1},
        {"step": 0.02},
    ],
)
def test_just_inside_the_limits_nothing_is_raised(near_miss):
    assert conditions(**near_miss) == set()
