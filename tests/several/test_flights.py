"""Several drones on the twin, judged on their true paths."""

import numpy as np
import pytest

import cfsafe
from cfsafe.flight.loop import DroneIO
from cfsafe.sim.lockstep import connect_world
from cfsafe.sim.rehearsal import rehearse
from cfsafe.sim.tuning import crowds, trials
from cfsafe.sim.twin import SimWorld
from cfsafe.sim.twin.world import downwash
from tests.firmware_bridge.bare_loop import run_loop
from tests.several.scenes import HEAD_ON, drones, least_ratio, read_truths, ring, scene
from tests.support import CAMPAIGN, Ticks

LONG = pytest.mark.long
NARROW = {"arena__min": [-2, -0.25, 0], "arena__max": [2, 0.25, 2.5]}
DOOR = {
    "arena__max": [2.5, 2.5, 1.3],
    "box": [{"center": [0, side * 1.4, 1], "size": [0.2, 2.2, 2], "margin": 0.1} for side in (1, -1)],
}
GENTLE = {"filter__barrier": "hocbf1", "position__source": "mocap"}
GRID = [(0.625 * x, 0.625 * y, 1.0) for x in (-1, 0, 1) for y in (-1, 0, 1)]


def least_separation_ratio(flight):
    """Above 1, no drone was ever inside another's ellipsoid."""
    return least_ratio(flight.truths.values())


@LONG
def test_six_swap_within_two_and_a_half_crossings(swapped):
    folder, result = swapped
    alone = cfsafe.rehearse(scene(ring(6)[:1])).outcome.mission_time
    truths = read_truths(folder)
    assert result["completed"]
    assert result["mission_time"] < 2.5 * alone
    assert least_ratio(truths) > 1
    assert len(truths) == 6
    assert all(np.array_equal(truth[:, 0], truths[0][:, 0]) for truth in truths)
    for truth, (_, goal) in zip(truths, ring(6), strict=True):
        assert truth[-1, 1:4] == pytest.approx((*goal[:2], 0), abs=0.15)


@pytest.mark.parametrize(
    ("routes", "room"),
    [
        pytest.param(HEAD_ON, {"position__source": "mocap"}, id="head-on"),
        pytest.param([[(-1, 0, 1), (1, 1, 1)], [(1, 0, 1), (-1, 1, 1)]], {}, id="crossing"),
        pytest.param(HEAD_ON, NARROW, id="too narrow to pass side by side", marks=LONG),
        pytest.param([[(0, 0, 2), (0, 0, 0.5)], [(1, 0, 0.5), (0, 0, 0.5), (0, 0, 2)]], {}, id="one above the other"),
        pytest.param([[(x, y, 0.7), (-x, y, 0.7)] for x in (-1.5, 1.5) for y in (0, 1)], DOOR, id="door", marks=LONG),
        pytest.param(ring(10, 1.0), {}, id="ten through the centre", marks=LONG),
        pytest.param([*([at] for at in GRID if any(at[:2])), [(2, 0, 1), (0, 0, 1)]], {}, id="walled in", marks=LONG),
        pytest.param([[(0.32, 0, 1)], [(-1, 0, 1), (0, 0, 1)]], GENTLE, id="a goal beside a drone that has arrived"),
        pytest.param([[(x, 1, 1), (0, 0, 1)] for x in (-1, 0, 1)], {}, id="one goal for all", marks=LONG),
    ],
)
def test_no_symmetry_and_no_crowd_stops_them(routes, room):
    flight = cfsafe.rehearse(scene(routes, **room))
    assert flight.outcome.completed
    assert flight.min_clearance > 0
    assert least_separation_ratio(flight) > 1
    for truth, route in zip(flight.truths.values(), routes, strict=True):
        assert np.linalg.norm(truth[:, 1:4] - route[-1], axis=1).min() < 0.1


@LONG
def test_slow_drones_are_not_taken_for_stuck():
    flight = cfsafe.rehearse("swap", overrides={"mission.speed": 0.25})
    assert flight.outcome.completed
    assert flight.outcome.mission_time < 1.6 * 3.2 / 0.25


def test_two_that_meet_share_the_way_round_and_keep_right():
    left, right = (truth[:, 2] for truth in cfsafe.rehearse(scene(HEAD_ON)).truths.values())
    assert left.min() < -0.2
    assert right.max() > 0.2  # of the 0.36 m that must lie between them


def test_the_filter_alone_keeps_apart_those_that_ram_each_other():
    rammers = scene([route[:1] for route in HEAD_ON], position__source="mocap", nominal={"kind": "ram", "duration": 4})
    assert 1 < least_separation_ratio(cfsafe.rehearse(rammers, overrides={"mission.speed": 3})) < 1.3


def test_without_it_they_touch_and_that_is_a_crash():
    flight = cfsafe.rehearse(scene(HEAD_ON, filter__enabled=False))
    assert flight.outcome.end_reason == "collision"
    assert "a: it touched `b`" in flight.outcome.crash
    assert flight.min_clearance < -0.2
    assert flight.examined().verification.verdict == "violated"


def test_those_that_end_one_above_the_other_land_side_by_side():
    flight = cfsafe.rehearse(scene([[(x, 1, 1), (0, 0, z)] for x, z in ((-1, 0.4), (1, 1.6))]))
    assert flight.outcome.completed
    assert least_separation_ratio(flight) > 1
    assert flight.touchdown_speed < 0.5


@LONG
def test_downwash_is_the_fit_and_presses_the_lower_drone_alone():
    assert [downwash(0, below, 0.032 * 9.81) for below in (0.25, 0.45)] == pytest.approx([0.083, 0.068], abs=0.01)
    assert downwash(0.12, 0.5, 0.314) < 0.01
    assert downwash(0, -0.3, 0.314) == 0
    thrusts = []
    fits = []
    for aside in (0, 0.5):
        ticks = Ticks()
        routes = [[(0, 0, 0.5)], [(1, 0, 1.5), (aside, 0, 1.5)]]
        flight = rehearse(scene(routes, position__source="mocap", nominal__kind="pilot"), recorder=ticks)
        lower, upper = (truth[(truth[:, 0] > 9) & (truth[:, 0] < 12), 1:4] for truth in flight.truths.values())
        fits.append(np.mean([downwash(np.hypot(x, y), z, 0.312) for x, y, z in upper - lower]))
        held = [tick.decision.command.thrust for tick in ticks if 9 < tick.inputs.t < 12]
        thrusts.append(np.mean([held[0::2], held[1::2]], axis=1))
    assert fits[0] > 0.02
    assert thrusts[0] - thrusts[1] == pytest.approx((fits[0] - fits[1], 0), abs=0.003)


@pytest.mark.parametrize("together", [True, False])
def test_when_one_must_land_all_do_unless_told_otherwise(together):
    flat = [{"kind": "battery", "value": 3.0, "at": 3.5, "drone": "b"}]
    flight = cfsafe.rehearse(scene(ring(3), fault=flat, failsafe__land_together=together))
    rest = "other_drone" if together else "completed"
    assert [outcome.end_reason for outcome in flight.outcomes.values()] == [rest, "battery_low", rest]
    assert least_separation_ratio(flight) > 1
    assert (flight.outcome.end_reason, flight.outcome.detail) == ("battery_low", "b: the battery is low")


def test_the_emergency_stop_reaches_all():
    flight = cfsafe.rehearse(scene(ring(3), fault=[{"kind": "emergency_stop", "at": 3.5}]))
    assert {outcome.end_reason for outcome in flight.outcomes.values()} == {"emergency_stop"}
    assert all(truth[:, 6].min() < -3 for truth in flight.truths.values())


@pytest.mark.parametrize("kind", ["position_lost", "link_lost"])
def test_one_gets_out_from_under_a_drone_that_comes_down_by_itself(kind):
    stacked = drones([[(0, 0, 0.5)], [(1, 0, 1.7), (0, 0, 1.7)]], nominal={"kind": "pilot"})
    lost = [{"kind": kind, "at": 8, "drone": "b"}]
    flight = cfsafe.rehearse(scene([], drone=stacked, fault=lost, position__source="mocap"))
    lower, upper = flight.truths.values()
    assert np.linalg.norm((upper - lower)[round(8 / 0.002), 1:3]) < 0.1  # one is under the other
    assert least_separation_ratio(flight) > 1
    assert not flight.drones["a"].outcome.crash


def test_a_slow_link_holds_up_no_other():
    ticks = Ticks()
    slow = {"drone[0].twin": {"latency": 0.09, "packet_loss": 0.2}}
    flight = rehearse(cfsafe.load_scenario(scene(HEAD_ON), slow), recorder=ticks)
    assert flight.outcome.completed
    assert least_separation_ratio(flight) > 1
    assert ticks[-1].inputs.drone.uplink_delay < 0.02


def fly_with_swapped_links(scenario):
    """Returns pre-flight's failures; if there are none, the outcomes and the true paths too."""
    with SimWorld(scenario) as world:
        world.twins = {"a": world.twins["a"], "b": world.twins["c"], "c": world.twins["b"]}
        with connect_world(world, scenario) as connection:
            if failures := [check for check in connection.preflight().checks if not check.passed]:
                return failures, None, None
            ports = [drone.ports for drone in connection.connections.values()]
            outcomes = run_loop(scenario, [DroneIO(drone_ports, None, None) for drone_ports in ports])
        world.advance(world.time + 1)
        return [], outcomes, world.take_truths()


CLOSE = [[(0.45 * place, 0, 1)] for place in range(3)]  # each within pre-flight's reach of the next one's start


def test_swapped_uris_on_lighthouse_are_refused():
    failures, _, _ = fly_with_swapped_links(scene(CLOSE))
    assert [(check.name, check.found) for check in failures] == [
        ("b place", "it stands nearest to the start of `c`"),
        ("c place", "it stands nearest to the start of `b`"),
    ]


@pytest.mark.parametrize("tracking", ["body", "marker"])
def test_swapped_uris_on_mocap_are_caught_as_the_first_leaves_the_floor(tracking):
    swapped = scene(CLOSE, position={"source": "mocap", "tracking": tracking})
    failures, outcomes, truths = fly_with_swapped_links(swapped)
    assert not failures
    assert [outcome.end_reason for outcome in outcomes] == ["other_drone", *["drones_swapped"] * 2]
    assert "`b` was told to take off, and the body of `c` rose" in outcomes[1].detail
    assert truths["b"][:, 3].max() < 0.3
    assert truths["c"][:, 3].max() < 0.03
    assert least_ratio(truths.values()) > 1
    assert all(truth[-1, 3] < 0.03 and truth[:, 6].min() > -1 for truth in truths.values())


def test_swapped_bodies_are_refused():
    written = scene(CLOSE, position__source="mocap")
    mistaken = cfsafe.load_scenario(written, {"drone[0].body": "b", "drone[1].body": "a"})
    with (
        SimWorld(written) as world,
        connect_world(world, mistaken) as connection,
        pytest.raises(cfsafe.RefusedError) as refusal,
    ):
        connection.preflight().require()
    assert "a place: it stands nearest to the start of `b`. Are the two swapped?" in str(refusal.value)


def test_each_drone_has_its_own_controller_and_is_told_of_the_others():
    seen = []

    def chase(t, position, velocity, context):
        seen.append((context.name, *context.others, context.others["a"].clearance))
        return cfsafe.Setpoint(velocity=context.others["a"].position - position)

    flight = cfsafe.rehearse(scene([route[:1] for route in HEAD_ON], nominal__duration=4), nominal={"b": chase})
    assert flight.outcome.completed
    assert {row[:2] for row in seen} == {("b", "a")}
    assert flight.table("b")["clearance"].min() == pytest.approx(min(row[2] for row in seen), abs=0.05)
    assert "<b>SAFE</b>" in flight._repr_html_()
    with pytest.raises(cfsafe.InputError, match="one of this flight's drones: a, b"):
        flight.table()


def without_gaps(trial):
    """Rehearses a crowd as it was drawn, but with stations that are never missing."""
    drawn = trials.overrides(cfsafe.load_scenario("swap"), trial)
    count = len(cfsafe.load_scenario("swap", drawn).drone)
    no_gaps = [f"drone[{index}].twin.station_outage=0" for index in range(count)]
    return cfsafe.rehearse("swap", seed=trial.seed, overrides=[*drawn, *no_gaps])


@pytest.mark.parametrize("seeds", [pytest.param(range(2, 8), marks=LONG), pytest.param(range(8, 108), marks=CAMPAIGN)])
def test_random_crowds_are_safe_and_complete(seeds):
    for seed in seeds:
        result = trials.fly(cfsafe.load_scenario("swap"), crowds.draw_crowd(seed))
        assert result.is_safe, seed
        end_reason = result.end_reason
        if end_reason == "position_lost":  # which is only right if the stations' gaps are the cause
            end_reason = without_gaps(crowds.draw_crowd(seed)).outcome.end_reason
        assert end_reason == "completed", seed


@pytest.mark.parametrize("seeds", [pytest.param(range(4), marks=LONG), pytest.param(range(4, 44), marks=CAMPAIGN)])
def test_none_touches_one_that_loses_its_position(seeds):
    for seed in seeds:
        flight = trials.flown(cfsafe.load_scenario("swap"), crowds.draw_loss(seed))
        assert flight.outcome.end_reason == "position_lost", seed
        assert least_separation_ratio(flight) > 0.7, seed


@LONG
def test_the_tuner_validates_them(tmp_path):
    summary = cfsafe.tune("swap", tmp_path, overrides={"drone": drones(HEAD_ON)}, validate_only=True, runs=6, workers=1)
    assert (summary.runs, summary.violations, summary.completed) == (6, 0, 1.0)
    assert len(cfsafe.load_scenario(summary.scenario).drone) == 2
    assert "drone[1].twin.latency" in summary.worst_flight
