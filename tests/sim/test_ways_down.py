"""Landings that must keep their filter, reasons that must be the true ones, and what is said beforehand."""

import json
import math
import statistics

import pytest

from cfsafe.flight.controller import Controller
from cfsafe.flight.errors import RefusedError
from cfsafe.flight.planning.mission_checks import check_mission
from cfsafe.flight.records import Phase, Setpoint
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.sim.twin.radio import RadioChannel
from tests.support import fault, fly, run_cfsafe

SETPOINT_ROUTE = 0x30  # CRTP's port and channel


@pytest.fixture
def named(reference_data):
    return lambda name: reference_data / "more-failing-flights" / f"{name}.toml"


@pytest.mark.long
def test_a_path_that_a_wall_cuts_is_warned_of_and_is_not_completed(named, tmp_path):
    done = run_cfsafe("rehearse", named("blocked-path-exit0"), "--json", "--out", tmp_path)
    result = json.loads(done.stdout)
    assert (done.returncode, result["end_reason"]) == (4, "path_missed") and result["tracking_error"] > 0.5
    assert "before take-off: box[0] cuts the path" in done.stderr


def test_a_path_that_is_flown_reports_its_true_tracking_error():
    flown, _ = fly("sphere=[]", "position.source=mocap", scenario="circle")
    assert flown.outcome.completed and not flown.outcome.warnings and 0.001 < flown.outcome.tracking_error < 0.05


@pytest.mark.parametrize(
    ("change", "told"),
    [
        ("nominal.radius=2.6", "a wall or the ceiling cuts the path"),
        ("nominal.center=[0,0,0.05]", "arena.min_height, cuts the path"),
        ("nominal.duration=400", "a full battery lasts about 360"),
    ],
)
def test_what_can_be_known_of_a_figure_is_said_beforehand(change, told):
    assert any(told in warning for warning in check_mission(load_scenario("circle", ["sphere=[]", change])))


def test_a_battery_that_will_not_last_is_warned_of():
    flown, _ = fly("twin.battery_voltage=3.75", "nominal.duration=120", fault("interrupt", at=2), scenario="circle")
    assert any(warning.startswith("battery: 3.75 V, which lasts about 9") for warning in flown.outcome.warnings)


def test_only_a_sphere_that_is_too_fast_and_comes_near_is_warned_of(named):
    assert "sphere[0] may be too fast to dodge" in check_mission(load_scenario(named("fast-sphere")))[0]
    far = "sphere[0].center=[1,2.2,1]", "sphere[0].path=[[8,1,2.2,1],[8.7,1,-2.2,1]]"
    assert not check_mission(load_scenario(named("fast-sphere"), far)) and not check_mission(
        load_scenario("moving-sphere")
    )


@pytest.mark.parametrize("overrides", [[], ["mission.start=[-0.2,0,0]", "twin.start_offset=[0.19,0]"]])
def test_a_start_inside_the_buffer_is_refused_for_that_reason(named, overrides):
    with pytest.raises(RefusedError, match=r"inside the buffer of box\[0\]"):
        fly(*overrides, scenario=named("start-in-buffer"))


@pytest.mark.parametrize("at", [4.0, 7.2])
def test_a_radio_pause_is_not_a_lost_position(at):
    assert fly(fault("link_stall", at=at, duration=0.45))[0].outcome.end_reason == "telemetry_lost"


def test_a_flat_battery_is_not_a_wrong_thrust():
    assert fly(fault("battery", at=4, value=2.7))[0].outcome.end_reason == "battery_low"


def test_the_controller_is_told_nothing_of_the_twin():
    scenario = load_scenario("wand", ["twin.thrust_scale=1.1", fault("body_hidden", at=3)])
    known = Controller(scenario)._scenario
    assert scenario.sphere[0].path and (known.sphere[0].path, known.sphere[0].center) == ((), (0, 0, 0))
    assert (known.fault, known.twin.thrust_scale, known.sphere[0].body) == ((), 1.0, "wand")


def test_pre_flight_says_that_it_cannot_vouch_for_what_feeds_an_onboard_estimate():
    assert any("freezes or sends NaN" in warning for warning in fly("position.source=onboard")[0].outcome.warnings)


def first_touch(flown):
    """The flight time at which a drone that was up meets the floor."""
    t, z = flown.truth[:, 0], flown.truth[:, 3]
    return t[(t > t[z.argmax()]) & (z < 0.02)][0]


@pytest.mark.parametrize("seed", range(3))
def test_a_bounce_that_falls_in_a_radio_fade_is_not_hovered_on(seed):
    settings = "sphere=[]", "twin.bounce=0.5"
    turned = '{kind="heading_error", at=5.0, value=180}'  # so that it comes down by the last resort
    unfaded, ticks = fly(*settings, f"fault=[{turned}]", seed=seed)
    first_powered = next(tick.inputs.t for tick in ticks if tick.decision.command.thrust)
    fade = f'{{kind="packet_loss", value=1, at={first_touch(unfaded) - first_powered - 0.06}, duration=0.12}}'
    flown, ticks = fly(*settings, f"fault=[{turned}, {fade}]", seed=seed)
    assert Phase.SINKING in ticks.phases
    assert flown.min_clearance > 0 and not flown.outcome.crash
    assert max(tick.inputs.t for tick in ticks if tick.decision.command.thrust) < first_touch(flown) + 2.0


def test_a_fade_over_the_zero_thrust_that_unlocks_the_motors_does_not_end_the_flight(monkeypatch):
    setpoints, send = [], RadioChannel.send

    def losing_the_first(channel, packet, now):
        if packet[0] & 0xF3 == SETPOINT_ROUTE:
            setpoints.append(now)
        if not (setpoints and now < setpoints[0] + 0.15):
            send(channel, packet, now)

    monkeypatch.setattr(RadioChannel, "send", losing_the_first)
    assert fly()[0].outcome.completed


def test_a_drone_whose_position_is_missed_waits_for_it():
    flown, ticks = fly("sphere=[]", fault("position_lost", at=4.0, duration=1.1))
    waited = [tick.inputs.t for tick in ticks if tick.decision.filtering and tick.decision.filtering.extra_buffer > 0.1]
    speeds = abs(flown.truth[:, 4])
    assert flown.outcome.completed and speeds[flown.truth[:, 0].searchsorted(waited)].min() < 0.5 < 1.2 < speeds.max()


@pytest.mark.parametrize(("height", "least", "most"), [(0.4, -0.15, 0.05), (1.8, -0.9, -0.3)])
def test_waiting_for_a_position_never_climbs_and_starts_down_from_high_up(height, least, most):
    hover = f"mission.waypoints=[[-1.5,0,{height}]]", "nominal.duration=8"
    flown, ticks = fly(*hover, fault("position_lost", at=6.0), nominal=lambda t, p, v: Setpoint((-1.5, 0, height)))
    given_up = next(tick.inputs.t for tick in ticks if tick.decision.phase is Phase.BRAKING)
    assert least < flown.truth[flown.truth[:, 0].searchsorted(given_up), 3] - height < most


@pytest.mark.long
def test_a_drone_that_has_been_turning_knows_its_accelerometers_offset():
    """Unlearnt, that offset turns with the drone, and carries it some 40 cm on the way down."""
    errors = []
    for seed in range(4):
        spin = Setpoint((-1.5, 0, 1), yaw_rate=1.5)
        settings = "position.source=mocap", "mission.waypoints=[[-1.5,0,1]]", "nominal.duration=12"
        flown, ticks = fly(*settings, fault("position_lost", at=10.0), seed=seed, nominal=lambda t, p, v, s=spin: s)
        tick = next(tick for tick in ticks if tick.decision.phase is Phase.SINKING)
        true = flown.truth[flown.truth[:, 0].searchsorted(tick.inputs.t), 1:3]
        errors.append(math.dist(tick.decision.estimate.position[:2], true))
    assert statistics.mean(errors) < 0.1, errors
