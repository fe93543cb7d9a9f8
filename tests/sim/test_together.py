"""What moves, jumps or meets another feature, flown in the twin. benchmarks/together.py flies the whole campaign."""

import numpy as np
import pytest

from cfsafe.flight.controller import Controller
from cfsafe.flight.modes.landing import Descending
from cfsafe.flight.planning.free_space import FreeSpace
from cfsafe.flight.records import Phase
from cfsafe.sim.rehearsal import rehearse
from tests.several.scenes import scene
from tests.sim import together
from tests.support import Ticks, fault, fly

MOCAP = "position.source=mocap"
PRESSING = "sphere=[]", "mission.waypoints=[[-1.5,0,1]]", "nominal.kind=ram", "nominal.target=[1,0,1]"
PLATE = "box=[{center=[-0.3,0,1], size=[0.01,3,2], yaw_deg=0, margin=0.08}]"


def last_powered(ticks):
    return max(tick.inputs.t for tick in ticks if tick.decision.command.thrust)


@pytest.mark.parametrize("step", [0.12, 0.25, 0.45])
def test_a_step_into_or_over_a_plate_lands_the_drone_on_its_own_side(step):
    flown, ticks = fly(MOCAP, *PRESSING, PLATE, "nominal.duration=6", fault("position_step", at=6.5, value=step))
    assert flown.outcome.end_reason == "position_jumped"
    assert "box[0]" in flown.outcome.detail
    assert flown.min_clearance > 0
    assert "landing_overdue" not in ticks.events
    assert last_powered(ticks) < 12.0


@pytest.mark.parametrize("step", [0.3, -0.3])
def test_after_a_step_in_the_open_both_positions_stay_clear(step):
    flown, ticks = fly(MOCAP, *PRESSING, PLATE, "nominal.duration=6", fault("position_step", at=2.0, value=step))
    assert flown.outcome.completed
    assert flown.min_clearance > 0
    assert min(tick.decision.clearance for tick in ticks if tick.decision.filtering) > 0


def test_a_step_of_one_drone_does_not_push_it_through_another():
    scenario = scene(
        [[(-0.2, 0, 1)], [(0.2, 0, 1)]],
        position__source="mocap",
        nominal__kind="pilot",
        nominal__duration=4,
        fault=[{"kind": "position_step", "at": 5.0, "value": 0.45, "drone": "a"}],
    )
    flown = rehearse(scenario)
    assert flown.min_clearance > 0
    assert not flown.outcome.crash


def test_a_landing_that_the_filter_holds_up_ends_in_the_last_resort(monkeypatch):
    monkeypatch.setattr("cfsafe.flight.modes.landing.descend_at", lambda *_: 0.0)
    monkeypatch.setattr("cfsafe.flight.modes.dead_reckoning.descend_at", lambda state, *_: -3.0 * state.velocity[2])
    monkeypatch.setattr("cfsafe.flight.modes.landing.DescentMonitor.update", lambda *_: None)
    flown, ticks = fly(MOCAP, "sphere=[]", fault("interrupt", at=4.0))
    assert Phase.SINKING in ticks.phases
    assert last_powered(ticks) < 4.0 + 20.0
    assert flown.touchdown_speed < 1.0


def test_a_descent_that_a_barrier_holds_up_keeps_its_filter(monkeypatch):
    monkeypatch.setattr(FreeSpace, "clearance_below", lambda _, points, *__: np.ones(len(points)))
    table = "box=[{center=[-0.5,0,0.4], size=[1,1,0.1], yaw_deg=0}]"
    flown, _ = fly(MOCAP, "sphere=[]", table, "mission.waypoints=[[-1.5,0,1],[-0.5,0,1]]")
    assert flown.outcome.end_reason == "landing_overdue"
    assert flown.min_clearance > 0


def test_asking_for_a_landing_hurries_one_that_has_begun(monkeypatch):
    monkeypatch.setattr(Descending, "_descent_speed", lambda *_: -0.05)
    patient = last_powered(fly(MOCAP)[1])
    assert last_powered(fly(MOCAP, fault("interrupt", at=9.0))[1]) < patient - 5.0


def test_a_sphere_that_swings_towards_the_start_does_not_tilt_the_standing_drone():
    swinging = "sphere=[{center=[1.5,0.1,0.9], radius=0.2, path=[[1.3,-0.8,0.1,0.9],[2.6,1.5,0.1,0.9]], repeat=true}]"
    flown, ticks = fly(MOCAP, swinging, "mission.waypoints=[[-1.5,0,1],[-1.5,1.5,1]]")
    standing = [tick.decision.filtering for tick in ticks if tick.decision.phase is Phase.SPOOLING]
    assert max(np.hypot(*record.filtered[:2]) for record in standing[:-1]) < 0.01
    assert flown.outcome.completed


@pytest.mark.parametrize(("leaves_at", "end_reason"), [(3.0, "completed"), (30.0, "start_blocked")])
def test_the_drone_waits_on_the_floor_while_a_tracked_body_is_near(leaves_at, end_reason):
    path = f"sphere[0].path=[[0.9,-1.5,0.45,0.3],[{leaves_at},-1.5,0.45,0.3],[{leaves_at + 4},-1.5,2.3,1.5]]"
    flown, _ = fly("sphere[0].center=[-1.5,0.8,0.3]", path, scenario="wand")
    assert flown.outcome.end_reason == end_reason
    assert flown.truth[flown.truth[:, 0] < leaves_at, 3].max() < 0.02


@pytest.mark.parametrize(
    ("trouble", "end_reason", "told"),
    [
        ("twin.thrust_scale=0.5", "no_climb", "propellers"),
        (fault("position_step", at=0.1, value=0.3), "position_jumped", "while the drone stood"),
    ],
)
def test_a_failed_take_off_names_its_cause(trouble, end_reason, told):
    outcome = fly(MOCAP, trouble)[0].outcome
    assert outcome.end_reason == end_reason
    assert told in outcome.detail


@pytest.mark.parametrize("count", [2, pytest.param(3, marks=pytest.mark.long)])
def test_drones_in_a_row_leave_room_for_the_one_that_a_body_comes_at(count):
    path = [[7, 2.2, 0, 1], [12, -0.2, 0, 1], [17, 2.2, 0, 1]]
    row = [[(0.9 - 0.5 * place, 0, 1)] for place in range(count)]
    wand = {"body": "wand", "center": [2.2, 0, 1], "radius": 0.1, "margin": 0.15, "path": path}
    holding = {"nominal__kind": "pilot", "nominal__duration": 8, "mission__speed": 1.5}
    flown = rehearse(scene(row, position__source="mocap", sphere=[wand], **holding))
    t, position = flown.truth[:, 0], flown.truth[:, 1:4]
    assert flown.min_clearance > 0
    assert scene(row, position__source="mocap", sphere=[wand]).sphere[0].clearance(t, position).min() > 0.15


def test_a_drone_goes_round_another_that_it_could_pass_under():
    flown = rehearse(scene([[(-1.5, 0, 0.5), (1.5, 0, 0.5)], [(0, 0, 1.9)]], position__source="mocap"))
    low, high = flown.truths.values()
    assert flown.outcome.completed
    assert np.linalg.norm(low[:, 1:3] - high[:, 1:3], axis=1).min() > 0.25


def test_a_flight_with_a_step_is_decided_alike_when_it_is_replayed():
    scenario = scene(
        [[(-1.5, 0, 1), (1.5, 0, 1)]], position__source="mocap", fault=[{"kind": "position_step", "at": 3}]
    )
    ticks = Ticks()
    rehearse(scenario, recorder=ticks)
    again = Controller(next(iter(scenario.by_drone().values())))
    assert any(tick.decision.filtering.step[0] > 0.05 for tick in ticks if tick.decision.filtering)
    assert all(again.step(tick.inputs) == tick.decision for tick in ticks)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(0, 24, 2))
def test_a_drawn_flight_without_a_fault_is_safe(seed):
    flown = together.fly(seed)
    assert flown.clearance > 0
    assert not flown.crash
    assert flown.landing_time < 30.0
