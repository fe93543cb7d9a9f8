"""Flights that once went wrong, each pinned to its cause.

A file in `regressions/` states the room, the vehicle, the controller and the fault, and says what went wrong. Only the
noise is drawn, and each file is flown in several draws of it, none of them chosen.
"""

import math
from pathlib import Path
from typing import NamedTuple

import pytest

from cfsafe.flight.records import Phase
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.sim.rehearsal import rehearse
from tests.support import fly

FOLDER = Path(__file__).parent / "regressions"
SEEDS = [0, 1, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(2, 8))]

# Each rule is given the rehearsal and its ticks.


def keeps_clear(flown, ticks):
    return flown.min_clearance > 0


def does_not_crash(flown, ticks):
    return not flown.outcome.crash


def keeps_half_of_the_mocap_buffer(flown, ticks):
    return flown.min_clearance > 0.015


def keeps_two_centimetres(flown, ticks):
    return flown.min_clearance > 0.02


def keeps_its_track(flown, ticks):
    return not ticks[-1].decision.isolate


def stays_low_and_stops_soon(flown, ticks):
    last_powered = max(tick.inputs.t for tick in ticks if tick.decision.command.thrust)
    return flown.truth[:, 3].max() < 1.0 and last_powered < 7.0


def does_not_go_on_to_climb(flown, ticks):
    return Phase.CLIMBING not in ticks.phases


def sees_no_step(flown, ticks):
    return "position_jump" not in ticks.events


def keeps_its_filter(flown, ticks):
    return Phase.SINKING not in ticks.phases


def drifts_little_on_the_way_down(flown, ticks):
    last = [tick for tick in ticks if tick.decision.filtering][-1]
    truth = flown.truth[flown.truth[:, 0].searchsorted(last.inputs.t), 1:4]
    return math.dist(last.decision.estimate.position, truth) < max(last.decision.filtering.extra_buffer, 0.4)


class Case(NamedTuple):
    end_reason: str  # the right one, or several with "or" between them
    rules: tuple = ()  # beside keeping clear, not crashing, and giving that reason
    still_broken: tuple[str, ...] = ()  # rules that some draws of the noise break today; the test then xfails


CASES = {
    "along-a-wall-1": Case("completed", (keeps_half_of_the_mocap_buffer,)),
    "along-a-wall-2": Case("completed", (keeps_half_of_the_mocap_buffer,)),
    "braking-under-the-ceiling": Case("completed", (keeps_its_filter,)),
    "dive-in-a-poorly-seen-room": Case("completed", (keeps_two_centimetres,)),
    "feed-frozen-at-lift-off": Case("position_lost"),
    "feed-frozen-in-the-climb": Case("position_lost", (sees_no_step,)),
    "feed-frozen-in-the-mission": Case("position_lost"),
    "feed-frozen-in-the-wiggle": Case("position_lost", (does_not_go_on_to_climb,)),
    "first-station-hidden": Case(
        "position_lost or completed", (drifts_little_on_the_way_down,), ("drifts_little_on_the_way_down",)
    ),
    "link-gone-for-a-while": Case("telemetry_lost", (keeps_its_track,)),
    "mocap-axes-change": Case("position_lost", (stays_low_and_stops_soon,)),
    "resonance-on-lighthouse": Case("completed"),
    "resonance-on-mocap": Case("completed"),
    "second-station-hidden": Case("position_lost or completed", (drifts_little_on_the_way_down,)),
    "skid-with-a-backward-deck": Case("heading_wrong"),
    "swing-round-a-lamp": Case("completed"),
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", CASES)
def test_the_flight_keeps_its_rules(name, seed):
    case = CASES[name]
    flown, ticks = fly(scenario=FOLDER / f"{name}.toml", seed=seed)
    broken = {rule.__name__ for rule in (keeps_clear, does_not_crash, *case.rules) if not rule(flown, ticks)}
    if flown.outcome.end_reason not in case.end_reason.split(" or "):
        broken.add("end_reason")
    found = f"{sorted(broken)}: {flown.outcome.end_reason}, clearance {flown.min_clearance:.3f} m {flown.outcome.crash}"
    assert broken <= set(case.still_broken), found
    if broken:
        pytest.xfail(found)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(8))
def test_a_blind_drone_between_a_wall_and_a_neighbour_lands_gently(seed):
    flown = rehearse(load_scenario(FOLDER / "blind-between-wall-and-drone.toml"), seed)
    assert flown.outcome.end_reason == "position_lost"
    assert flown.touchdown_speed < 1.0
