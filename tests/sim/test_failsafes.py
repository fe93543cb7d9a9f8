"""The fault table, against the twin in lockstep."""

import numpy as np
import pytest

from cfsafe.firmware_bridge.crtp.log_service import LogService
from cfsafe.flight.control.core import JerkLimitedFilter
from cfsafe.flight.errors import RefusedError
from cfsafe.flight.records import Phase
from cfsafe.sim.twin import Twin
from cfsafe.sim.twin.onboard.commander import OnboardCommander
from tests.sim.sweep import rehearse_drawn
from tests.support import fault, fly

MOCAP = "position.source=mocap"
SOURCES = pytest.mark.parametrize("source", ["position.source=lighthouse", MOCAP])
AT_THE_SPHERE = ("nominal.kind=ram", "mission.waypoints=[[-1.5,0,1]]", "nominal.duration=4")
ABOVE_THE_SPHERE = ("mission.waypoints=[[-1.5,0,1.8],[0,0,1.8]]", "nominal.kind=pilot")


def assert_landed_safely(flown, reason):
    assert flown.outcome.end_reason == reason
    assert flown.min_clearance > 0 and flown.touchdown_speed < 1.0 and flown.truth[-1, 3] < 0.03


@pytest.mark.parametrize(
    ("overrides", "told"),
    [
        ([fault("locked")], "Reboot"),
        (["twin.battery_voltage=3.5"], "Charge"),
        (["vehicle.mass=0.044"], "hovers at 589"),
        (['twin.params={"flightmode.althold"=1}'], "Set flightmode.althold to 0"),
        (['twin.params={"motorPowerSet.enable"=1}'], "Set motorPowerSet.enable to 0"),
        (["twin.latency=0.2"], "round trip 200 ms"),
        (["twin.start_offset=[0.0,0.8]"], "mission.start"),
        ([fault("position_lost")], "no base station"),
        ([MOCAP, fault("position_lost")], "bodies seen: none"),
        ([MOCAP, fault("position_frozen")], "frozen; bodies seen: cf"),
        ([MOCAP, fault("position_nan")], "NaN; bodies seen: cf"),
        ([MOCAP, fault("mocap_wrong_body")], "bodies seen: another_drone"),
        ([MOCAP, fault("mocap_y_up")], "bodies seen: cf.*Y-up"),
        ([MOCAP, fault("mocap_upside_down")], "upside down.*bodies seen: cf"),
    ],
)
def test_preflight_refuses_and_sends_no_setpoint(overrides, told, monkeypatch):
    monkeypatch.setattr(OnboardCommander, "receive", lambda *_: pytest.fail("a setpoint was sent"))
    with pytest.raises(RefusedError, match=told):
        fly(*overrides)


@SOURCES
@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (fault("heading_error", value=90), "heading_wrong"),
        (fault("heading_error", value=180), "heading_wrong"),
        ("twin.thrust_scale=1.8", "thrust_wrong"),
    ],
)
def test_a_wrong_set_up_aborts_near_the_start(source, change, reason):
    flown, _ = fly(source, change)
    assert_landed_safely(flown, reason)
    # A Lighthouse deck that faces backwards makes the onboard filter report the motion that was asked for, at first.
    is_hidden = source != MOCAP and "180" in change
    assert np.linalg.norm(flown.truth[:, 1:4] - (-1.5, 0, 0), axis=1).max() < (1.0 if is_hidden else 0.5)


def test_a_drone_that_does_not_climb_is_not_wound_up():
    flown, ticks = fly("twin.thrust_scale=0.5")
    assert flown.outcome.end_reason == "no_climb"
    assert max(tick.decision.command.thrust for tick in ticks) < 1.33 * 0.0318 * 9.81


def test_a_wrong_up_axis_that_preflight_cannot_see_aborts_at_once():
    flown, _ = fly(MOCAP, fault("mocap_y_up"), "twin.start_offset=[0.0,-0.03]")
    assert flown.outcome.end_reason == "position_lost"
    assert flown.truth[:, 3].max() < 0.25


def test_heading_drift_is_followed():
    flown, _ = fly(fault("heading_drift", at=0, value=20 / 30), "nominal.duration=30", scenario="circle")
    assert_landed_safely(flown, "completed")


@pytest.mark.parametrize("change", [fault("mocap_frame_loss", value=8), fault("position_outlier", at=5, value=1)])
def test_mocap_glitches_do_not_end_the_flight(change):
    assert_landed_safely(fly(MOCAP, change)[0], "completed")


@SOURCES
@pytest.mark.parametrize("duration", [0.5, 100])
@pytest.mark.parametrize("at", [4.6, 5.2, 7.0])
def test_lost_position_is_ridden_out_or_backed_away_from(source, duration, at):
    flown, ticks = fly(source, *AT_THE_SPHERE, fault("position_lost", at=at, duration=duration))
    if duration < 1 and source != MOCAP:  # the onboard filter coasts, and that is ridden out
        assert_landed_safely(flown, "completed")
    else:
        assert_landed_safely(flown, "position_lost")
        assert Phase.RETREATING in ticks.phases


def test_blind_at_a_wall_it_lands_further_off_than_the_grown_buffer_alone_would_push_it():
    pressing = "mission.waypoints=[[-1.5,0,1]]", "nominal.kind=ram", "nominal.target=[-4,0,1]"
    flown, _ = fly(MOCAP, *pressing, fault("position_lost", at=8))
    assert flown.truth[:, 1].min() < -2.35 and flown.truth[-1, 1] > -1.7  # the wall's margin begins at -2.43


@SOURCES
@pytest.mark.parametrize("firmware", ["2025.12", "2026.08"])
@pytest.mark.parametrize("at", [1.5, 4.8, 5.6, 8.8])
@pytest.mark.long
def test_a_dropout_of_ordinary_length_is_ridden_out_or_landed_gently(source, firmware, at):
    flown, _ = fly(source, f'twin.firmware="{firmware}"', fault("position_lost", at=at, duration=0.8))
    # Lighthouse's onboard filter coasts. At 8.8 s the drone is about to touch down, and needs no position for that.
    assert_landed_safely(flown, "position_lost" if source == MOCAP and at < 8.8 else "completed")


def test_one_station_widens_the_buffer_until_the_drone_lands_and_is_not_cut_off():
    flown, ticks = fly(fault("station_lost", at=3.0))
    assert_landed_safely(flown, "position_lost")
    last = [tick for tick in ticks if tick.decision.phase is Phase.MISSION][-1]
    assert last.decision.filtering.extra_buffer > last.inputs.pose.sigma > 0.02 and not ticks[-1].decision.isolate


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("degrees", [40, 90, -90, 180])
def test_a_body_off_the_nose_lands_near_the_start_and_nothing_is_forwarded(degrees, seed):
    overrides = [MOCAP, f"vehicle={('cf21plus', 'cf21brushless')[seed]}", fault("mocap_body_yaw", value=degrees)]
    _, flown, ticks = rehearse_drawn(overrides, "mission", degrees + 360 * seed + 90)
    assert_landed_safely(flown, "heading_wrong")
    assert np.linalg.norm(flown.truth[:, 1:3] - flown.truth[0, 1:3], axis=1).max() < 0.75
    assert not any(tick.decision.forward for tick in ticks if tick.decision.phase in (Phase.PROVING, Phase.SINKING))


def test_once_the_heading_is_proven_the_drone_is_given_its_position_without_the_steps():
    flown, ticks = fly(MOCAP, fault("position_step", at=5, value=0.3))
    late = flown.truth[flown.truth[:, 0] > flown.outcome.mission_start][:2000]
    assert np.abs(late[:, 10:13] - late[:, 1:4]).max() < 0.08 and "position_jump" in ticks.events


@pytest.mark.parametrize("source", ["lighthouse", "onboard"])
@pytest.mark.parametrize(("degrees", "within"), [(45, 1.1), (90, 0.5), (-150, 0.4)])
def test_a_heading_that_is_knocked_round_is_found(source, degrees, within):
    flown, ticks = fly(f"position.source={source}", fault("heading_error", at=5.0, value=degrees))
    assert_landed_safely(flown, "heading_wrong")
    assert next(tick.inputs.t for tick in ticks if tick.decision.phase is Phase.BRAKING) < 5.12 + within


def test_a_wrong_heading_is_told_even_if_it_shows_only_in_the_landing():
    assert_landed_safely(fly(fault("heading_error", at=7.2, value=90))[0], "heading_wrong")


@pytest.mark.parametrize(
    ("source", "change"),
    [("lighthouse", fault("position_step", at=4.2, value=1)), ("onboard", fault("position_frozen", at=4.2))],
)
def test_a_source_whose_position_fails_is_cut_off_and_put_back_afterwards(source, change, monkeypatch):
    drones, close = [], Twin.__exit__
    monkeypatch.setattr(
        Twin, "__exit__", lambda twin, *_: twin.advance(twin.time + 0.1) or drones.append(twin.drone) or close(twin)
    )
    flown, ticks = fly(f"position.source={source}", change)
    assert_landed_safely(flown, "position_lost")
    values = drones[0].params.values
    assert ticks[-1].decision.isolate and ticks[-1].inputs.pose.sigma > 0.05
    assert (values["lighthouse.method"], values["locSrv.extPosStdDev"]) == pytest.approx((1, 0.01))


def test_a_drone_that_falls_silent_is_still_brought_down(monkeypatch):
    due = LogService.due
    monkeypatch.setattr(LogService, "due", lambda self, now: due(self, now) if now < 6 else [])
    for source in (MOCAP, "position.source=lighthouse"):
        assert_landed_safely(fly(source)[0], "link_lost")


@SOURCES
def test_a_small_position_step_is_not_taken_as_velocity(source):
    flown, ticks = fly(source, *AT_THE_SPHERE, fault("position_step", at=6.8, value=-0.1))
    assert_landed_safely(flown, "completed")
    t, speed = np.array([(tick.inputs.t, tick.decision.estimate.velocity[0]) for tick in ticks[680:800]]).T
    assert np.abs(speed - np.interp(t, flown.truth[:, 0], flown.truth[:, 4])).max() < 0.15


@SOURCES
def test_a_position_step_beyond_the_sources_own_error_is_flagged(source):
    flown, ticks = fly(source, *AT_THE_SPHERE, "nominal.duration=6", fault("position_step", at=6.8, value=0.2))
    assert_landed_safely(flown, "position_jumped")  # it leads into the sphere's margin
    assert "position_jump" in ticks.events


@SOURCES
def test_lands_after_an_estimator_reset(source):
    flown, ticks = fly(source, fault("estimator_reset", at=5))
    assert_landed_safely(flown, "estimator_reset")
    assert "estimator_reset" in ticks.events


@pytest.mark.parametrize("at", [4.4, 4.8, 5.2])
@pytest.mark.parametrize(
    ("kind", "duration", "reason"),
    [
        ("packet_loss", 100, "completed"),
        ("link_stall", 0.3, "telemetry_lost"),  # as long as failsafe.position_timeout
        ("loop_stall", 0.2, "completed"),
    ],
)
def test_stalls_and_loss_stay_safe_with_no_burst(kind, duration, reason, at):
    flown, ticks = fly(*AT_THE_SPHERE, fault(kind, at=at, duration=duration))
    assert_landed_safely(flown, reason)
    assert np.diff([tick.inputs.t for tick in ticks]).min() > 0.0049


@pytest.mark.parametrize(
    ("kind", "reason"),
    [("battery", "battery_low"), ("interrupt", "completed"), ("disk_full", "log_failed")],
)
def test_above_the_sphere_it_lands_beside_it(kind, reason):
    """A pilot's flight is meant to end when they ask for the landing, so that one is completed."""
    flown, ticks = fly(*ABOVE_THE_SPHERE, fault(kind, at=9))
    assert np.hypot(*flown.truth[4500, 1:3]) < 0.15
    assert_landed_safely(flown, reason)
    assert (
        max(tick.inputs.t for tick in ticks if tick.decision.command.thrust) < 18
        and np.hypot(*flown.truth[-1, 1:3]) > 0.5
    )


def test_emergency_stop_locks_the_drone():
    flown, ticks = fly(fault("emergency_stop", at=2))
    assert flown.outcome.end_reason == "emergency_stop" and ticks[-1].inputs.drone.locked


def test_an_exception_in_a_port_lands(monkeypatch):
    monkeypatch.setattr("cfsafe.sim.ground_faults.FaultyGround.show", lambda _, tick: 1 / (tick.inputs.t < 5))
    flown, _ = fly()
    assert_landed_safely(flown, "error")
    assert "ZeroDivisionError" in flown.outcome.detail


def test_a_broken_filter_sinks_level(monkeypatch):
    working = JerkLimitedFilter.apply
    monkeypatch.setattr(JerkLimitedFilter, "apply", lambda *a: working(*a) if a[1].t < 4.2 else 1 / 0)
    assert_landed_safely(fly()[0], "error")


@SOURCES
@pytest.mark.parametrize(("at", "duration"), [(4.0, 1.2), (4.8, 1.2), (4.8, 1.6)])
def test_lands_after_an_outage_in_which_the_drone_deletes_its_log_blocks(source, at, duration):
    flown, ticks = fly(source, fault("link_stall", at=at, duration=duration))
    assert_landed_safely(flown, "telemetry_lost")
    assert ticks[-1].inputs.clock - ticks[-1].inputs.drone.stamp < 0.1


def climb_begins(source):
    """The seconds from the first thrust to the climb, in a flight without faults."""
    ticks = fly(source)[1]
    first_powered = next(tick.inputs.t for tick in ticks if tick.decision.command.thrust)
    return next(tick.inputs.t for tick in ticks if tick.decision.phase is Phase.CLIMBING) - first_powered


@SOURCES
def test_a_long_outage_in_a_climb_breaks_the_ceiling_but_still_lands(source):
    flown, _ = fly(
        source, fault("link_stall", at=climb_begins(source) + 0.05, duration=1.6)
    )  # the firmware keeps the last thrust
    assert flown.min_clearance < 0 and flown.touchdown_speed < 1.0 and flown.truth[-1, 3] < 0.03


def test_an_outage_does_not_wind_up_the_observer():
    hover = "mission.waypoints=[[-1.5,0,1]]", "nominal.kind=pilot"
    flown, _ = fly(MOCAP, *hover, fault("link_stall", at=6, duration=1.6))
    assert_landed_safely(flown, "telemetry_lost")


@pytest.mark.parametrize(("duration", "reason"), [(0.05, "completed"), (100, "position_lost")])
def test_swapped_markers_are_not_believed(duration, reason):
    flown, ticks = fly(MOCAP, *AT_THE_SPHERE, fault("heading_error", at=7, duration=duration, value=180))
    assert_landed_safely(flown, reason)
    assert ticks.events.count("position_outlier") == 1
