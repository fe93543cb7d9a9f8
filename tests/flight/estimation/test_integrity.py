"""Which poses are believed, on a made-up flight."""

import math

import numpy as np
import pytest

from cfsafe.flight.estimation.belief import Heading
from tests.flight.estimation.recorded import estimate
from tests.flight.estimation.swing import POSITION, T, errors, swinging

MOCAP, LIGHTHOUSE, ONBOARD = (f"position.source={source}" for source in ("mocap", "lighthouse", "onboard"))
SOURCES = pytest.mark.parametrize(("source", "sigma"), [(MOCAP, 0.0), (LIGHTHOUSE, 0.002), (ONBOARD, 0.004)])
USUAL_BUFFER = 0.06  # m; four standard deviations of a sound Lighthouse track, less what the default buffer covers


@SOURCES
def test_a_sound_track_raises_nothing_and_proves_its_heading(source, sigma):
    beliefs, events = estimate(swinging(sigma), source)
    assert not events and beliefs[200].heading is Heading.RIGHT and beliefs[-1].extra_buffer < USUAL_BUFFER
    assert np.abs(errors(beliefs))[:, 300:].max(axis=1) == pytest.approx((0, 0), abs=0.05)


def test_the_buffer_covers_the_error_of_a_poorly_seen_position():
    """Where Lighthouse reports a steady σ of 6 mm, the twin's position is up to 0.3 m off."""
    beliefs, _ = estimate(swinging(0.006), LIGHTHOUSE)
    assert 0.2 < beliefs[-1].extra_buffer < 0.4


@SOURCES
def test_an_outlier_is_ignored(source, sigma):
    beliefs, events = estimate(swinging(sigma, error=1.0 * (abs(T - 5.005) < 0.01)), source)
    assert [event.name for event in events] == ["position_outlier"] and np.abs(errors(beliefs)[0]).max() < 0.02


@SOURCES
def test_a_step_moves_the_position_alone_and_stays_in_the_buffer_until_it_steps_back(source, sigma):
    beliefs, events = estimate(swinging(sigma, error=-0.2 * (abs(T - 5.5) < 1.5)), source)
    position, velocity = errors(beliefs)
    assert [event.name for event in events] == ["position_outlier", "position_jump"] * 2
    assert (position[650], beliefs[650].extra_buffer) == pytest.approx((-0.2, 0.2), abs=0.04)
    assert np.abs(velocity[300:]).max() < 0.1 and beliefs[-1].extra_buffer < USUAL_BUFFER
    assert not any(belief.is_lost for belief in beliefs)


@SOURCES
def test_a_step_that_is_too_large_is_a_lost_position_however_long_it_lasts(source, sigma):
    beliefs, events = estimate(swinging(sigma, error=0.8 * (T > 4)), source)
    assert all(belief.is_lost for belief in beliefs[540:]) and "position_jump" not in [event.name for event in events]


@SOURCES
def test_a_track_that_stops_while_the_drone_moves_is_lost_and_does_not_stop_the_estimate(source, sigma):
    beliefs, _ = estimate(swinging(sigma, error=(POSITION[510, 0] - POSITION[:, 0]) * (T > 5.1)), source)
    assert beliefs[650].is_lost and np.abs(errors(beliefs)[1][510:650]).max() < (0.6 if source == MOCAP else 0.25)


@pytest.mark.parametrize(("source", "sigma", "acceleration"), [(LIGHTHOUSE, 0.002, 3.0), (ONBOARD, 0.004, 2.0)])
def test_a_track_that_runs_away_is_refuted(source, sigma, acceleration):
    """In so hard a swing, one that runs away much more slowly passes for an error of the tilt."""
    beliefs, _ = estimate(swinging(sigma, error=0.5 * acceleration * np.maximum(T - 4, 0) ** 2), source)
    assert all(belief.is_lost for belief in beliefs[550:])


def test_beside_mocap_a_gyro_that_slips_is_corrected():
    flight = swinging(0.0)
    flight.rates[500, 1] = math.radians(8) / 0.01
    beliefs, _ = estimate(flight, MOCAP)
    assert not any(belief.is_lost for belief in beliefs) and np.abs(errors(beliefs)[1][650:]).max() < 0.05


def test_a_large_sigma_widens_the_buffer_which_then_shrinks_again():
    poor = abs(T - 4) < 1
    beliefs, events = estimate(swinging(np.where(poor, 0.012 - 1e-4 * T, 0.002), 0.1 * np.sin(np.pi * T) * poor))
    buffers = np.array([belief.extra_buffer for belief in beliefs])
    assert not events and buffers.max() > 0.15 and buffers[-1] < 0.1
    assert (np.abs(errors(beliefs)[0]) < buffers + 0.04).all() and not any(belief.is_lost for belief in beliefs)


@pytest.mark.parametrize(("lasts", "is_lost"), [(0.8, False), (2.0, True)])
def test_an_onboard_filter_that_coasts_is_not_followed(lasts, is_lost):
    dark = np.where(abs(T - 4 - lasts / 2) < lasts / 2, T - 4, 0.0)
    beliefs, _ = estimate(swinging(0.002 + 0.02 * dark**1.5, error=0.2 * dark**3))
    assert np.abs(errors(beliefs)[0]).max() < 0.08 and any(belief.is_lost for belief in beliefs) == is_lost


@SOURCES
def test_a_false_alarm_leaves_the_estimate_as_good_as_it_was(source, sigma):
    flight = swinging(sigma)
    flight.rates[:, 1] += math.radians(0.5)
    beliefs, _ = estimate(flight, source, false_alarm_at=6.0)
    position, velocity = np.abs(errors(beliefs))
    assert not beliefs[599].is_lost
    assert all(belief.is_lost for belief in beliefs[600:])
    assert position[600:650].max() < 0.03
    assert position[800] < 0.2
    assert velocity[600:800].max() < 0.15


@SOURCES
def test_each_pose_is_logged_with_its_innovation_and_whether_it_was_used(source, sigma):
    beliefs, _ = estimate(swinging(sigma, error=1.0 * (abs(T - 5.0) < 0.005)), source)
    (sound,), (outlier,) = ([each for each in beliefs[i].measurements if each.kind == "position"] for i in (499, 500))
    assert (sound.fused, outlier.fused) == (True, False)
    assert outlier.innovation == pytest.approx((1.0, 0.0, 0.0), abs=0.01)
    assert outlier.nis == pytest.approx(outlier.innovation[0] ** 2 / outlier.variance[0], rel=0.2)
