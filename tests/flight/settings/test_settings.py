"""Settings files as people write and save them, and the messages about their mistakes."""

import pytest

from cfsafe.flight.errors import InputError
from cfsafe.flight.settings.loading import load_scenario, locate
from tests.support import ROOT, run_cfsafe

TEXT = locate("scenario", "sphere").read_text()


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ("margin =", "margn =", "sphere[0].margn: unknown key; did you mean `margin`?"),
        ("speed = 1.5", 'speed = "fast"', "mission.speed"),
        ("speed = 1.5", "speed = nan", "mission.speed"),
        ("radius = 0.35", "radius = -0.35", "sphere[0].radius"),
        ("center = [0.0, 0.0, 1.0]", "center = [-1.5, 0.0, 0.2]", "mission.start"),
        ("[filter]", "[filter]\ntheta = [-10, -1]", "filter.theta"),
        ("version = 1", "version = 2", "version"),
        ("[arena]", "[arena", "not valid TOML"),
    ],
)
def test_a_mistake_exits_2_and_names_file_and_key(tmp_path, old, new, key):
    (tmp_path / "mine.toml").write_text(TEXT.replace(old, new))
    done = run_cfsafe("rehearse", "mine.toml", cwd=tmp_path)
    assert done.returncode == 2
    assert f"mine.toml: {key}" in done.stderr
    assert not (tmp_path / "logs").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_toml_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "mine.toml").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert load_scenario(tmp_path / "mine.toml") == load_scenario("sphere")


@pytest.mark.parametrize("override", ["speed", "sphere.radius=1", "sphere[4].radius=1", "mission.start=[1,", "=1"])
def test_a_bad_override_is_named(override):
    with pytest.raises(InputError, match="--set"):
        load_scenario("sphere", [override])


def test_init_writes_files_that_are_used_and_never_overwritten(tmp_path):
    run_cfsafe("init", tmp_path)
    vehicle = tmp_path / "vehicles" / "cf21plus.toml"
    vehicle.write_text(vehicle.read_text().replace("0.0318", "0.033"))
    assert "kept" in run_cfsafe("init", tmp_path).stdout
    assert load_scenario(tmp_path / "scenarios" / "trajectory.toml").vehicle.mass == 0.033


def test_files_of_format_1_still_open():
    scenario = load_scenario(ROOT / "tests" / "released" / "scenario-1.toml")
    assert (scenario.vehicle.mass, scenario.sphere[0].safe_radius) == (0.0318, 0.5)


def test_a_hole_in_a_trajectory_is_named_by_file_and_row(tmp_path):
    table = tmp_path / "path.csv"
    table.write_text("t,x,y,z\n0,-1.5,0,1\n2,,0,1\n")
    with pytest.raises(InputError, match=r"path\.csv: data row 2"):
        load_scenario("trajectory", [f"nominal.file='{table}'"])
