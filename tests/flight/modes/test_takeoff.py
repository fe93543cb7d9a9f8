"""The modes of the take-off."""

import pytest

from cfsafe.flight.estimation.belief import Belief
from cfsafe.flight.modes.takeoff import Arming
from cfsafe.flight.records import DroneStatus, Inputs, Requests
from cfsafe.flight.supervisor.table import Condition


@pytest.mark.parametrize(("disarmed_for", "gives_up"), [(0.05, False), (4.5, True)])
def test_a_drone_that_disarms_while_it_waits_for_its_turn_has_time_to_arm_again(disarmed_for, gives_up):
    arming = Arming(0.0)
    reports = set()
    for tick in range(1200):
        t = tick / 100
        drone = DroneStatus(t, True, 0.0, 4.0, can_fly=not 6.0 <= t < 6.0 + disarmed_for)
        inputs = Inputs(t, t, None, drone, Requests(), False, "", 0.44)
        reports.add(arming.update(None, Belief(known_at=t), inputs).report)
    assert Condition.PHASE_DONE in reports
    assert (Condition.NOT_ARMED in reports) == gives_up
