"""Each fault of position shows its own symptom, and the body and the link behave as they should."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cfsafe.sim.twin.dynamics import ground_effect
from cfsafe.sim.twin.radio import LinkConditions, RadioChannel
from tests.sim.twin.bench import IDLE, MOCAP, UNBIASED_IMU, logged, start_the_faults_clock, stream, twin_with, watch
from tests.support import fault

NO_BIAS = "twin.position_bias=0"


def logged_with_fault(change, *names, seconds=1.0):
    """Log variables of a drone that stands under Lighthouse with this fault."""
    with twin_with(NO_BIAS, change) as twin:
        start_the_faults_clock(twin)
        return watch(twin, seconds, *names)


def test_moved_stations_step_the_position_and_kick_the_velocity():
    x, speed = logged_with_fault(
        fault("position_step", at=0.1, value=0.2), "stateEstimate.x", "stateEstimate.vx", seconds=2
    ).T
    assert (x[0], x[-1]) == pytest.approx((-1.5, -1.3), abs=0.01)
    assert x[25] > -1.33
    assert speed.max() > 0.3


def test_a_reflection_throws_the_estimate_once():
    x = logged_with_fault(fault("position_outlier", at=0.1), "stateEstimate.x", seconds=2)[:, 0] + 1.5
    assert np.abs(x[:30]).max() > 0.05
    assert np.abs(x[-30:]).max() < 0.015


def test_a_frozen_log_repeats_exactly_and_then_thaws():
    rows = logged_with_fault(
        fault("position_frozen", at=0.1, duration=0.5), "stateEstimate.x", "stateEstimate.qz", "kalman.varX"
    )
    assert not np.ptp(rows[12:55], axis=0).any()
    assert np.ptp(rows[65:], axis=0).all()


def test_nan_reaches_the_log_but_not_the_pids():
    with twin_with(fault("position_nan")) as twin:
        truth = stream(twin, [IDLE] * 30 + [(0, 0, 0, 46000)] * 100)
        assert math.isnan(logged(twin, "stateEstimate.x")[0])
        assert np.isfinite(truth).all()
        assert truth[-1, 3] > 0.1


def test_a_reset_starts_again_from_the_origin():
    x, variance = logged_with_fault(fault("estimator_reset", at=0.1), "stateEstimate.x", "kalman.varX").T
    assert np.abs(x).min() < 0.01
    assert variance.max() == 100
    assert x[-1] == pytest.approx(-1.5, abs=0.01)


@pytest.mark.parametrize(("kind", "value", "yaw"), [("heading_error", 40, 40), ("heading_drift", 2, 10)])
def test_a_deck_that_is_askew_turns_the_estimated_heading(kind, value, yaw):
    assert logged_with_fault(fault(kind, at=0, value=value), "stateEstimate.yaw", seconds=5)[-1, 0] == pytest.approx(
        yaw, abs=3
    )


@pytest.mark.parametrize("kind", ["mocap_body_yaw", "heading_error"])
def test_a_rigid_body_off_the_nose_keeps_its_thrust_axis(kind):
    true = Rotation.from_euler("ZYX", [30, 20, -10], degrees=True)
    with twin_with(MOCAP, fault(kind, value=90)) as twin:
        frame = twin.mocap.capture(0.0, 0.0, (0.0, 0.0, 1.0), tuple(true.as_quat()))
    seen = Rotation.from_quat(frame.bodies["cf"][3:])
    assert (true.inv() * seen).as_rotvec(degrees=True) == pytest.approx([0, 0, 90], abs=1)


@pytest.mark.parametrize("loss", [0.05, 0.3])
def test_the_link_fades_in_bursts_for_the_share_of_the_time_asked(loss):
    link = LinkConditions(loss, seed=0)
    is_faded = np.array([link.next_clear(0.01 * i) > 0.01 * i for i in range(50_000)])
    assert is_faded.mean() == pytest.approx(loss, rel=0.1)
    assert is_faded[1:][is_faded[:-1]].mean() > 0.55


def test_a_fade_delays_log_packets_and_keeps_them_all_in_order():
    channel = RadioChannel(0.005, LinkConditions(0.3, seed=0))
    for number in range(1000):
        channel.send(b"\x52" + number.to_bytes(2), 0.01 * number)
    times, packets = zip(*channel.arrivals(20.0), strict=True)
    delays = np.array(times) - 0.01 * np.arange(1000)
    assert [int.from_bytes(packet[1:]) for packet in packets] == list(range(1000))
    assert delays.min() == pytest.approx(0.005)
    assert delays.max() > 0.05


def test_the_floor_adds_thrust_close_by_only():
    assert [ground_effect(0.069, z) for z in (0.012, 0.1, 1.0)] == pytest.approx([1.15, 1.03, 1.0], abs=0.002)
    with twin_with("twin.imperfection=0") as twin:
        truth = stream(twin, [IDLE] * 30 + [(0, 0, 0, 0.95 * 42600)] * 600)
    assert 0.05 < truth[-1000:, 3].mean() < 0.1  # too little thrust to hover in free air


def test_unequal_motors_and_a_tilted_axis_make_it_drift():
    def drift(imperfection):
        with twin_with(MOCAP, f"twin.imperfection={imperfection}", *UNBIASED_IMU) as twin:
            return np.linalg.norm(stream(twin, [IDLE] * 30 + [(0, 0, 0, 46000)] * 150)[-1, 4:6])

    assert drift(0) < 0.02 < 0.05 < drift(1)


def test_every_return_to_the_floor_is_kept_with_its_speed():
    with twin_with("twin.imperfection=0", "twin.bounce=0") as twin:
        hops = [[(0, 0, 0, 50000)] * steps + [IDLE] * 150 for steps in (70, 45)]
        truth = stream(twin, [IDLE] * 30 + hops[0] + hops[1])
        drone = twin.drone
    (first, hard), (second, soft) = drone.contacts
    assert hard == pytest.approx(-truth[:, 6].min(), abs=0.03)
    assert hard == drone.touchdown_speed > soft > 0.1
    assert 1 < first < 2.5 < second
    assert drone.on_floor
    assert not drone.tumbled


def test_a_drone_that_rolled_over_has_tumbled_and_is_put_back_for_the_next_client():
    with twin_with(NO_BIAS) as twin:
        stream(twin, [IDLE] * 30 + [(0, 0, 0, 55000)] * 70 + [(170, 0, 0, 30000)] * 50 + [IDLE] * 300)
        assert twin.drone.tumbled
        assert twin.drone.on_floor
        assert twin.drone.touchdown_speed > 1
        twin.prepare_for_client()
        assert logged(twin, "stateEstimate.x", "stateEstimate.qw") == pytest.approx([-1.5, 1], abs=0.01)
