"""The estimator on data that we did not make: real drones' sensors, and the real firmware's position."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation, RotationSpline

from cfsafe.flight.estimation.belief import Heading
from cfsafe.flight.log import read_flight_log
from cfsafe.flight.records import Phase
from cfsafe.flight.vectors import GRAVITY
from tests.flight.estimation.recorded import Recorded, estimate

MOCAP = "position.source=mocap"
NANOBENCH = ("B2_circle_fast", "B2_circle_slow", "B3_figure8_medium")


def nanobench_flight(reference_data, name):
    """Its authors stamped packets on arrival, and drew straight lines over the quarter that was lost."""
    table = np.genfromtxt(reference_data / "real-logs" / "nanobench" / f"{name}_rep1.csv", delimiter=",", names=True)

    def columns(prefix, axes="xyz"):
        return np.column_stack([table[prefix + axis] for axis in axes])

    t = table["t"] - table["t"][0]
    force = GRAVITY * columns("imu_acc_")
    onboard = columns("att_stateEstimate_q", "xyzw")
    slopes = np.diff(force, axis=0) / np.diff(t)[:, None]
    arrived = np.r_[True, np.abs(np.diff(slopes, axis=0)).max(axis=1) > 1e-3 * np.abs(slopes[1:]).max(axis=1), True]
    return Recorded(t, force, columns("imu_gyro_"), onboard, columns("p"), columns("q", "xyzw"), 0.0, arrived)


@pytest.mark.parametrize("name", NANOBENCH)
@pytest.mark.parametrize("degrees", [45, *(pytest.param(degrees, marks=pytest.mark.long) for degrees in (-90, 180))])
def test_a_wrong_heading_is_found_in_a_real_flight(reference_data, name, degrees):
    flight = nanobench_flight(reference_data, name)
    askew = (Rotation.from_quat(flight.attitude) * Rotation.from_euler("z", degrees, degrees=True)).as_quat()
    beliefs, _ = estimate(flight._replace(attitude=askew), MOCAP)
    assert beliefs[800].heading is Heading.WRONG and not any(belief.heading is Heading.RIGHT for belief in beliefs)


def firmware_flight(reference_data, name):
    """The firmware's position as it was logged, with the sensors that its true track implies. Also that track."""
    folder = reference_data / "firmware-flights"
    truth = np.loadtxt(folder / f"{name}_truth.csv", delimiter=",", skiprows=1)
    ticks = [tick.inputs for tick in read_flight_log(folder / f"{name}.mcap").ticks()]
    poses = {round(each.t - each.clock + each.pose.stamp, 3): each.pose for each in ticks}
    t = np.array([t for t in poses if truth[0, 0] < t < truth[-1, 0]])
    turning = RotationSpline(truth[:, 0], Rotation.from_euler("xyz", truth[:, 7:10]))
    force = turning(t).inv().apply(CubicSpline(truth[:, 0], truth[:, 4:7])(t, 1) + np.array([0, 0, GRAVITY]))
    fields = "position", "attitude", "sigma", "velocity"
    position, attitude, sigma, velocity = (
        np.array([getattr(poses[each], field) for each in t.tolist()]) for field in fields
    )
    flight = Recorded(t, force, turning(t, 1), attitude, position, attitude, sigma, velocity=velocity)
    return flight, CubicSpline(truth[:, 0], truth[:, 1:4])(t)


def test_the_firmwares_stale_sweep_is_not_followed(reference_data):
    flight, truth = firmware_flight(reference_data, "occlusion-stale-sweep")
    beliefs, _ = estimate(flight)
    error = np.abs([belief.position for belief in beliefs] - truth).max(axis=1)
    assert np.abs(flight.position - truth).max() > 0.4 and error.max() < 0.15
    assert (error - [belief.extra_buffer for belief in beliefs]).max() < 0.04
    assert not any(belief.is_lost or belief.jumped for belief in beliefs) and beliefs[-1].extra_buffer < 0.04


def test_the_firmwares_wandering_position_is_no_lift_off(reference_data):
    flight, _ = firmware_flight(reference_data, "ray-gap-false-liftoff")
    beliefs, _ = estimate(flight, phase=Phase.SPOOLING)
    assert np.ptp(flight.position[:, 2]) > 0.05 and not any(belief.airborne or belief.is_lost for belief in beliefs)


def test_the_firmwares_slide_along_one_stations_ray_stays_within_the_buffer_until_it_is_given_up(reference_data):
    flight, truth = firmware_flight(reference_data, "one-station-past-wall")
    beliefs, _ = estimate(flight)
    lost = [belief.is_lost for belief in beliefs].index(True)
    error = np.abs([belief.position for belief in beliefs] - truth).max(axis=1)
    assert flight.t[lost] < 10 and (error - [belief.extra_buffer for belief in beliefs])[:lost].max() < 0.04
