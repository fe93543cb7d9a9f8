import pytest

from cfsafe.flight.records import Phase
from cfsafe.flight.supervisor.history import History, Route
from cfsafe.flight.supervisor.table import EXPLANATIONS, LANDING, LIVE, STEERED, WORKING, Condition, decide

MOTORS_ARE_GONE = {Condition.EMERGENCY_STOP, Condition.DISCONNECTED, Condition.LOCKED, Condition.TUMBLED}
TOLD_AFTERWARDS = {Condition.HARD_LANDING, Condition.COLLISION}
FAULTS = sorted(EXPLANATIONS.keys() - MOTORS_ARE_GONE - TOLD_AFTERWARDS - {Condition.LANDING_OVERDUE})


def test_a_stop_always_wins():
    assert {decide(phase, set(Condition)).then for phase in LIVE} == {Phase.STOPPED}


@pytest.mark.parametrize("cause", FAULTS)
def test_any_other_fault_lands_and_never_cuts_the_motors_in_the_air(cause):
    then = {decide(phase, {cause, Condition.PHASE_DONE}).then for phase in WORKING}
    assert then <= {Phase.CLEARING if cause is Condition.BODY_LOST else Phase.BRAKING, Phase.SINKING}
    for phase in LIVE - {Phase.ARMING, Phase.WAITING}:
        rule = decide(phase, {cause})
        assert rule is None or rule.then in LIVE - WORKING


@pytest.mark.parametrize("phase", sorted(STEERED))
def test_behind_every_phase_is_the_last_resort(phase):
    overdue = {Condition.LANDING_OVERDUE, Condition.CANNOT_WAIT, Condition.PATH_BLOCKED, Condition.PHASE_DONE}
    assert decide(phase, overdue).then is Phase.SINKING
    assert decide(Phase.SINKING, {*FAULTS, Condition.LANDING_OVERDUE}) is None


def test_an_overdue_landing_keeps_its_filter_while_it_can_wait():
    assert {decide(phase, {Condition.LANDING_OVERDUE, Condition.PATH_BLOCKED}).then for phase in LANDING} == {
        Phase.RETREATING
    }


def test_a_fault_while_spooling_may_find_it_in_the_air():
    assert decide(Phase.SPOOLING, {Condition.POSITION_LOST}).then is Phase.SINKING


def test_a_landing_that_loses_its_position_retreats():
    assert {decide(phase, {Condition.POSITION_LOST}).then for phase in LANDING} == {Phase.RETREATING}


def test_the_first_cause_stands_unless_a_fatal_one_follows():
    history, causes = History(Route([], [], True), piloted=False), ("battery_low", "position_lost", "locked", "error")
    standing = [history.blame(Condition(cause)) and history.outcome().end_reason for cause in causes]
    assert standing == ["battery_low", False, "locked", False]
