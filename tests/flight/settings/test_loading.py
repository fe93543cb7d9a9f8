"""What loading fills in, and how it words a mistake."""

import pytest

from cfsafe.flight.errors import InputError
from cfsafe.flight.settings.control import default_buffer
from cfsafe.flight.settings.loading import load_scenario

POWERS = ",".join(f"{axis}^{power}" for axis in ("x", "y", "z", "yaw") for power in range(8))


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("vehicle.mass=32", r"vehicle\.mass: must be at most \S+ kg$"),
        ("loop.rate=1", r"loop\.rate: must be at least 50 Hz$"),
        ("verify.position_uncertainty=20", r"must be at most 10 m$"),
        ("nominal.seed=-1", r"must be at least 0$"),
    ],
)
def test_a_value_out_of_range_is_told_with_its_unit(override, message):
    with pytest.raises(InputError, match=message):
        load_scenario("sphere", [override])


@pytest.mark.parametrize("source", ["lighthouse", "mocap"])
def test_the_buffer_follows_the_source_unless_it_is_stated(tmp_path, source):
    text = "[mission]\nstart = [0, 0, 0]\nwaypoints = [[0, 0, 1]]\n[arena]\nmin = [-2, -2, 0]\nmax = [2, 2, 2]\n"
    path = tmp_path / "bare.toml"
    path.write_text(f'{text}[position]\nsource = "{source}"\n')
    assert load_scenario(path).filter.buffer == default_buffer(source, "body")
    assert load_scenario(path, ["filter.buffer=0.05"]).filter.buffer == 0.05


def points(tmp_path, text):
    (tmp_path / "path.csv").write_text(text)
    return load_scenario("trajectory", [f"nominal.file='{tmp_path / 'path.csv'}'"]).nominal.points


@pytest.mark.parametrize(
    "text",
    [
        "# time x y z\n0 -1.5 0 1\n2 1 0.5 1\n",
        "time_ms;Pos X (cm);Pos Y (cm);Pos Z (cm)\n0;-150;0;100\n2000;100;50;100\n;;;\n",
    ],
)
def test_a_trajectory_is_read_as_a_log_is(tmp_path, text):
    assert points(tmp_path, text) == ((0, -1.5, 0, 1), (2, 1, 0.5, 1))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("frame,x,y,z\n0,0,0,1\n1,1,0,1\n", "exactly one time"),
        ("t,x [ft],y [ft],z [ft]\n0,0,0,1\n1,1,0,1\n", "unknown unit"),
        ("t,x,y,z\n0,0,0,1\n1,1\n2,1,0,1\n3,1,0,1\n", "data row 2"),
        (f"duration,{POWERS}\n1,0,1{',0' * 30}\n1,2{',0' * 31}\n", "data row 2 starts 1 m from"),
        (f"duration,{POWERS}\n0,0,1{',0' * 30}\n", "above 0"),
    ],
)
def test_a_bad_trajectory_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        points(tmp_path, text)


def test_a_scenario_without_waypoints_hovers_above_its_start(tmp_path):
    (tmp_path / "room.toml").write_text("[mission]\nstart = [1, 0, 0]\n[arena]\nmin = [-2, -2, 0]\nmax = [2, 2, 2]\n")
    assert load_scenario(tmp_path / "room.toml").mission.waypoints == ((1, 0, 0.4),)
