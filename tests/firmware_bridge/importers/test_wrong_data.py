"""Logs that must not pass as they stand: setpoints, wrong axes, wrong clocks and bad ends. And like ones that must."""

import json

import numpy as np
import pytest

from cfsafe import Choice, InputError, Sphere, verify
from cfsafe.flight.tables.columns import is_setpoint_name, position_columns, time_columns
from tests.firmware_bridge.importers.samples import BALL, ROWS, THROUGH, check, lines, npz, write_bag

T = np.arange(181) / 20


def smooth(start, end):
    return (1 - np.cos(np.pi * np.clip((T - start) / (end - start), 0, 1))) / 2


def hop(side=0.7, floor=0.02, lands=True):
    """Rests, climbs a metre, crosses, and lands. Rows of t, x, y, z."""
    height = smooth(1, 3) - smooth(6, 8) if lands else smooth(1, 3)
    path = np.column_stack([2 * smooth(3, 6) - 1, side + 0 * T, floor + height])
    return np.column_stack([T, path + np.random.default_rng(0).normal(0, 2e-4, path.shape)])


def table(rows, header="t,x,y,z"):
    return header + "\n" + "".join(",".join(f"{value:.10f}" for value in row) + "\n" for row in rows)


def y_up(rows):
    return rows[:, [0, 1, 3, 2]] * (1, 1, 1, -1)


def z_down(rows):
    return rows * (1, 1, -1, -1)


@pytest.mark.parametrize("lands", [True, False])
@pytest.mark.parametrize("side", [-0.3, 0.0, 0.3])
@pytest.mark.parametrize(("turn", "flag"), [(y_up, "y"), (z_down, "-z")])
def test_another_up_axis_is_asked_about_and_then_turned(tmp_path, turn, flag, side, lands):
    text = table(turn(hop(side, lands=lands)))
    with pytest.raises(InputError, match=f"--up-axis {flag}"):
        check(tmp_path, text)
    assert check(tmp_path, text, up_axis=flag).min_clearance == pytest.approx(abs(side) - 0.5, abs=0.03)
    assert check(tmp_path, text, up_axis="z").samples == len(T)


def test_a_log_that_is_never_above_zero_is_asked_about(tmp_path):
    with pytest.raises(InputError, match="--up-axis -z"):
        check(tmp_path, table(z_down(hop())[70:110]))


@pytest.mark.parametrize(
    "rows",
    [
        hop(floor=-1.5),
        hop(floor=-1.5, lands=False),
        hop(floor=-0.5),
        hop(floor=0.8),
        hop()[100:],
        np.column_stack([T, 2 + 0 * T, smooth(1, 4), 1 + 0 * T]),
        np.column_stack([T, 2 + 0 * T, 0 * T, 1 - 0.5 * (smooth(1, 3) - smooth(5, 7))]),
    ],
    ids=["low floor", "low floor, one way", "through 0", "from a table", "landing", "along y", "a dip"],
)
def test_a_log_whose_z_is_up_is_judged(tmp_path, rows):
    assert check(tmp_path, table(rows)).samples == len(rows)


@pytest.mark.parametrize("day", [45_300.6, 60_300.2, 739_000.5, 2_460_300.1])
def test_days_are_told_by_their_size(tmp_path, day):
    rows = hop()
    rows[:, 0] = day + T / 86400
    assert check(tmp_path, table(rows)).duration == pytest.approx(9.0, abs=1e-3)


@pytest.mark.parametrize(("unit", "seconds"), [("min", 60), ("h", 3600), ("days", 86400)])
def test_a_slow_clock_is_asked_about(tmp_path, unit, seconds):
    text = table(hop() / (seconds, 1, 1, 1))
    with pytest.raises(InputError, match="--time-units"):
        check(tmp_path, text)
    assert check(tmp_path, text, time_units=unit).duration == pytest.approx(9.0, abs=1e-3)


@pytest.mark.parametrize(
    "name",
    ["/cf1_sp", "/cf1/pose_ref", "/cf1/des_pose", "/cf1/desiredPose", "/cf1/goal", "/cf1/pose_d", "/cf1/carrot"],
)
@pytest.mark.parametrize("drone", ["/vicon/cf1/cf1", "/cf1/pose"])
def test_a_setpoint_topic_is_never_the_drone(tmp_path, name, drone):
    bag = write_bag(tmp_path / "log.bag", {name: ROWS, drone: THROUGH})
    for choice in Choice(), Choice(track="cf1"):
        result = verify(bag, obstacles=BALL, choice=choice)
        assert (result.verdict, result.source) == ("violated", drone)


@pytest.mark.parametrize("name", ["ref_positions", "pos_des", "target_pos", "setpoints", "posRef", "xyz_cmd"])
def test_a_setpoint_array_is_never_the_drone(tmp_path, name):
    content = npz(THROUGH, **{name: np.array(ROWS)[:, 1:]})
    assert is_setpoint_name(name)
    assert check(tmp_path, content).verdict == "violated"
    with pytest.raises(InputError, match="holds no"):
        check(tmp_path, content, track=name)


def test_arrays_may_lie_either_way_round_and_lack_a_time(tmp_path):
    rows = np.array(ROWS)
    np.savez(tmp_path / "a.npz", time=rows[:, :1], drone_pos=rows[:, 1:].T, vel=rows[:, 1:])
    np.savez(tmp_path / "b.npz", x=rows[:, 1], y=rows[:, 2], z=rows[:, 3])
    np.savez(tmp_path / "c.npz", ts=rows[:, 0], mine=rows[:, 1:])
    for name, choice in ("a", Choice()), ("b", Choice(rate=50)), ("c", Choice(track="mine")):
        result = verify(tmp_path / f"{name}.npz", obstacles=BALL, choice=choice)
        assert (result.min_clearance, result.duration) == pytest.approx((0.2, 1.98))


@pytest.mark.parametrize(
    "form",
    ["cur_{}", "trans_{}", "{}_position", "{}_estimate", "state{}", "{}pos", "Actual {} (m)", "ekf.{}", "loc_{}"],
)
def test_more_names_of_a_position(form):
    assert [axes.columns for axes in position_columns(["t", *map(form.format, "xyz")])] == [(1, 2, 3)]


@pytest.mark.parametrize("form", ["{}_d", "{}_ref", "des_{}", "{}_sp", "v{}", "{}_vel", "acc_{}", "{}_err", "gyro.{}"])
def test_what_is_no_position(form):
    assert not position_columns(["t", *map(form.format, "xyz")])


@pytest.mark.parametrize("name", ["timeTick", "ts", "TimeUS", "time_boot_ms", "millis", "rostime", "t_sec"])
def test_more_names_of_the_time(name):
    assert time_columns(["x", name, "thrust", "timeout"]) == [1]


@pytest.mark.parametrize("is_ros1", [True, False])
@pytest.mark.parametrize(
    "fields",
    ["float64 x\nfloat64 y\nfloat64 z", "float64[3] position", "float64 pos_x\nfloat64 pos_y\nfloat64 pos_z"],
)
def test_a_message_type_of_the_labs_own_is_read_by_its_fields(tmp_path, fields, is_ros1):
    from rosbags import rosbag1, rosbag2
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.EMPTY)
    path = tmp_path / ("log.bag" if is_ros1 else "log")
    encoding = b"" if is_ros1 else b"\0\1\0\0"  # CDR's header
    store.register(get_types_from_msg(fields, "lab/msg/Position"))
    store.register(get_types_from_msg("float64 x\nfloat64 y\nfloat64 z", "lab/msg/Speed"))
    with rosbag1.Writer(path) if is_ros1 else rosbag2.Writer(path, version=9) as bag:
        links = [
            bag.add_connection(f"/cf/{kind}", f"lab/msg/{kind}", typestore=store) for kind in ("Position", "Speed")
        ]
        for t, *position in ROWS:
            for link in links:
                bag.write(link, round((t + 1) * 1e9), encoding + np.array(position).tobytes())
    result = verify(path, obstacles=BALL)
    assert (result.source, result.min_clearance) == ("/cf/Position", pytest.approx(0.2))


@pytest.mark.parametrize(("gap", "verdict"), [(0.25, "inconclusive"), (0.6, "safe")])
@pytest.mark.parametrize("way", [(0, 0, -1), (1, 0, 0)], ids=["falling", "flying"])
def test_a_log_that_ends_too_fast_to_stop_is_inconclusive(tmp_path, way, gap, verdict):
    t = np.arange(36) / 50
    reach = 0.5 * 5.0 * t**2  # up to 3.5 m/s, from which it takes 41 cm to stop
    rows = np.column_stack([t, np.array([0, 0, 1]) + np.outer(reach - reach[-1] - 0.5 - gap, way)])
    assert check(tmp_path, table(rows)).verdict == verdict


def test_a_stretch_may_end_at_any_speed(tmp_path):
    (tmp_path / "log").write_text("t,x,y,z\n" + lines("{t},{x},{y},{z}", [(t, 3 * x, 0, 1) for t, x, _, _ in ROWS]))
    assert verify(tmp_path / "log", obstacles=[Sphere((0, 0, 1), 0.5)], end=0.8).verdict == "safe"


@pytest.mark.parametrize(("rows", "verdict"), [(181, "safe"), (120, "inconclusive"), (15, "inconclusive")])
def test_half_a_last_row_is_harmless_only_after_the_landing(tmp_path, rows, verdict):
    result = check(tmp_path, table(hop()[:rows]) + "9.05,1.0")
    assert result.verdict == verdict
    assert ("dropped" in str(result.findings)) == (verdict == "safe")


@pytest.mark.parametrize("summary", ["\nmean,0,0,1\n", "RMSE x,0.01\nFlight time,9", "\n\nrmse,max\n0.01,0.02\n"])
def test_a_summary_is_left_out_and_told_of(tmp_path, summary):
    result = check(tmp_path, table(hop()) + summary)
    assert (result.verdict, result.samples) == ("safe", len(T))
    assert "summary" in result.findings[0].detail


def test_a_word_amid_the_rows_is_no_summary(tmp_path):
    with pytest.raises(InputError, match="not a plain number"):
        check(tmp_path, table(hop()[:170]) + "mean,0,0,1\n" + table(hop()[170:], ""))


@pytest.mark.parametrize("content", [{"x": {"time": [1, 2]}}, [{"t": 1, "x": 2}], [[1, 2, 3, 4]] * 9])
@pytest.mark.parametrize("indent", [None, 2])
def test_json_is_named(tmp_path, content, indent):
    with pytest.raises(InputError, match=r"is JSON.*CSV"):
        check(tmp_path, json.dumps(content, indent=indent))
