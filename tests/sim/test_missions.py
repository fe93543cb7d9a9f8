"""Whole flights, judged on the twin's true state."""

import numpy as np
import pytest
from scipy import signal

from cfsafe.flight.records import Phase
from tests.support import fly

WALL = "sphere=[{center=[0,0,1], radius=0.85, margin=0.15}]"
SPHERE = "{{center={}, radius={}, margin=0.1}}".format


@pytest.mark.parametrize("barrier", ["hocbf1", "hocbf2", "zeroing"])
def test_each_barrier_flies_round_the_sphere(barrier):
    flown, ticks = fly(f"filter.barrier={barrier}")
    t, positions = flown.truth[:, 0], flown.truth[:, 1:4]
    assert flown.outcome.completed
    assert np.linalg.norm(positions - (0, 0, 1), axis=1).min() > 0.5
    assert np.linalg.norm(flown.truth[:, 4:7], axis=1).max() <= 1.1 * 1.5
    assert flown.touchdown_speed < 0.5
    arrival = t[np.linalg.norm(positions - (1.5, 0, 1), axis=1) < 0.05][0] - flown.outcome.mission_start
    assert flown.outcome.mission_time == pytest.approx(arrival, abs=0.1)
    assert flown.outcome.mission_time <= 4.0
    assert all(tick.decision.filtering for tick in ticks if tick.decision.command.thrust)
    assert not ticks[-1].inputs.drone.flying and not ticks[-1].inputs.drone.locked


def test_the_seed_decides_the_flight():
    first, again, other = (fly(seed=seed)[0].truth for seed in (3, 3, 4))
    assert np.array_equal(first, again) and not np.array_equal(first[:4000], other[:4000])


@pytest.mark.parametrize(
    "change",
    [
        *(f"twin.{key}" for key in ("thrust_scale=0.85", "thrust_scale=1.15", "latency=0.04", "packet_loss=0.05")),
        *(f"twin.wind={wind}" for wind in ([1, 0, 0], [0, -1, 0])),
        *(f"twin.yaw_deg={heading}" for heading in (90, 180, -135)),
        *(f"loop.rate={rate}" for rate in (50, 200)),
        *(f"vehicle={name}" for name in ("cf21", "cf21upgrade")),
        "position.source=mocap",
        'position={source="mocap", up_axis="y"}',
        'position={source="mocap", latency=0.1}',
        "twin.uptime=16771",  # the timestamp wraps beside the sphere
    ],
)
def test_stays_safe_and_arrives(change):
    flown, _ = fly(change)
    assert flown.outcome.completed and flown.min_clearance > 0 and flown.touchdown_speed < 0.5


@pytest.mark.parametrize("release", ["2023.11", "2024.10", "2025.02", "2025.09", "2025.12.1", "2026.04"])
def test_each_firmware_gets_its_thrust_scale(release):
    flown, ticks = fly(f'twin.firmware="{release}"')
    cruising = [tick.decision.estimate.thrust_scale for tick in ticks if tick.decision.phase is Phase.MISSION]
    assert flown.outcome.completed and np.mean(cruising) == pytest.approx(1.0, abs=0.025)  # a wrong scale is 10 % off


@pytest.mark.parametrize("release", ["2025.12", "2026.08"])
def test_brushless_arms_flies_and_disarms(release, monkeypatch):
    from cfsafe.sim.twin.onboard.supervisor import OnboardSupervisor

    requests, handle = [], OnboardSupervisor.request_arming
    monkeypatch.setattr(OnboardSupervisor, "request_arming", lambda *a: requests.append(a[1]) or handle(*a))
    flown, ticks = fly("vehicle=cf21brushless", f'twin.firmware="{release}"')
    assert flown.outcome.completed and not ticks[0].inputs.drone.armed
    assert requests[0] is True and requests[-1] is False


@pytest.mark.parametrize(
    "name",
    ["many-spheres", "moving-sphere", "cylinders", "circle", "figure8", "trajectory", "own-controller"],
)
def test_shipped_scenarios_complete(name):
    flown, _ = fly(scenario=name)
    assert flown.outcome.completed and 0 < flown.min_clearance < 0.3


def test_a_circle_is_tracked():
    flown, _ = fly("sphere=[]", scenario="circle")
    since = flown.truth[:, 0] - flown.outcome.mission_start
    lap = flown.truth[(since > 0) & (since < 9.5)]
    assert np.abs(np.hypot(lap[:, 1], lap[:, 2]) - 1.2).max() < 0.06 and lap[:, 1].min() < -1.1


def test_a_moving_sphere_pushes_a_hovering_drone_aside():
    flown, _ = fly(
        "sphere=[{center=[1,0.05,1], radius=0.3, path=[[4,1,0.05,1],[10,-2,0.05,1]]}]",
        "nominal.kind=pilot",
        "mission.waypoints=[[-1,0,1]]",
    )
    assert 0 < flown.min_clearance < 0.15


@pytest.mark.parametrize(
    "scene",
    [
        [f"sphere=[{SPHERE([0, 0, 0.6], 0.6)}]", "mission.waypoints=[[-1.5,0,0.4],[1.5,0,0.4]]"],
        [f"sphere=[{SPHERE([0, 0.1, 1], 0.6)}]", "arena.min=[-2.5,-0.4,0]"],
        [f"sphere=[{SPHERE([0, -0.4, 1], 0.5)}, {SPHERE([0, 0.4, 1], 0.5)}]"],
    ],
    ids=["on the floor", "against a wall", "overlapping"],
)
def test_finds_a_way_round(scene):
    flown, _ = fly(*scene)
    assert flown.outcome.completed and flown.min_clearance > 0


def test_with_no_way_through_it_stalls_and_lands():
    flown, _ = fly(WALL, "arena.min=[-2.5,-0.5,0]", "arena.max=[2.5,0.5,1.5]", "sphere[0].center=[0,0,0.75]")
    assert flown.outcome.end_reason == "stalled"
    assert flown.min_clearance > 0 and flown.touchdown_speed < 0.5


@pytest.mark.parametrize(("barrier", "limit"), [("hocbf1", 0.10), ("hocbf2", 0.05), ("zeroing", 0.05)])
def test_pressed_against_the_sphere_it_rests_without_chatter(barrier, limit):
    flown, _ = fly(f"filter.barrier={barrier}", "nominal.duration=9", "position.source=mocap", scenario="ram")
    since = flown.truth[:, 0] - flown.outcome.mission_start
    resting = flown.truth[(since > 7) & (since < 9)]
    clearance = np.linalg.norm(resting[:, 1:4] - (0.8, 0.8, 1.0), axis=1) - 0.5
    assert flown.min_clearance > 0 and clearance.max() < limit
    swing = signal.detrend(clearance)  # `hocbf1` goes on creeping closer
    assert np.ptp(swing) < 0.012 and np.degrees(resting[:, 7:9].std(axis=0)).max() < 1.0


def test_a_dive_is_stopped_above_the_floor():
    flown, _ = fly("mission.waypoints=[[-1.5,0,1.5]]", "nominal.duration=4", nominal=lambda *_: (0, 0, -9))
    since = flown.truth[:, 0] - flown.outcome.mission_start
    assert 0.07 < flown.truth[(since > 0) & (since < 4), 3].min() < 0.15


@pytest.mark.parametrize("vehicle", ["cf21plus", "cf21brushless"])
def test_a_drone_whose_tilt_is_mostly_dead_time_flies_as_calmly_as_any(vehicle):
    slow = "vehicle.attitude_lag=0.016", "vehicle.attitude_delay=0.124", "vehicle.attitude_gain=0.8"
    flown, ticks = fly(f"vehicle={vehicle}", *slow, "twin.latency=0.04")
    thrust = [tick.decision.command.thrust for tick in ticks if tick.decision.phase == "mission"][-30:]
    assert flown.outcome.completed and flown.outcome.mission_time < 3.6 and np.ptp(thrust) < 0.1 * np.mean(thrust)
