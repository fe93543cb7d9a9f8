"""What the drone senses and believes, against the real firmware's measured behaviour and against physics."""

import math
import struct

import numpy as np
import pytest

from cfsafe.flight.errors import InputError
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.sim.lockstep import LockstepSession
from cfsafe.sim.twin.lighthouse import station_positions
from cfsafe.sim.twin.room_error import ROOM_ERROR, error_at, set_up_room_error
from cfsafe.sim.twin.truth import COLUMNS
from tests.sim.twin.bench import (
    HOVER,
    IDLE,
    MOCAP,
    hovering_twin,
    logged,
    new_record,
    set_params,
    start_the_faults_clock,
    stream,
    twin_with,
    watch,
)
from tests.support import fault

FLAWLESS = "twin.position_bias=0", "twin.ray_gap=0"
POSITION = [f"stateEstimate.{axis}" for axis in "xyz"]


def sigma(twin):
    """The largest standard deviation of the onboard position, in m."""
    return math.sqrt(max(logged(twin, "kalman.varX", "kalman.varY", "kalman.varZ")))


def test_a_seed_repeats_and_another_differs():
    def truth_for(seed):
        with twin_with("twin.packet_loss=0.1", seed=seed) as twin:
            return stream(twin, [IDLE] * 30 + [(3, 0, 0, 46000)] * 270)

    first = truth_for(1)
    other = truth_for(2)
    again = truth_for(1)
    assert first.shape == (1500, len(COLUMNS))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert np.diff(first[:, 0]) == pytest.approx(0.002)
    assert np.abs(np.diff(first[:, 1:4], axis=0)).max() < 0.01


def test_the_imus_noise_in_flight_is_that_of_real_flights():
    with hovering_twin("twin.imperfection=1", "vehicle.inertia=[1,1,1]") as twin:  # too heavy for noise to turn it
        rows = watch(twin, 8, *(f"{sensor}.{axis}" for sensor in ("acc", "gyro") for axis in "xyz"), command=HOVER)
    noise = np.std(rows[3:] - rows[:-3], axis=0) / math.sqrt(2)
    assert noise[[0, 1, 3, 4, 5]] == pytest.approx([0.010, 0.019, 1.1, 1.3, 0.3], rel=0.15)


@pytest.mark.parametrize("yaw", [0, 60, 180, -120])
def test_lighthouse_finds_the_pose_before_anyone_connects(yaw):
    with twin_with(*FLAWLESS, f"twin.yaw_deg={yaw}") as twin:
        *position, heading = logged(twin, *POSITION, "stateEstimate.yaw")
        assert position == pytest.approx((-1.5, 0, 0.012), abs=0.01)
        assert sigma(twin) < 0.004
    assert abs((heading - yaw + 180) % 360 - 180) < 2


def test_a_total_loss_shows_late():
    status_lags = []
    variance_lags = []
    for seed in range(12):
        with twin_with(fault("position_lost", at=0), seed=seed) as twin:
            start_the_faults_clock(twin)
            rows = watch(twin, 1.5, "lighthouse.status", "lighthouse.bsActive", "kalman.varX")
        assert np.array_equal(rows[:, 1], 1.5 * rows[:, 0])
        assert rows[-1, 0] == 0
        status_lags.append(0.01 * np.count_nonzero(rows[:, 0]))
        variance_lags.append(0.01 * np.count_nonzero(rows[:, 2] < 0.02**2))
    assert 0.49 <= min(status_lags) < 0.75
    assert 0.9 < max(status_lags) <= 1.22
    assert np.median(variance_lags) == pytest.approx(0.9, abs=0.15)


@pytest.mark.parametrize(("hidden", "mask", "least", "most"), [(1, 0b10, 0.08, 0.15), (2, 0b01, 0.021, 0.047)])
def test_one_station_keeps_the_status_and_widens_sigma(hidden, mask, least, most):
    """The other station is 5.4 or 3.4 m away along the floor."""
    with twin_with(fault("station_lost", at=0, value=hidden)) as twin:
        start_the_faults_clock(twin)
        rows = watch(twin, 4, "lighthouse.status", "lighthouse.bsReceive")
        assert (rows[:, 0] == 2).all()
        assert rows[-1, 1] == mask
        assert least < sigma(twin) < most


def test_less_trust_in_the_sweeps_widens_sigma():
    with twin_with() as twin:
        before = sigma(twin)
        set_params(twin, {"lighthouse.sweepStd2": 0.02})
        twin.advance(2.0)
        assert sigma(twin) > 4 * before


def test_stations_can_be_placed_and_must_be_in_sight():
    with twin_with(*FLAWLESS, "twin.stations=[[3,3,2],[-3,3,2],[0,-3,2.5],[-1.5,0,-3]]") as twin:  # the last is below
        assert logged(twin, "lighthouse.bsActive", "lighthouse.bsGeoVal") == [0b0111, 0b1111]
        assert logged(twin, *POSITION) == pytest.approx((-1.5, 0, 0.012), abs=0.01)


def test_the_default_stations_cover_a_mission_in_a_large_hall():
    hall = ["arena.min=[-30,-30,0]", "arena.max=[30,30,20]", "mission.start=[20,20,0]", "mission.waypoints=[[22,20,1]]"]
    assert station_positions(load_scenario("sphere")) == ((-3, -3, 3), (3, -3, 3))
    with twin_with(*FLAWLESS, *hall) as twin:
        assert logged(twin, *POSITION) == pytest.approx((20, 20, 0.012), abs=0.015)
        assert sigma(twin) < 0.01


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("twin.stations=[]", "from 1 to 4 positions"),
        ("twin.stations=[[nan,0,3]]", "stations"),
        (fault("station_lost", value=3), "from 1 to 2"),
        (fault("station_lost", value=1.5), "a station's number"),
        ("twin.position_bias=-0.01", "position_bias"),
    ],
)
def test_bad_stations_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        twin_with(change)


def test_the_rooms_error_is_smooth_bounded_and_of_the_size_asked():
    room = new_record(ROOM_ERROR)
    random = np.random.default_rng(0)
    sizes = []
    for _ in range(20):
        set_up_room_error(room, 0.015, random)
        for point in random.uniform(-3, 3, (20, 3)):
            here, near = (np.array(error_at(room, tuple(p))) for p in (point, point + 0.01))
            assert np.linalg.norm(near - here) < 0.001
            sizes.append(np.linalg.norm(here))
    assert np.mean(sizes) == pytest.approx(0.015, rel=0.07)
    assert max(sizes) <= 1.7 * 0.015


def test_the_estimate_carries_the_rooms_error():
    errors = []
    for seed in range(15):
        with twin_with("twin.ray_gap=0", seed=seed) as twin:
            errors.append(math.dist(logged(twin, *POSITION), (-1.5, 0, 0.012)))
    assert 0.012 < np.mean(errors) < 0.02


def test_the_pids_fly_on_the_estimate():
    with hovering_twin() as twin:
        twin.mocap = None  # so that the bench forwards no pose
        for _ in range(100):
            x, y, z = twin.drone.airframe.pose[0]
            roll = twin.drone.airframe.pose[1][0] + math.radians(5) / 2  # a rigid body defined 5° off level
            twin.transmit(struct.pack("<BB7f", 0x6D, 8, x, y, z, roll, 0, 0, math.sqrt(1 - roll**2)))
            last = stream(twin, [HOVER])[-1]
    true, onboard = np.degrees(last[[COLUMNS.index("roll"), COLUMNS.index("onboard_roll")]])
    assert abs(onboard) < 1
    assert true < -3


@pytest.mark.parametrize(("drag", "unseen"), [(0.0, True), (0.0135 / 0.0318, False)])
def test_unaided_the_estimate_runs_ahead_unless_it_is_told_the_drag(drag, unseen):
    with hovering_twin() as twin:
        set_params(twin, {"kalman.dragB_x": drag, "kalman.dragB_y": drag})
        stream(twin, [(0, 5, 0, 42800)] * 400)
        twin.mocap = None
        last = stream(twin, [(0, 5, 0, 42800)] * 100)[-1]
    ahead = last[COLUMNS.index("onboard_x")] - last[COLUMNS.index("x")]
    assert ahead > 0.2 if unseen else abs(ahead) < 0.03


@pytest.mark.parametrize(("release", "has_drag"), [("2025.12.1", False), ("2026.04", True)])
def test_the_drag_parameters_came_with_2026_04(release, has_drag):
    with twin_with(f'twin.firmware="{release}"') as twin:
        assert ("kalman.dragB_x" in twin.drone.params.values) == has_drag


def test_a_forwarded_position_leaves_the_yaw_as_it_was_set():
    with twin_with(MOCAP, "twin.yaw_deg=70") as twin:
        set_params(twin, {"stabilizer.estimator": 2, "kalman.initialYaw": 0.5})
        for _ in range(100):
            twin.transmit(struct.pack("<B3f", 0x6C, -1.5, 0.25, 0.012))
            twin.advance(twin.time + 0.01)
        assert logged(twin, *POSITION) == pytest.approx((-1.5, 0.25, 0.012), abs=0.01)
        assert sigma(twin) < 0.006
        assert logged(twin, "stateEstimate.yaw") == pytest.approx([math.degrees(0.5)], abs=1)


def test_the_complementary_estimator_holds_a_tilt_and_knows_no_heading():
    with hovering_twin("twin.yaw_deg=70") as twin:
        set_params(twin, {"stabilizer.estimator": 1})
        stream(twin, [IDLE] * 2 + [HOVER] * 50)
        last = dict(zip(COLUMNS, stream(twin, [(8, 0, 0, 43000)] * 50)[-1], strict=True))
    assert np.degrees([last["onboard_roll"], last["onboard_yaw"], last["yaw"]]) == pytest.approx([8, 0, 70], abs=1)
    # The accelerometer feels the thrust, not the tilt, so it pulls the estimate towards level.
    assert 0.3 < np.degrees(last["roll"] - last["onboard_roll"]) < 2
    assert last["onboard_x"] == 0


def test_the_filter_restarts_beyond_100_m():
    with twin_with(MOCAP) as twin:
        set_params(twin, {"stabilizer.estimator": 2})
        twin.transmit(struct.pack("<B3f", 0x6C, 101, 0, 0))
        twin.advance(0.05)
        assert abs(logged(twin, "stateEstimate.x")[0]) < 0.01
        assert sigma(twin) == pytest.approx(10)


def test_a_forwarded_nan_ends_the_flight():
    with hovering_twin() as twin:
        twin.transmit(struct.pack("<B3f", 0x6C, math.nan, 0, 0))
        stream(twin, [HOVER] * 6)
        assert not twin.drone.supervisor.powered


def test_small_variances_are_zero_as_16_bit_floats():
    with twin_with() as twin:
        session = LockstepSession(twin)
        seen = []
        session.start_log([("kalman.varX", "e"), ("kalman.varX", "f")], 10, lambda _, values, __: seen.append(values))
        session.sleep_until(twin.time + 0.1)
    assert seen[-1][0] == 0
    assert 1e-6 <= seen[-1][1] < 6e-5
