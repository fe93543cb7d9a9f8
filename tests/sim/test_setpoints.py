"""Setpoints and headings, judged on the twin's true state."""

import math

import numpy as np
import pytest

import cfsafe
from cfsafe import Setpoint
from cfsafe.flight.errors import InputError, RefusedError
from cfsafe.flight.log import read_flight_log
from cfsafe.sim.tuning import scenes, trials

OPEN = {"sphere": [], "position.source": "mocap", "mission.start": [1, 0, 0], "mission.waypoints": [[1, 0, 1]]}


def degrees_apart(one, other):
    return np.degrees(np.abs(np.angle(np.exp(1j * (one - other)))))


def circle(t):
    """1 m at 1 m/s, reached in 2 s, while the nose turns at 0.5 rad/s."""
    angle, speed = (t * t / 4, t / 2) if t < 2 else (t - 1, 1.0)
    out, on = np.array([math.cos(angle), math.sin(angle), 0]), np.array([-math.sin(angle), math.cos(angle), 0])
    return Setpoint(out + np.array([0, 0, 1]), speed * on, 0.5 * (t < 2) * on - speed**2 * out, 0.5 * t, 0.5)


@pytest.mark.parametrize("rate", [100, pytest.param(20, marks=pytest.mark.long)])
def test_a_circle_is_tracked_while_the_drone_turns(rate, tmp_path):
    settings = OPEN | {"nominal.duration": 10, "nominal.rate": rate}
    flown = cfsafe.rehearse("sphere", folder=tmp_path, nominal=lambda t, p, v: circle(t), overrides=settings)
    began = next(t.decision.filtering.t for t in read_flight_log(tmp_path / "flight.mcap").ticks() if t.decision.answer)
    table = flown.table()
    rows = np.flatnonzero((table["t"] > began + 1) & (table["t"] < began + 10))[::10]
    wanted = [circle(t - began) for t in table["t"][rows]]
    errors = np.column_stack([table[axis][rows] for axis in "xyz"]) - [each.position for each in wanted]
    heading = degrees_apart(table["yaw"][rows], np.array([each.yaw for each in wanted])).max()
    print(f"{100 * math.sqrt((errors**2).sum(axis=1).mean()):.1f} cm RMS, heading within {heading:.1f}°")
    assert flown.outcome.completed and (errors**2).sum(axis=1).mean() < 0.03**2 and heading < 5
    assert cfsafe.replay(flown).max_command_difference == 0.0


@pytest.mark.parametrize(
    ("wanted", "ends"),
    [
        (Setpoint(position=(0, 1, 1.5)), {"x": 0, "y": 1, "z": 1.5, "yaw": 0}),
        (Setpoint(velocity=[-0.5, 0, 0]), {"vx": -0.5, "vy": 0, "vz": 0}),
        (Setpoint(yaw=-2), {"vx": 0, "vy": 0, "yaw": -2}),
        (Setpoint(), {"x": 1, "y": 0, "z": 1, "yaw": 0}),
    ],
)
def test_any_field_may_be_left_out(wanted, ends):
    flown = cfsafe.rehearse("sphere", nominal=lambda t, p, v: wanted, overrides=OPEN | {"nominal.duration": 3})
    table = flown.table()
    row = table["t"].searchsorted(flown.outcome.mission_start + 2.9)
    for name, value in ends.items():
        assert table[name][row] == pytest.approx(value, abs=math.radians(5) if name == "yaw" else 0.06), name


def test_a_position_behind_the_sphere_is_reached_round_it():
    settings = {"mission.waypoints": [[-1.5, 0, 1]], "nominal.duration": 6}
    flown = cfsafe.rehearse("sphere", nominal=lambda t, p, v: Setpoint(position=(1.5, 0, 1)), overrides=settings)
    assert flown.min_clearance > 0 and flown.truth[-1, 1] == pytest.approx(1.5, abs=0.1)


@pytest.mark.parametrize(
    ("wanted", "told"),
    [
        (Setpoint(position=(0, 0)), "position is a tuple that is not three numbers"),
        (Setpoint(yaw=math.nan), "yaw is [nan]"),
        (Setpoint(velocity=(1e200, 0, 0)), "velocity is [1e+200"),
        (Setpoint(yaw_rate="left"), "yaw_rate is a str"),
    ],
)
def test_a_bad_setpoint_lands_the_drone_and_is_named(wanted, told):
    outcome = cfsafe.rehearse("sphere", nominal=lambda t, p, v: wanted, overrides=OPEN).outcome
    assert outcome.end_reason == "nominal_failed" and told in outcome.detail and not outcome.crash


@pytest.mark.parametrize("source", scenes.SOURCES)
@pytest.mark.parametrize(("heading", "at_the_ends"), [(120, (120, 120)), ([-90, 170], (-90, 170))])
def test_a_mission_has_its_heading_at_each_waypoint(source, heading, at_the_ends):
    flown = cfsafe.rehearse("sphere", overrides=[*scenes.SOURCES[source], f"mission.heading_deg={heading}"])
    table, outcome = flown.table(), flown.outcome
    yaws = table["yaw"][table["t"].searchsorted([outcome.mission_start, table["t"][-1]])]
    assert outcome.completed and degrees_apart(yaws, np.radians(at_the_ends)).max() < 10


def test_on_its_path_the_drone_faces_the_way_that_it_flies():
    settings = {"sphere": [], "mission.heading_deg": "path", "nominal.duration": 12}
    flown = cfsafe.rehearse("circle", overrides=settings)
    table = flown.table()
    late = (table["t"] > flown.outcome.mission_start + flown.outcome.mission_time - 6) & (
        table["vx"] ** 2 + table["vy"] ** 2 > 0.25
    )
    apart = degrees_apart(table["yaw"], np.arctan2(table["vy"], table["vx"]))[late]
    assert late.sum() > 1000
    assert apart.mean() < 5
    assert apart.max() < 15  # a glint of Lighthouse turns the velocity for a moment


@pytest.mark.parametrize(
    ("column", "scale"),
    [("yaw", 1.0), ("yaw_deg", 180 / math.pi), ("Heading (deg)", 180 / math.pi), ("Yaw Deg", 180 / math.pi)],
)
def test_a_trajectorys_yaw_is_flown_through_its_wrap(tmp_path, column, scale):
    rows = "".join(f"{k / 2},1,{k / 10},1,{scale * math.remainder(2 + k / 4, math.tau)}\n" for k in range(11))
    (tmp_path / "path.csv").write_text(f"t,x,y,z,{column}\n{rows}")
    table = cfsafe.rehearse("sphere", overrides=OPEN | {"nominal.file": tmp_path / "path.csv"}).table()
    moving = (table["y"] > 0.1) & (table["y"] < 0.9)
    assert degrees_apart(table["yaw"], 2 + 2.5 * table["y"])[moving].max() < 6


def test_a_polynomials_yaw_is_read(tmp_path):
    (tmp_path / "path.csv").write_text(",".join(map(str, [2, 0, 0.2, *[0] * 22, 0.1, 0.5, *[0] * 6])) + "\n")
    yaws = cfsafe.load_scenario("sphere", {"nominal.file": tmp_path / "path.csv"}).nominal.yaws
    assert (yaws[0], yaws[-1]) == pytest.approx((0.1, 1.1))


def test_headings_must_match_the_waypoints_and_the_firmware():
    with pytest.raises(InputError, match="1 headings for 2 waypoints"):
        cfsafe.load_scenario("sphere", {"mission.heading_deg": [10]})
    with pytest.raises(RefusedError, match="the flight turns"):
        cfsafe.rehearse("sphere", overrides=OPEN | {"twin.firmware": "2025.02", "mission.heading_deg": 90})


def spun(seed):
    source = list(scenes.SOURCES)[seed % 4]
    scenario, trial = cfsafe.load_scenario("sphere", scenes.SOURCES[source]), scenes.draw_anywhere(seed)
    spinning = [
        *trials.overrides(scenario, trial),
        f"nominal.yaw_rate={(-9, 9)[seed // 4 % 2]}",
        "mission.heading_deg=path",
    ]
    flown = cfsafe.rehearse(scenario, seed, overrides=spinning)
    return flown.outcome.completed and flown.min_clearance > 0 and np.ptp(np.unwrap(flown.table()["yaw"])) > 0.3


@pytest.mark.long
def test_turning_as_fast_as_it_may_it_stays_clear_and_raises_no_alarm():
    assert all(map(spun, range(70_001, 70_009)))
