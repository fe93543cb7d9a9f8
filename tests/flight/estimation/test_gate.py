"""Which poses are believed: jumps, stuck axes, and tracks at odds with the physics."""

import math

import pytest

from firmware_bridge.link.telemetry import Telemetry
from flight.estimation.allowance import Allowance
from flight.estimation.gate import Gate, Repeats, Ruling, has_flipped
from flight.records import Phase
from sim.twin.mocap import Mocap
from tests.support import fault, fly


def rulings(*samples):
    """Each is the time unseen and the miss along x; the prediction may have drifted by 0.4 m a second."""
    gate = Gate(0.001)
    return [gate.judge((miss, 0, 0), abs(miss) + 1, unseen, 0.4 * unseen).value for unseen, miss in samples]


def test_an_outlier_is_ignored_and_a_lasting_step_is_taken():
    assert rulings((0.01, 0.3), (0.02, 0.0)) == ["outlier", "accept"]
    assert rulings((0.01, 0.3), (0.02, 0.3), (0.03, 0.3)) == ["outlier", "outlier", "step"]


def test_waiting_never_makes_a_wrong_pose_believable_and_the_true_one_is_taken_back():
    wrong = [(tick / 100, 0.8) for tick in range(1, 1000)]
    assert rulings(*wrong, (10.0, 0.2)) == ["outlier"] * 999 + ["accept"]


def test_a_drone_that_is_stopped_dead_is_believed():
    assert Gate(0.001).judge((0, 0, 0.08), 0.0, 0.02, 0.0) is Ruling.ACCEPT


@pytest.mark.parametrize(("degrees", "flipped"), [(28, False), (33, True), (180, True)])
def test_a_turned_pose(degrees, flipped):
    half = math.radians(degrees) / 2
    assert has_flipped((0, 0, math.sin(half), math.cos(half)), 0.0, 0.01, True) == flipped


@pytest.mark.parametrize(("degrees", "airborne", "flipped"), [(65, True, False), (75, True, True), (22, False, True)])
def test_a_pose_on_its_side(degrees, airborne, flipped):
    half = math.radians(degrees) / 2
    assert has_flipped((math.sin(half), 0, 0, math.cos(half)), 0.0, 0.01, airborne) == flipped


@pytest.mark.parametrize(
    ("speed", "push", "may_stand", "found_at"),
    [(1.0, 0, False, 5), (0, 1.9, False, 12), (0, 0, False, 72), (1.0, 0, True, None)],
)
def test_an_axis_is_stuck_once_the_drone_must_have_moved_along_it(speed, push, may_stand, found_at):
    repeats = Repeats()
    stuck = [
        repeats.is_stuck((tick, 7.0004, tick), tick * 0.00999, (0, speed, 0), (0, push, 0), may_stand)
        for tick in range(1, 100)
    ]
    assert stuck == [found_at is not None and tick >= found_at for tick in range(1, 100)]


@pytest.mark.parametrize(("others_move", "found_at"), [(True, 402), (False, 72)])
def test_millimetres_may_stand_as_long_as_in_recorded_hovers(others_move, found_at):
    repeats, rest = Repeats(), (0, 0, 0)
    positions = [(1 + tick * others_move, 0.7, 1 + tick * others_move) for tick in range(1, 500)]
    stuck = [repeats.is_stuck(p, tick * 0.00999, rest, rest, False) for tick, p in enumerate(positions, start=1)]
    assert stuck.index(True) + 1 == found_at


@pytest.mark.parametrize("source", ["lighthouse", "mocap"])
def test_a_long_steady_hover_raises_no_alarm(source):
    calm = "twin.position_noise=0", "twin.position_bias=0", "mission.waypoints=[[-1.5,0,1]]"
    flown, ticks = fly(f"position.source={source}", *calm, "nominal.kind=pilot", "nominal.duration=70")
    headings = [tick.decision.estimate.yaw for tick in ticks if tick.decision.phase is Phase.MISSION]
    assert flown.outcome.completed and math.degrees(max(map(abs, headings))) < 8


@pytest.mark.parametrize("duration", [0.03, 0.05, 0.06, 0.2])
def test_a_late_tick_at_speed_is_no_jump(duration):
    assert "position_jump" not in fly(fault("loop_stall", at=5.6, duration=duration))[1].events


def test_the_allowance_grows_with_blindness_sigma_and_steps():
    allowance = Allowance(lighthouse=False)
    assert (
        allowance.extra_buffer(0.0, False) == 0 < allowance.extra_buffer(0.5, False) < allowance.extra_buffer(0.5, True)
    )
    allowance.add_step(0.2)
    allowance.sigma = 0.054
    assert allowance.extra_buffer(0.0, False) == pytest.approx(0.3)


def distort_mocap(monkeypatch, change):
    """From the 600th frame on, `change(position, position then)` replaces what is measured."""
    capture, seen = Mocap.capture, []

    def distorted(self, now, flight_time, position, attitude):
        seen.append(position)
        return capture(self, now, flight_time, position if len(seen) <= 600 else change(position, seen[599]), attitude)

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
    assert flown.outcome.end_reason in ("position_lost", "heading_wrong")
    assert flown.min_clearance > -0.5 and flown.touchdown_speed < 1.0 and flown.truth[-1, 0] < 20


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("onset", [130, 700])
def test_one_stuck_axis_of_lighthouse_is_lost(monkeypatch, axis, onset):
    take, seen = Telemetry._on_state, []

    def stuck(self, timestamp, values, arrival):
        seen.append(values[axis])
        take(self, timestamp, [*values[:axis], seen[min(len(seen) - 1, onset)], *values[axis + 1 :]], arrival)

    monkeypatch.setattr(Telemetry, "_on_state", stuck)
    flown, ticks = fly()
    assert flown.outcome.end_reason in ("position_lost", "heading_wrong")
    assert flown.min_clearance > 0 and flown.touchdown_speed < 1.0 and Phase.SINKING in ticks.phases
