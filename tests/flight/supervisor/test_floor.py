"""Crashes and late landings, as the ground side sees them without the twin's truth."""

import re

import pytest

from cfsafe.flight.controller import Controller
from cfsafe.flight.estimation.belief import Belief, Contact
from cfsafe.flight.modes.landing import Descending
from cfsafe.flight.records import Phase, PositionStatus
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.flight.supervisor.floor import Deadline
from cfsafe.sim.tuning import trials
from tests.support import fault, fly


@pytest.fixture
def unaided(monkeypatch):
    monkeypatch.setattr("cfsafe.sim.rehearsal.with_true_contacts", lambda outcome, *_: outcome)


@pytest.mark.usefixtures("unaided")
@pytest.mark.parametrize("source", ["lighthouse", "mocap"])
@pytest.mark.parametrize(("at", "told"), [(5.0, "struck the floor"), (7.6, "landed hard")])
def test_a_fall_is_felt_and_the_drone_stays_down(source, at, told):
    flown, _ = fly(f"position.source={source}", "sphere=[]", fault("thrust_scale", at=at, duration=0.9, value=0.4))
    assert not flown.outcome.completed and told in flown.outcome.crash
    assert float(flown.outcome.crash.split(" m/s")[0].split()[-1]) == pytest.approx(flown.touchdown_speed, rel=0.3)
    assert flown.truth[flown.truth[:, 0] > min(at + 3, flown.truth[-2, 0]), 3].max() < 0.1


def test_the_twin_tells_of_a_crash_that_the_ground_side_missed(monkeypatch):
    monkeypatch.setattr("cfsafe.flight.supervisor.floor.HARD_LANDING", 99.0)
    flown, _ = fly("sphere=[]", fault("thrust_scale", at=7.8, duration=0.9, value=0.4))
    assert (flown.outcome.completed, flown.outcome.end_reason) == (False, "hard_landing")


@pytest.mark.usefixtures("unaided")
def test_a_tumble_that_is_reported_after_touch_down_is_a_crash(monkeypatch):
    step = Controller.step

    def flipped(self, inputs):
        inputs.drone.tumbled = self.phase is Phase.LANDED
        return step(self, inputs)

    monkeypatch.setattr(Controller, "step", flipped)
    outcome = fly()[0].outcome
    assert (outcome.completed, outcome.end_reason, outcome.crash) == (False, "tumbled", "it tumbled")


def test_the_tuner_counts_a_crash_as_a_failure():
    scenario = load_scenario("sphere", ["sphere=[]", fault("thrust_scale", at=5, duration=0.9, value=0.4)])
    result = trials.fly(scenario, trials.draw("mission", 0))
    assert not result.is_safe and re.search(r"(struck the floor|landed hard,) at \d", result.end_reason)


def test_a_landing_that_does_not_get_on_comes_down_all_the_same(monkeypatch):
    monkeypatch.setattr(Descending, "_descent_speed", lambda *_: -0.05)
    flown, ticks = fly(fault("interrupt", at=6.4))
    began = next(tick.inputs.t for tick in ticks if tick.decision.phase is Phase.BRAKING)
    assert "landing_overdue" in ticks.events and Phase.SINKING not in ticks.phases and flown.touchdown_speed < 1.0
    assert max(tick.inputs.t for tick in ticks if tick.decision.command.thrust) < began + 1.0 / 0.5 + 10


def deadline_findings(way=0.0, in_trouble=True, battery_low=False, sinking=0.0, **belief):
    """The first whole second at which each condition holds, for a drone that is 2 m up."""
    deadline, found = Deadline(load_scenario()), {}
    for t in range(60):
        now = Belief(height=max(2.0 - sinking * t, 0.0), contact=Contact.FLYING, **belief)
        for condition in deadline.observe(t, now, way, in_trouble, battery_low) if now.height else ():
            found.setdefault(condition.value, t)
    return found


@pytest.mark.parametrize(
    ("landing", "found"),
    [
        ({"sinking": 0.23}, {}),
        ({}, {"landing_overdue": 6, "cannot_wait": 11}),
        ({"in_trouble": False}, {"landing_overdue": 16, "cannot_wait": 21}),
        ({"way": 6.0}, {"landing_overdue": 18, "cannot_wait": 23}),
        ({"way": 30.0, "battery_low": True}, {"landing_overdue": 27, "cannot_wait": 27}),
        ({"way": 6.0, "status": PositionStatus.LOST}, {"landing_overdue": 6, "cannot_wait": 6}),
    ],
)
def test_the_deadline_comes_from_the_way_the_height_and_the_battery(landing, found):
    assert deadline_findings(**landing) == found
