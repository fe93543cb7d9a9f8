"""What healthy real drones have, at the sizes that the twin is asked for."""

import numpy as np
import pytest

from cfsafe.sim.twin.outages import Outages
from tests.support import fly


def inertial(ticks, phases):
    """The accelerometer and the gyro in those phases, a row for each sample, and the stamps."""
    samples = {
        sample.stamp: sample for tick in ticks if tick.decision.phase in phases for sample in tick.inputs.drone.inertial
    }
    return np.array([sample.force + sample.rates for sample in samples.values()]), np.array(list(samples))


def hover(*overrides, seed=0):
    """The ticks of a short hover on mocap."""
    settings = "position.source=mocap", "mission.waypoints=[[-1.5,0,1]]", "nominal.kind=pilot", "nominal.duration=3"
    return fly(*settings, *overrides, seed=seed)[1]


def test_a_station_is_missing_for_the_share_asked_and_mostly_for_short_gaps():
    station = Outages(0.35, seed=0)
    is_missing = np.array([station.is_missing(0.01 * step) for step in range(300_000)])
    edges = np.flatnonzero(np.diff(is_missing))
    gaps = 0.01 * (edges[1::2] - edges[:-1:2])
    assert is_missing.mean() == pytest.approx(0.35, abs=0.03)
    assert np.median(gaps) == pytest.approx(0.1, abs=0.02)
    assert gaps.max() > 1.5


def test_the_gyros_bias_is_drawn_up_to_its_size():
    standing = [inertial(hover("twin.gyro_bias_deg=1", seed=seed), {"arming"})[0] for seed in range(4)]
    biases = np.degrees([samples[:, 3:].mean(axis=0) for samples in standing])
    assert 0.6 < np.abs(biases).max() < 1.1


def test_the_motors_shift_the_accelerometer_only_while_they_spin():
    plain, shifted = (hover(f"twin.motor_offset={size}") for size in (0, 1))
    standing, flying = (
        inertial(shifted, {phase})[0][:, :2].mean(axis=0) - inertial(plain, {phase})[0][:, :2].mean(axis=0)
        for phase in ("arming", "mission")
    )
    assert np.abs(standing).max() < 0.01
    assert 0.2 < np.abs(flying).max() < 1.05


def test_vibration_scales_with_its_setting_and_the_brushless_has_more():
    def gyro_noise(*overrides):
        return np.diff(inertial(hover(*overrides), {"mission"})[0][:, 3:5], 2, axis=0).std()

    usual = gyro_noise()
    assert gyro_noise("twin.vibration=2") == pytest.approx(2 * usual, rel=0.2)
    assert gyro_noise("vehicle=cf21brushless") == pytest.approx(2 * usual, rel=0.25)


def test_the_logs_stamps_jitter():
    periods = np.diff(inertial(hover(), {"mission"})[1])
    assert periods.mean() == pytest.approx(0.01, abs=1e-4)
    assert 3e-4 < periods.std() < 3e-3
