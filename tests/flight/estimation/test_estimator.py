"""The estimator in flight."""

import numpy as np
import pytest

from cfsafe.firmware_bridge.link.telemetry import Telemetry
from cfsafe.flight.estimation import estimator as estimator_module
from cfsafe.flight.estimation.estimator import Estimator
from cfsafe.flight.estimation.step import step
from cfsafe.flight.records import DroneStatus, Inertial, Inputs, Phase, Pose, Requests
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.flight.vectors import GRAVITY, ZERO
from cfsafe.sim.tuning.scenes import SOURCES
from cfsafe.sim.twin.mocap import Mocap
from tests.flight.estimation.recorded import estimate
from tests.flight.estimation.swing import T, swinging
from tests.sim.sweep import rehearse_drawn
from tests.support import fault, fly


def test_the_filter_is_told_where_the_drone_will_be_when_the_command_acts():
    flown, ticks = fly("twin.latency=0.04", "position.source=mocap")  # Lighthouse itself is centimetres off
    states = [tick.decision.filtering for tick in ticks if tick.decision.phase is Phase.MISSION]
    t, told = [state.t for state in states], np.array([state.position + state.velocity for state in states])
    truth = np.column_stack([np.interp(t, flown.truth[:, 0], flown.truth[:, i]) for i in range(1, 7)])
    error = np.abs(told - truth).max(axis=0)
    assert error[:3].max() < 0.015 and error[3:].max() < 0.1


@pytest.mark.parametrize("source", ["lighthouse", "mocap"])
@pytest.mark.long
def test_a_long_steady_hover_raises_no_alarm_although_the_gyro_drifts(source):
    calm = "twin.position_noise=0", "twin.position_bias=0", "twin.ray_gap=0", "mission.waypoints=[[-1.5,0,1]]"
    flown, ticks = fly(
        f"position.source={source}", *calm, "twin.gyro_bias_deg=1", "nominal.kind=pilot", "nominal.duration=70"
    )
    t, yaw = np.array([(tick.inputs.t, tick.decision.estimate.yaw) for tick in ticks if tick.decision.filtering]).T
    error = (yaw - np.interp(t, flown.truth[:, 0], flown.truth[:, 9]))[t > flown.outcome.mission_start]
    assert flown.outcome.completed and np.degrees(np.abs(error).max()) < 8


@pytest.mark.parametrize("duration", [0.03, 0.05, 0.06, 0.2])
def test_a_late_tick_at_speed_is_no_jump(duration):
    assert "position_jump" not in fly(fault("loop_stall", at=5.0, duration=duration))[1].events


@pytest.mark.parametrize("overrides", [["twin.latency=0.09"], ["position.latency=0.08"]])
def test_mocap_may_lead_or_trail_the_telemetry(overrides):
    assert fly("position.source=mocap", *overrides)[0].outcome.completed


def test_the_proving_hover_lasts_as_long_as_the_source_needs():
    def proving(*overrides):
        flown, ticks = fly(*overrides)
        assert flown.outcome.completed
        return sum(tick.decision.phase is Phase.PROVING for tick in ticks) / 100

    coarse = "position.source=onboard", "twin.position_noise=0.04", 'twin.params={"locSrv.extPosStdDev"=0.3}'
    assert proving("position.source=mocap") < 1.2 and proving(*coarse) > 2


@pytest.mark.long
def test_a_weak_tilt_is_learnt_so_that_the_drone_settles_in_time():
    times = sorted(fly("twin.attitude_gain=0.75", seed=seed)[0].outcome.mission_time for seed in range(5))
    assert times[2] < 3.5


def test_the_buffer_grows_in_a_dropout_and_shrinks_again():
    hover = "mission.waypoints=[[-1.5,0,1]]", "nominal.kind=pilot", "nominal.duration=8"
    flown, ticks = fly(*hover, fault("position_lost", at=5, duration=0.8))
    buffers = [tick.decision.filtering.extra_buffer for tick in ticks if tick.decision.phase is Phase.MISSION]
    assert flown.outcome.completed and max(buffers) > 0.05 and buffers[-1] < 0.03


def distort_mocap(monkeypatch, change):
    """From the 540th frame on, `change(position, position then)` replaces what is measured."""
    capture, seen = Mocap.capture, []

    def distorted(self, now, flight_time, position, attitude):
        seen.append(position)
        return capture(self, now, flight_time, position if len(seen) <= 540 else change(position, seen[539]), attitude)

    monkeypatch.setattr(Mocap, "capture", distorted)


@pytest.mark.parametrize(
    "change",
    [
        lambda now, then: (2 * then[0] - now[0], now[1], now[2]),
        lambda now, then: (now[0], now[1], then[2] + 3 * (now[0] - then[0])),
    ],
    ids=["mirrored", "rising"],
)
def test_a_smooth_track_that_physics_denies_is_lost(monkeypatch, change):
    distort_mocap(monkeypatch, change)
    flown, _ = fly("position.source=mocap", "sphere=[]")
    assert flown.outcome.end_reason == "position_lost"
    assert flown.min_clearance > -0.5 and flown.touchdown_speed < 1.0 and flown.truth[-1, 0] < 20


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("onset", [130, 640])
def test_one_stuck_axis_of_lighthouse_is_lost(monkeypatch, axis, onset):
    take, seen = Telemetry._on_state, []

    def stuck(self, timestamp, values, arrival):
        seen.append(values[axis])
        take(self, timestamp, [*values[:axis], seen[min(len(seen) - 1, onset)], *values[axis + 1 :]], arrival)

    monkeypatch.setattr(Telemetry, "_on_state", stuck)
    flown, _ = fly()
    assert flown.min_clearance > 0 and flown.touchdown_speed < 1.0
    assert flown.outcome.end_reason == "position_lost"


def test_thrust_commands_that_are_lost_in_a_fade_do_not_lower_the_thrust_scale():
    """The drone rises and hovers. During a fade of 0.1 s it is asked for half as much again, and never hears of it."""
    estimator = Estimator(load_scenario("sphere", ["position.source=mocap"]))
    level = (0.0, 0.0, 0.0, 1.0)
    height = climb = 0.0
    scales = []
    for tick in range(400):
        t = tick / 100
        is_faded = 200 <= tick < 210
        acceleration = 2.0 * (30 <= tick < 80) - 2.0 * (80 <= tick < 130)
        climb += acceleration / 100
        height += climb / 100
        jitter = 1e-4 * (tick % 2)  # or the pose would count as frozen
        pose = Pose(t, (-1.5 + jitter, jitter, height + jitter), level)
        samples = () if is_faded else (Inertial(t, (0.0, 0.0, GRAVITY + acceleration), ZERO, level),)
        inputs = Inputs(t, t, pose, DroneStatus(t, True, 0.0, 4.0, inertial=samples), Requests(), False, "", 0.44)
        scales.append(estimator.update(inputs, Phase.SPOOLING if tick < 50 else Phase.MISSION, []).thrust_scale)
        thrust = GRAVITY + acceleration + 5.0 * is_faded
        estimator.command((0.0, 0.0, thrust), thrust)
    assert min(scales[200:]) > scales[199] - 0.05


@pytest.mark.parametrize("seed", range(3))
def test_a_velocity_that_wind_has_bent_is_no_stuck_axis(seed):
    hover = "mission.waypoints=[[-1.5,0,1]]", "nominal.kind=pilot", "nominal.duration=8"
    flown, ticks = fly(*hover, "position.source=onboard", "twin.wind=[2,0,0]", "twin.gust=0.5", seed=seed)
    assert max(abs(tick.inputs.pose.velocity[0]) for tick in ticks if tick.decision.phase is Phase.MISSION) > 0.25
    assert flown.outcome.completed


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("seed", range(3))
def test_a_drone_that_wind_slides_along_the_floor_as_it_spools_up_flies_its_mission(source, seed):
    flown, _ = fly(*SOURCES[source], "twin.wind=[0,3,0]", "twin.thrust_scale=1.1", seed=seed)
    assert flown.outcome.completed


@pytest.mark.parametrize("source", SOURCES)
def test_the_mean_nis_is_of_the_size_that_the_gate_assumes(source):
    flights = [rehearse_drawn(SOURCES[source], "mission", seed)[2] for seed in range(12)]
    measurements = [each for ticks in flights for tick in ticks for each in tick.decision.measurements]
    assert 1 < np.mean([each.nis for each in measurements if each.kind == "position"]) < 9


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("at", [2.5, 4.0, 5.0, 7.0])
def test_a_false_alarm_lands_the_drone_safely_although_its_gyro_is_biased(source, at):
    flown, _ = fly(*SOURCES[source], "twin.gyro_bias_deg=1", fault("false_alarm", at=at))
    assert flown.outcome.end_reason == "position_lost"
    assert flown.min_clearance > 0
    assert not flown.outcome.crash


@pytest.mark.parametrize("source", ["lighthouse", "mocap", "marker"])
@pytest.mark.parametrize("axis", [1, 2, 3])
def test_an_axis_that_sticks_in_a_hover_is_caught_before_the_drone_has_drifted_30_cm(source, axis):
    hover = "mission.waypoints=[[-1.5,0,1]]", "nominal.kind=pilot", "nominal.duration=15", "twin.gyro_bias_deg=1"
    flown, ticks = fly(*SOURCES[source], *hover, fault("position_stuck", at=6, value=axis))
    caught_at = next(tick.inputs.t for tick in ticks if tick.decision.phase is Phase.BRAKING)
    t, coordinate = flown.truth[:, 0], flown.truth[:, axis]
    assert flown.outcome.end_reason == "position_lost"
    assert np.ptp(coordinate[(t > 6) & (t < caught_at)]) < 0.3


@pytest.mark.parametrize("seed", range(4))
def test_the_gaps_of_real_lighthouse_stations_are_flown_through(seed):
    flown, ticks = fly("twin.station_outage=0.33", seed=seed)
    assert flown.outcome.completed
    assert flown.min_clearance > 0
    assert any(each.kind == "bearing" and each.fused for tick in ticks for each in tick.decision.measurements)


@pytest.mark.parametrize("vehicle", ["cf21plus", "cf21brushless"])
@pytest.mark.parametrize(("vibration", "end_reason"), [(2, "completed"), (6, "vibration")])
def test_a_drone_that_vibrates_too_much_lands_and_its_propellers_are_named(vehicle, vibration, end_reason):
    flown, _ = fly(f"vehicle={vehicle}", f"twin.vibration={vibration}")
    assert flown.outcome.end_reason == end_reason
    assert ("propellers" in flown.outcome.detail) == (end_reason == "vibration")
    assert not flown.outcome.crash


def test_the_kernels_give_the_same_estimate_uncompiled(monkeypatch):
    flight = swinging(0.002, error=0.2 * (T > 2.0))
    first_seconds = type(flight)(*(column[:260] if np.ndim(column) else column for column in flight))
    machine_code = estimate(first_seconds)[0][-1]
    monkeypatch.setattr(
        estimator_module, "compiled_step", lambda: lambda memory, *inputs: step(memory.view(np.recarray), *inputs)
    )
    python = estimate(first_seconds)[0][-1]
    assert python.jumped > 0.1
    assert python.position + python.velocity == pytest.approx(machine_code.position + machine_code.velocity, abs=1e-6)
