"""Which poses are believed, on a drone that swings to and fro with flawless sensors."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cfsafe.flight.estimation.belief import Heading
from cfsafe.flight.vectors import GRAVITY
from tests.flight.estimation.recorded import Recorded, estimate

MOCAP, LIGHTHOUSE, ONBOARD = (f"position.source={source}" for source in ("mocap", "lighthouse", "onboard"))
SOURCES = pytest.mark.parametrize(("source", "sigma"), [(MOCAP, 0.0), (LIGHTHOUSE, 0.002), (ONBOARD, 0.004)])
USUAL_BUFFER = 0.06  # m; four standard deviations of a sound Lighthouse track, less what the default buffer covers
T = np.arange(1000) / 100
SWING = np.column_stack([0.3 * (1 - np.cos(3 * T)) ** 2, 0 * T, 0 * T])


def swinging(sigma, error=0.0, heading=0.0):
    """It stays level. `error` is added to the reported x, and `heading` to the reported one, in degrees."""
    force = np.gradient(np.gradient(SWING, T, axis=0), T, axis=0) + np.array([0, 0, GRAVITY])
    force[0, 0] = 0.0
    position = SWING + np.random.default_rng(0).normal(0, 0.001, SWING.shape)
    position[:, 0] += error
    reported = Rotation.from_euler("z", (heading + 0 * T)[:, None], degrees=True).as_quat()
    return Recorded(T, force, 0 * SWING, np.tile([0.0, 0, 0, 1], (len(T), 1)), position, reported, sigma + 0 * T)


def errors(beliefs):
    """Along x, of the position and of the velocity."""
    position, velocity = np.array([(belief.position[0], belief.velocity[0]) for belief in beliefs]).T
    return position - SWING[:, 0], velocity - np.gradient(SWING[:, 0], T)


@SOURCES
def test_a_sound_track_raises_nothing_and_proves_its_heading(source, sigma):
    beliefs, events = estimate(swinging(sigma), source)
    assert not events and beliefs[150].heading is Heading.RIGHT and beliefs[-1].extra_buffer < USUAL_BUFFER
    assert np.abs(errors(beliefs))[:, 300:].max(axis=1) == pytest.approx((0, 0), abs=0.04)


def test_the_buffer_holds_four_standard_deviations_of_a_poorly_seen_position():
    """With a reported σ of 8 mm, p + τv is known to 10.4 cm here. The default buffer covers 5 cm of the four."""
    beliefs, _ = estimate(swinging(0.008), LIGHTHOUSE)
    assert beliefs[-1].extra_buffer == pytest.approx(4 * 0.104 - 0.05, abs=0.02)


@SOURCES
def test_an_outlier_is_ignored(source, sigma):
    beliefs, events = estimate(swinging(sigma, error=1.0 * (abs(T - 5.005) < 0.01)), source)
    assert [event.name for event in events] == ["position_outlier"] and np.abs(errors(beliefs)[0]).max() < 0.02


@SOURCES
def test_a_step_moves_the_position_alone_and_stays_in_the_buffer_until_it_steps_back(source, sigma):
    beliefs, events = estimate(swinging(sigma, error=0.2 * (abs(T - 5.5) < 1.5)), source)
    position, velocity = errors(beliefs)
    assert [event.name for event in events] == ["position_outlier", "position_jump"] * 2
    assert (position[650], beliefs[650].extra_buffer) == pytest.approx((0.2, 0.2), abs=0.03)
    assert np.abs(velocity[300:]).max() < 0.1 and beliefs[-1].extra_buffer < USUAL_BUFFER
    assert not any(belief.is_lost for belief in beliefs)


@SOURCES
def test_a_step_that_is_too_large_is_a_lost_position_however_long_it_lasts(source, sigma):
    beliefs, events = estimate(swinging(sigma, error=0.8 * (T > 4)), source)
    assert all(belief.is_lost for belief in beliefs[540:]) and "position_jump" not in [event.name for event in events]


@SOURCES
def test_a_track_that_stops_while_the_drone_moves_is_lost_and_does_not_stop_the_estimate(source, sigma):
    beliefs, _ = estimate(swinging(sigma, error=(SWING[460, 0] - SWING[:, 0]) * (T > 4.6)), source)
    assert beliefs[600].is_lost and np.abs(errors(beliefs)[1][460:600]).max() < (0.6 if source == MOCAP else 0.25)


def test_a_track_that_runs_away_slowly_is_refuted_and_what_it_taught_is_undone():
    beliefs, _ = estimate(swinging(0.004, error=0.25 * np.maximum(T - 4, 0) ** 2), ONBOARD)  # 1.2 m/s by then
    lost = [belief.is_lost for belief in beliefs].index(True)
    assert T[lost] < 6.5 and abs(errors(beliefs)[1][lost]) < 0.5 and all(belief.is_lost for belief in beliefs[lost:])


def test_beside_mocap_a_gyro_that_slips_is_corrected():
    flight = swinging(0.0)
    flight.rates[500, 1] = math.radians(8) / 0.01
    beliefs, _ = estimate(flight, MOCAP)
    assert not any(belief.is_lost for belief in beliefs) and np.abs(errors(beliefs)[1][650:]).max() < 0.05


def test_a_large_sigma_widens_the_buffer_which_then_shrinks_again():
    poor = abs(T - 4) < 1
    beliefs, events = estimate(swinging(np.where(poor, 0.012 - 1e-4 * T, 0.002), 0.1 * np.sin(np.pi * T) * poor))
    buffers = np.array([belief.extra_buffer for belief in beliefs])
    assert not events and buffers.max() > 0.15 and buffers[-1] < USUAL_BUFFER
    assert (np.abs(errors(beliefs)[0]) < buffers + 0.04).all() and not any(belief.is_lost for belief in beliefs)


@pytest.mark.parametrize(("lasts", "is_lost"), [(0.8, False), (2.0, True)])
def test_an_onboard_filter_that_coasts_is_not_followed(lasts, is_lost):
    dark = np.where(abs(T - 4 - lasts / 2) < lasts / 2, T - 4, 0.0)
    beliefs, _ = estimate(swinging(0.002 + 0.02 * dark**1.5, error=0.2 * dark**3))
    assert np.abs(errors(beliefs)[0]).max() < 0.08 and any(belief.is_lost for belief in beliefs) == is_lost


@pytest.mark.parametrize(
    ("source", "degrees", "verdict"),
    [
        (MOCAP, 20, Heading.RIGHT),
        (MOCAP, -28, Heading.WRONG),
        (MOCAP, 180, Heading.WRONG),
        (LIGHTHOUSE, -24, Heading.RIGHT),
        (LIGHTHOUSE, 34, Heading.WRONG),
    ],
)
def test_a_heading_that_is_off_from_the_start_is_measured_and_judged(source, degrees, verdict):
    beliefs, _ = estimate(swinging(0.002 * (source != MOCAP), heading=degrees), source)
    assert beliefs[-1].heading is verdict and abs(beliefs[-1].yaw) < math.radians(3)


def test_a_marker_has_no_heading_to_be_wrong():
    belief = estimate(swinging(0.0, heading=170), MOCAP, "position.tracking=marker")[0][-1]
    assert belief.heading is Heading.RIGHT and abs(belief.yaw) < math.radians(3)


@pytest.mark.parametrize(("height", "lasts", "verdict"), [(1, 0.2, "wrong"), (2, 2, "right"), (2, 5, "wrong")])
def test_lighthouses_heading_may_slip_for_a_while_only_where_the_stations_can_be(height, lasts, verdict):
    flight = swinging(0.002, heading=60 * (abs(T - 4 - lasts / 2) < lasts / 2))
    rise = 0.5 * height * (1 - np.cos(np.pi * np.minimum(T / 3, 1)))
    flight.position[:, 2] += rise
    flight.force[2:, 2] += np.gradient(np.gradient(rise, T), T)[2:]
    beliefs, _ = estimate(flight)
    assert beliefs[-1].heading is Heading(verdict) and not beliefs[-1].is_cut_off


@pytest.mark.parametrize(("axis", "degrees"), [("z", 70), ("z", 180), ("x", 75)])
def test_a_mocap_body_that_flips_is_ignored(axis, degrees):
    flight = swinging(0.0)
    flight.attitude[500:] = Rotation.from_euler(axis, degrees, degrees=True).as_quat()
    beliefs, _ = estimate(flight, MOCAP)
    assert "flipped" in beliefs[500].refusal and beliefs[535].is_lost and not any(b.shareable for b in beliefs[500:])
