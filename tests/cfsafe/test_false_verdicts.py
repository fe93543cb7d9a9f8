"""Logs that were once passed although the drone was not shown to be safe, and others of each kind."""

import json

import gymnasium
import numpy as np
import pytest

import cfsafe
from cfsafe import Choice, InputError, Sphere, verify
from cfsafe.sim.tuning import trials
from tests.support import ROOT, fault, run_cfsafe

APART = (0.25, 0.75)
T = np.arange(301) / 50
WEST = np.column_stack([-1.5 + 0.5 * T, 0.05 + 0 * T, 1 + 0 * T])
EAST = WEST * (-1, -1, 1)  # they pass 10 cm from each other at 3 s
NORTH = WEST + np.array([0, 1.5, 0])
BALL = [Sphere((0, 0, 1), 0.3)]


@pytest.fixture
def table(tmp_path):
    def write(header, *columns, name="log.csv"):
        np.savetxt(tmp_path / name, np.column_stack(columns), "%.4f", ",", header=header, comments="")
        return tmp_path / name

    return write


@pytest.fixture
def long_table(tmp_path):
    """Writes rows of time, name and position."""

    def write(rows, header="t,drone,x,y,z"):
        lines = [f"{t:.3f},{name},{x:.4f},{y:.4f},{z:.4f}" for t, name, (x, y, z) in rows]
        (tmp_path / "log.csv").write_text("\n".join([header, *lines, ""]))
        return tmp_path / "log.csv"

    return write


def rows_of(name, path, lead=0.0):
    return [(t + lead, name, point) for t, point in zip(T, path, strict=True)]


def in_turns(first, second, size=1):
    return [row for at in range(0, len(first), size) for rows in (first, second) for row in rows[at : at + size]]


def named(form):
    return ",".join(map(form.format, "xyz"))


def notes(result):
    return " ".join(finding.detail for finding in result.findings if not finding.ok)


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("own-clocks.csv --separation 0.25,0.75 --from 3 --to 20", 2, "--clock-offsets=0.000,3.000"),
        ("own-clocks.csv --separation 0.25,0.75 --clock-offsets 0,3", 1, "VIOLATED"),
        ("apart-west.csv apart-east.csv --separation 0.25,0.75", 1, "15.0 cm deep"),
        ("side-by-side.csv --separation 0.25,0.75 --columns 7,1,2,3 --columns 7,4,5,6", 1, "15.0 cm deep"),
        ("verify-drops-drone.csv --separation 0.25,0.75", 2, "leader_x/y/z"),
        ("verify-drops-drone.csv --separation 0.25,0.75 --body cf1,cf2,leader", 1, "VIOLATED"),
        ("verify-drops-drone.csv --separation 0.25,0.75 --body cf1,cf2", 0, "also holds leader"),
        ("verify-step.csv --sphere=0,0,1,0.3", 3, "steps by 0.40 m at 1.7"),
    ],
)
def test_the_reported_logs(reference_data, arguments, code, message):
    done = run_cfsafe("verify", *arguments.split(), cwd=reference_data / "false-verdicts")
    assert done.returncode == code
    assert message in done.stdout + done.stderr


def test_the_reported_trajectories(reference_data, tmp_path):
    folder = reference_data / "false-verdicts"
    points = cfsafe.load_scenario(folder / "poly-plain.toml").nominal.points
    assert points[-1] == pytest.approx((2, 1, 0, 1))
    with pytest.raises(InputError, match="as in `t_ms`"):
        cfsafe.load_scenario(folder / "path-ms.toml")
    (tmp_path / "path.csv").write_text((folder / "path-ms.csv").read_text().replace("Time", "t_ms"))
    assert cfsafe.load_scenario("trajectory", {"nominal.file": str(tmp_path / "path.csv")}).nominal.points[1][0] == 0.1


@pytest.mark.parametrize("form", ["leader_{}", "{}_leader", "Bob.{}", "{}", "scout {} (m)", "alpha/pos/{}"])
def test_a_drone_that_is_named_unlike_the_others_is_never_dropped(table, form):
    path = table(f"t,{named('cf1_{}')},{named('cf2_{}')},{named(form)}", T, WEST, NORTH, EAST)
    with pytest.raises(InputError, match="may be more drones"):
        verify(path, separation=APART)


@pytest.mark.parametrize("axes", ["cf3_x,cf3_y", "cf3_y,cf3_z", "leader_x,leader_z"])
def test_a_drone_that_lacks_an_axis_is_never_dropped(table, axes):
    path = table(f"t,{named('cf1_{}')},{named('cf2_{}')},{axes}", T, WEST, NORTH, EAST[:, :2])
    with pytest.raises(InputError, match="may be more drones"):
        verify(path, separation=APART)
    done = run_cfsafe("verify", path, "--separation", "0.25,0.75", "--body", f"cf1,{axes.split('_')[0]}")
    assert done.returncode == 2
    assert "lacks a column" in done.stderr


def test_drones_whose_names_differ_in_style_are_all_judged(table):
    path = table(f"t,{named('cf1_{}')},{named('cf2.stateEstimate.{}')},{named('{}3')}", T, WEST, NORTH, EAST)
    assert verify(path, separation=APART).verdict == "violated"


@pytest.mark.parametrize("form", ["cf1_v{}", "cf1_acc_{}", "gyro.{}", "cf1_{}_ref", "wind_{}", "a{}", "cf2_d{}"])
def test_another_quantity_is_no_further_drone(table, form):
    path = table(f"t,{named('cf1_{}')},{named('cf2_{}')},{named(form)}", T, WEST, NORTH, EAST)
    result = verify(path, separation=APART)
    assert (result.verdict, notes(result)) == ("safe", "")


def test_a_second_body_is_asked_about_or_told_of_when_one_drone_is_judged(table):
    with pytest.raises(InputError, match="--body from: cf1, leader"):
        verify(table(f"t,{named('cf1_{}')},{named('leader_{}')}", T, NORTH, EAST), obstacles=BALL)
    assert "also holds leader" in notes(verify(table(f"t,x,y,z,{named('leader_{}')}", T, NORTH, EAST), obstacles=BALL))


def test_rows_without_a_name_are_no_pass(long_table):
    rows = [(t, "" if 2.98 < t < 3.02 else name, point) for t, name, point in rows_of("b", NORTH)]
    result = verify(long_table(in_turns(rows_of("a", WEST), rows)), separation=APART)
    assert result.verdict == "inconclusive"
    assert "name no drone" in result.doubts[0].reason


@pytest.mark.parametrize("spelling", ["Alpha", "alpha.", "\N{FULLWIDTH LATIN SMALL LETTER A}lpha"])
def test_a_name_typed_another_way_is_the_same_drone(long_table, spelling):
    rows = in_turns(rows_of("alpha", WEST), rows_of("beta", NORTH))
    rows[100] = rows[100][0], spelling, rows[100][2]
    result = verify(long_table(rows), separation=APART)
    assert (result.verdict, list(result.drones)) == ("safe", ["alpha", "beta"])


def test_one_drone_of_a_scenario_is_still_kept_apart_from_the_rest(long_table):
    scenario = ROOT / "tests" / "released" / "scenario-1-drones.toml"
    one, other = (drone.position.body for drone in cfsafe.load_scenario(scenario).by_drone().values())
    both = verify(long_table(in_turns(rows_of(one, WEST), rows_of(other, EAST))), scenario, choice=Choice(body=one))
    assert [barrier.verdict for barrier in both.barriers if barrier.name.startswith("drone")] == ["violated"]
    alone = verify(long_table(rows_of(one, NORTH)), scenario, choice=Choice(body=one))
    assert "separation of the drones was not judged" in notes(alone)


@pytest.mark.parametrize("lead", [0.3, -2.0, 4000.0])
@pytest.mark.parametrize("size", [1, 10, len(T)], ids=["in turns", "in batches", "one after the other"])
def test_drones_with_their_own_clocks_are_asked_about(long_table, lead, size):
    path = long_table(in_turns(rows_of("a", WEST, 50), rows_of("b", EAST, 50 + lead), size))
    with pytest.raises(InputError, match="clock of its own"):
        verify(path, separation=APART)
    assert verify(path, separation=APART, clock_offsets=(0, lead)).min_separation == pytest.approx(-0.15, abs=1e-3)


@pytest.mark.parametrize("size", [1, 10, len(T)])
def test_drones_that_are_polled_in_turn_share_a_clock(long_table, size):
    path = long_table(in_turns(rows_of("a", WEST), rows_of("b", EAST, 0.01), size))
    assert verify(path, separation=APART).verdict == "violated"


def test_a_file_for_each_drone(table):
    west = table("t,x,y,z", T + 9, WEST, name="west.csv")
    east = table("t,x,y,z", T + 12, EAST, name="east.csv")
    with pytest.raises(InputError, match=r"`east` run 3\.000 s ahead"):
        verify([west, east], separation=APART)
    assert list(verify([west, east], separation=APART, clock_offsets=(0, 3)).drones) == ["west", "east"]
    done = run_cfsafe("report", west, east, "--separation=0.25,0.75", "--clock-offsets=0,3", "--out", west.parent)
    assert done.returncode == 1
    with pytest.raises(InputError, match="given for two drones"):
        verify([west, west], separation=APART)


def test_a_separation_is_never_ignored(rehearsal_folder, table):
    with pytest.raises(InputError, match="needs at least two bodies"):
        verify(rehearsal_folder, separation=APART)
    with pytest.raises(InputError, match="give --separation"):
        columns = [Choice(columns=("t", *axes)) for axes in ("xyz", "uvw")]
        verify(table("t,x,y,z,u,v,w", T, NORTH, WEST), obstacles=BALL, choice=columns)


@pytest.mark.parametrize(
    "shift",
    [T > 1, T < 5, np.clip((T - 1) / 0.04, 0, 1), np.where((T > 0.95) & (T < 1.05), np.nan, T > 1)],
    ids=["before the pass", "after it", "over two samples", "in a dropout"],
)
def test_a_lasting_step_stays_in_the_uncertainty(table, shift):
    result = verify(table("t,x,y,z", T, WEST + np.outer(shift, (0, 0.4, 0))), obstacles=BALL)
    assert result.verdict == "inconclusive"
    assert "stays there" in result.barriers[0].doubts[0].reason


@pytest.mark.parametrize("shift", [(T > 0.5) & (T < 0.8), T == 0, T == 1], ids=["undone", "first sample", "outlier"])
def test_a_step_that_does_not_last_spoils_no_pass_elsewhere(table, shift):
    path = WEST + np.array([0, 0.4, 0]) + np.outer(shift, (0, 0.4, 0))
    assert verify(table("t,x,y,z", T, path), obstacles=BALL).verdict == "safe"


def test_a_step_in_our_own_log_counts_too(tmp_path):
    overrides = ["position.source=mocap", fault("position_step", at=3.0, value=0.3)]
    cfsafe.rehearse("sphere", folder=tmp_path, overrides=overrides)
    result = verify(tmp_path)
    assert result.certified_clearance < result.min_clearance - 0.29


@pytest.mark.parametrize("kept", [slice(0, 1500), slice(3000, None)], ids=["its end", "its start"])
def test_a_truth_that_was_cut_is_inconclusive(rehearsal_folder, tmp_path, kept):
    header, *rows = (rehearsal_folder / "truth.csv").read_text().splitlines(keepends=True)
    (tmp_path / "truth.csv").write_text("".join([header, *rows[kept]]))
    (tmp_path / "flight.mcap").symlink_to(rehearsal_folder / "flight.mcap")
    result = verify(tmp_path / "truth.csv")
    assert result.verdict == "inconclusive"
    assert "the truth is cut" in result.doubts[0].reason


@pytest.mark.parametrize("region", [{"h": "hypot(x-0.3, y-0.1)", "margin": 0.4}, {"h": "abs(x-0.01)", "margin": 0}])
def test_a_region_that_only_touches_zero_never_counts_as_clear_when_it_is_entered(region):
    scenario = cfsafe.load_scenario("sphere", {"sphere": [], "region": [region], "filter.enabled": False})
    flight = cfsafe.rehearse(scenario)
    assert flight.min_clearance <= 0
    assert flight.examined().verification.verdict == ("violated" if region["margin"] else "inconclusive")
    assert flight.examined().verification.min_clearance < (0 if region["margin"] else 0.003)  # a sample's way
    assert not trials.fly(scenario, trials.draw("mission", 0)).is_safe


def test_gymnasium_sees_a_violation_between_two_steps():
    overrides = {"sphere": [], "box": [{"center": [0, 0, 1], "size": [0.01, 4, 2], "margin": 0.0}]}
    overrides |= {"mission.waypoints": [[-1.5, 0, 1]], "mission.speed": 2, "nominal.rate": 5, "nominal.duration": 3}
    env = gymnasium.make("cfsafe.gym:Flight-v0", scenario="sphere", overrides=overrides, filter=False)
    env.reset(seed=0)
    terminated = truncated = False
    while not (terminated or truncated):
        seen, _, terminated, truncated, info = env.step(np.array([4, 0, 0], "f"))
    assert (terminated, info["end_reason"]) == (True, "violated")
    assert info["clearance"] < 0 < seen[0] < 0.6


def test_with_several_logs_the_worst_comes_first(table):
    clear = table("t,x,y,z", T, NORTH, name="clear.csv")
    hit = table("t,x,y,z", T, WEST, name="hit.csv")
    done = run_cfsafe("verify", clear, hit, "--sphere=0,0,1,0.3", "--json")
    assert (done.returncode, list(json.loads(done.stdout)["logs"])) == (1, [str(hit), str(clear)])
