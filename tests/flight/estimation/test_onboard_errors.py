"""The ways in which a healthy drone's own filter errs on Lighthouse, on made-up flights."""

import math

import numpy as np
import pytest

from cfsafe.flight.estimation.belief import Heading
from cfsafe.flight.records import Phase
from cfsafe.flight.vectors import GRAVITY
from tests.flight.estimation.recorded import Recorded, estimate
from tests.flight.estimation.swing import POSITION, VELOCITY, T, errors, swinging

ALONG_X = np.array([1.0, 0.0, 0.0])


@pytest.mark.parametrize("began", [5.0, 5.7, 6.4])
def test_a_filter_that_runs_off_before_its_sigma_shows_it_does_not_teach_ours_its_velocity(began):
    """With its tilt 7° off, it loses a station for half a second."""
    elapsed = np.where((began < T) & (began + 0.5 > T), T - began, 0.0)
    flight = swinging(0.0016 + 0.003 * elapsed, error=0.6 * elapsed**2)
    beliefs, _ = estimate(flight._replace(velocity=VELOCITY + np.outer(1.2 * elapsed, ALONG_X)))
    position, velocity = np.abs(errors(beliefs))[:, 400:].max(axis=1)
    assert position < 0.08
    assert velocity < 0.15
    assert not any(belief.is_lost or belief.jumped for belief in beliefs)


def test_poses_that_are_less_sure_than_usual_still_bound_the_drift():
    """Two stations are in use, and the drone reports three times its usual σ, which keeps growing."""
    flight = swinging(np.where(T > 4.0, 0.0075 + 0.0001 * T, 0.002))
    biased = flight._replace(force=flight.force + np.outer(T > 4.0, 0.2 * ALONG_X), station_count=2)
    beliefs, _ = estimate(biased)
    assert np.abs(errors(beliefs)[0]).max() < 0.1


def test_a_range_that_was_lost_is_not_believed_until_the_second_station_is():
    """One station's range drifts by 30 cm. A second is then received for a while, and the drone's σ falls halfway."""
    sigma = np.select([T < 4.0, T < 5.0, T < 5.8], [0.002, 0.002 + 0.018 * (T - 4.0), 0.0016 * T], 0.002)
    flight = swinging(sigma, error=np.where((T > 4.6) & (T < 5.8), 0.25 * (T - 4.6), 0.0))
    beliefs, _ = estimate(flight._replace(station_count=np.where((T > 4.0) & (T < 5.0), 1, 2)))
    assert np.abs(errors(beliefs)[0][500:]).max() < 0.08
    assert not any(belief.is_lost or belief.jumped for belief in beliefs)


def test_a_position_that_lags_a_push_at_take_off_is_no_wrong_heading():
    """For its first 15 cm the drone's filter drops the sweeps, and drifts a little the other way."""
    is_lagging = T[np.argmax(POSITION[:, 0] > 0.15)] > T
    flight = swinging(0.002, error=-1.3 * POSITION[:, 0] * is_lagging)
    beliefs, _ = estimate(flight._replace(velocity=VELOCITY - np.outer(1.3 * VELOCITY[:, 0] * is_lagging, ALONG_X)))
    assert not any(belief.heading is Heading.WRONG for belief in beliefs)
    assert max(abs(belief.yaw) for belief in beliefs) < math.radians(30)


def test_a_drone_that_idles_on_the_floor_in_a_gap_is_held_to_stand_still():
    """Its motors shift the accelerometer, and nothing but the floor speaks against the climb that this suggests."""
    t = T[:300]
    level = np.tile([0.0, 0.0, 0.0, 1.0], (len(t), 1))
    still = np.zeros((len(t), 3))
    force = np.array([0.0, 0.0, GRAVITY]) + np.outer(t > 0.5, [0.2, 0.0, 0.06])
    flight = Recorded(t, force, still, level, still + 1e-4 * np.sin(1e3 * t)[:, None], level, 0.002 + 0.05 * (t > 0.5))
    beliefs, _ = estimate(flight, phase=Phase.SPOOLING, thrust_share=0.55)
    assert max(math.hypot(*belief.position) for belief in beliefs) < 0.02
    assert not any(belief.airborne for belief in beliefs)
