import numpy as np

from flight.records import Phase
from tests.support import fly


def test_the_filter_is_told_where_the_drone_will_be_when_the_command_acts():
    flown, ticks = fly("twin.latency=0.04", "position.source=mocap")  # Lighthouse itself is centimetres off
    states = [tick.decision.filtering for tick in ticks if tick.decision.phase is Phase.MISSION]
    t, told = [state.t for state in states], np.array([state.position + state.velocity for state in states])
    truth = np.column_stack([np.interp(t, flown.truth[:, 0], flown.truth[:, i]) for i in range(1, 7)])
    error = np.abs(told - truth).max(axis=0)
    assert error[:3].max() < 0.015 and error[3:].max() < 0.1
