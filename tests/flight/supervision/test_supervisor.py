import pytest

from flight.records import Phase
from flight.supervision.supervisor import EXPLANATIONS, GROUNDED, LANDING, LIVE, WORKING, Condition, decide

FATAL = {Condition.EMERGENCY_STOP, Condition.LINK_LOST, Condition.LOCKED, Condition.TUMBLED}


def test_a_stop_always_wins():
    assert {decide(phase, set(Condition)).then for phase in LIVE} == {Phase.STOPPED}


@pytest.mark.parametrize("cause", sorted(EXPLANATIONS.keys() - FATAL))
def test_any_other_fault_lands_and_never_cuts_the_motors_in_the_air(cause):
    assert {decide(phase, {cause, Condition.PHASE_DONE}).then for phase in WORKING} == {Phase.BRAKING}
    assert {decide(phase, {cause, Condition.PHASE_DONE}).then for phase in GROUNDED} == {Phase.LANDED}
    assert {decide(phase, {cause}) for phase in LANDING} == {None}
