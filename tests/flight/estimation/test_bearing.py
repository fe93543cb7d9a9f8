"""One Lighthouse station as a measurement of bearing."""

import numpy as np
import pytest

from cfsafe.flight.estimation.ekf import EKF, POSITION
from cfsafe.flight.estimation.position_fusion import observe_bearing
from cfsafe.flight.estimation.source_quality import SOURCE_QUALITY, PoseSample, assess, is_bearing_measured
from cfsafe.flight.estimation.sources import SOURCE_MODELS
from cfsafe.flight.records import Phase
from cfsafe.flight.vectors import ZERO
from tests.support import fault, fly

MODEL = SOURCE_MODELS["lighthouse"]
STATION = np.array([2.5, -1.0, 2.2])
DRONE = np.array([0.0, 0.0, 1.0])
RAY = (DRONE - STATION) / np.linalg.norm(DRONE - STATION)


def record(layout):
    return np.zeros(1, layout).view(np.recarray)[0]


def pose_at(position, range_sigma=0.05, cross_sigma=0.002):
    variances = tuple(cross_sigma**2 + (range_sigma * RAY) ** 2)
    level = 0.0, 0.0, 0.0, 1.0
    return PoseSample(0.01, tuple(position), ZERO, level, max(variances) ** 0.5, variances, 1, tuple(STATION))


def observed(position):
    ekf = record(EKF)
    ekf.x[POSITION : POSITION + 3] = DRONE
    source = record(SOURCE_QUALITY)
    source.steady_sigma = MODEL.usual_sigma
    return observe_bearing(ekf, source, MODEL, pose_at(position), 0.01)


@pytest.mark.parametrize("range_error", [-2.0, 0.0, 3.0])
def test_the_range_that_the_drone_reports_is_ignored(range_error):
    assert observed(DRONE + range_error * RAY).position == pytest.approx(DRONE)


def test_an_error_of_the_bearing_says_nothing_of_the_range():
    directions = observed(DRONE + np.array([0.0, 0.4, 0.0])).directions
    assert directions @ RAY == pytest.approx([0.0, 0.0], abs=1e-12)


@pytest.mark.parametrize(("cross_sigma", "is_measured"), [(0.002, True), (0.015, False)])
def test_the_variances_show_whether_the_station_still_feeds_the_drone(cross_sigma, is_measured):
    source = record(SOURCE_QUALITY)
    source.steady_sigma = MODEL.usual_sigma
    assess(source, MODEL, pose_at(DRONE, cross_sigma=cross_sigma), (tuple(DRONE), ZERO), True)
    assert is_bearing_measured(source) == is_measured


def test_a_drone_whose_stations_go_dark_as_it_spools_stays_on_the_floor():
    flown, ticks = fly(fault("position_lost", at=0.0))
    assert flown.outcome.end_reason == "position_lost"
    assert Phase.PROVING not in ticks.phases
    assert flown.truth[:, 3].max() < 0.03
