"""The share of a figure that counts as flown."""

import numpy as np
import pytest

from cfsafe.flight.planning.path_score import PathScore
from cfsafe.flight.planning.trajectory import Trajectory
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.flight.vectors import add


def score_of(offset_at, asks_on_the_way=False):
    """The score of a flight that is `offset_at(share of the time)` metres above the figure."""
    trajectory = Trajectory(load_scenario("figure8").nominal)
    score = PathScore(trajectory)
    for t in np.arange(0.0, trajectory.duration, 0.02):
        wanted = trajectory.at(t).position
        score.add(t, add(wanted, (0.0, 0.0, offset_at(t / trajectory.duration))), wanted)
        if asks_on_the_way:
            assert 0.0 <= score.flown_share <= 1.0
    return score


@pytest.mark.parametrize(("offset", "share"), [(0.1, 1.0), (0.4, 0.0)])
def test_a_figure_is_flown_only_from_near_it(offset, share):
    score = score_of(lambda _: offset)
    assert score.error == pytest.approx(offset)
    assert score.flown_share == share


def test_the_share_does_not_depend_on_when_it_is_asked_for():
    def leaves_half_way(share):
        return 0.0 if share < 0.5 else 1.0

    share = score_of(leaves_half_way).flown_share
    assert 0.5 < share < 0.6
    assert score_of(leaves_half_way, asks_on_the_way=True).flown_share == share
