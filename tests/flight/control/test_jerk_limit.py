import itertools
import math

import numpy as np
import pytest

from cfsafe.flight.control.constraints import DisturbanceBound
from cfsafe.flight.control.core import FilterCore, JerkLimitedFilter
from cfsafe.flight.control.jerk_limit import BARRIER_JERK, NOMINAL_JERK
from cfsafe.flight.records import FilterInput, Status
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.flight.vectors import ZERO
from tests.support import fly


def commands(position, velocity, nominals):
    """For each nominal: the command, its status, and whether a barrier shaped it."""
    smooth = JerkLimitedFilter(FilterCore.for_scenario(load_scenario()))
    smooth.apply(FilterInput(0.0, (-1.5, 0, 1), ZERO, ZERO, ZERO, 13.7, 0.0, True), ZERO, None, 0.0)
    records = [
        smooth.apply(FilterInput(tick / 100, position, velocity, ZERO, ZERO, 13.7, 0.0, True), nominal, None, 0.0)
        for tick, nominal in enumerate(nominals, start=1)
    ]
    return [(record.filtered, record.status, record.by_barrier) for record in records]


def test_a_nominal_moves_the_command_slowly_and_gets_there():
    results = commands((-1.5, 1.0, 1), ZERO, [(0.0, 1.0, 0.5)] * 5)
    assert [u[1] for u, _, _ in results] == pytest.approx([0.01 * NOMINAL_JERK * n for n in (1, 2, 3, 4, 4)])
    assert [status for _, status, _ in results[::4]] == [Status.MODIFIED, Status.UNCHANGED]
    assert not any(by_barrier for _, _, by_barrier in results)


def test_a_barrier_moves_it_faster_but_not_at_once_and_says_so():
    results = commands((-0.9, 0, 1), (0.9, 0, 0), [ZERO] * 12)
    steps = [abs(late[0][0] - early[0][0]) for early, late in itertools.pairwise(results)]
    assert max(steps) == pytest.approx(0.01 * BARRIER_JERK) and results[-1][0][0] < -3
    assert results[0][1] is Status.INFEASIBLE and all(by_barrier for _, _, by_barrier in results)


def test_the_bound_also_holds_where_the_limits_would_allow_the_whole_step():
    results = commands((-1.0, 0, 1), (0.7, 0, 0), [ZERO] * 12)
    assert results[0][0][0] == pytest.approx(-0.01 * BARRIER_JERK) and results[0][1] is Status.INFEASIBLE
    assert results[-1][0][0] < -1 and results[-1][1] is not Status.INFEASIBLE


@pytest.mark.parametrize("source", ["lighthouse", "mocap"])
@pytest.mark.parametrize(
    ("lag", "delay", "latency", "rate"),
    [(0.05, 0.05, 0.01, 100), (0.04, 0.06, 0.04, 50), (0.04, 0.1, 0.04, 100), (0.156, 0.024, 0.04, 200)],
)
@pytest.mark.long
def test_no_cycle_grows_at_the_corners_of_the_ranges(source, lag, delay, latency, rate):
    twin = {"attitude_lag": lag, "attitude_delay": delay, "latency": latency, "thrust_scale": 0.9}
    pressing = [
        "nominal.kind=ram",
        "nominal.duration=5",
        "mission.waypoints=[[-1.5,0,0.5]]",
        "nominal.target=[-4,0,0.5]",
    ]
    settings = [f"position.source={source}", "vehicle=cf21", f"loop.rate={rate}", *pressing]
    flown, _ = fly(*settings, *(f"twin.{key}={value}" for key, value in twin.items()))
    since = flown.truth[:, 0] - flown.outcome.mission_start
    assert flown.outcome.completed and flown.min_clearance > 0
    # Lighthouse's own noise keeps so lively a drone astir by 2 to 3°. A cycle reaches 10° and more.
    assert math.degrees(np.std(flown.truth[(since > 3) & (since < 5), 7:9], axis=0).max()) < (
        1 if source == "mocap" else 4
    )


def test_the_log_holds_all_that_is_needed_to_rebuild_the_constraints_that_were_flown():
    _, ticks = fly("nominal.kind=ram", "nominal.duration=2", "nominal.target=[4,0,1]")
    core = FilterCore.for_scenario(load_scenario())
    records = [tick.decision.filtering for tick in ticks if tick.decision.filtering]
    pressing = [record for record in records if record.by_barrier and record.status is Status.MODIFIED]

    def slack(record, cross_talk):
        barriers = core.barriers(record, DisturbanceBound(cross_talk, 0.0))
        return min(np.dot(normal, record.filtered) - bound for _, (normal, bound, _) in barriers)

    assert len(pressing) > 50
    assert np.median([slack(record, record.cross_talk) for record in pressing]) == pytest.approx(0.0, abs=1e-8)
    assert np.median([slack(record, 0.0) for record in pressing]) > 0.01
