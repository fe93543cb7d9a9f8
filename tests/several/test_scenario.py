"""`[[drone]]` tables: what they inherit, and what is refused."""

import pytest

import cfsafe
from cfsafe import InputError, load_scenario
from cfsafe.flight.planning.mission_checks import check_mission
from cfsafe.flight.settings.loading import shipped_folder
from tests.several.scenes import HEAD_ON, drones, ring, scene
from tests.support import run_cfsafe, save_scenario

TWO = """
vehicle = "cf21"
[arena]
min = [-2, -2, 0]
max = [2, 2, 2]
[nominal]
duration = 3
[twin]
wind = [0.5, 0, 0]
latency = 0.03
[[drone]]
name = "left"
start = [-1, 0, 0]
[[drone]]
name = "right"
start = [1, 0, 0]
waypoints = [[1, 0, 1]]
body = "marked"
vehicle = "heavy.toml"
nominal = { file = "path.csv" }
twin = { packet_loss = 0.1 }
"""


@pytest.fixture
def written(tmp_path):
    (tmp_path / "heavy.toml").write_text(
        (shipped_folder() / "vehicles/cf21plus.toml").read_text().replace("0.0318", "0.035")
    )
    (tmp_path / "path.csv").write_text("t,x,y,z\n0,1,0,1\n2,1,1,1\n")
    (tmp_path / "two.toml").write_text(TWO)
    return tmp_path / "two.toml"


def test_what_a_drone_leaves_out_comes_from_the_other_tables(written):
    left, right = load_scenario(written).by_drone().values()
    assert (left.mission.waypoints, left.position.body, left.vehicle.build) == (((-1, 0, 0.4),), "left", "legacy")
    assert (right.position.body, right.vehicle.mass) == ("marked", 0.035)
    assert (right.nominal.kind, right.nominal.duration, right.nominal.points[1]) == ("csv", 3, (2, 1, 1, 1))
    assert (right.twin.wind, right.twin.latency, right.twin.packet_loss) == ((0.5, 0, 0), 0.03, 0.1)


def test_it_is_the_same_once_loaded_again_or_saved_elsewhere(written, tmp_path):
    (elsewhere := tmp_path / "far" / "away").mkdir(parents=True)
    save_scenario(str(written), ["filter.buffer=0.1"], elsewhere / "tuned.toml")
    again = load_scenario(load_scenario(written), {"filter.buffer": 0.1})
    assert load_scenario(elsewhere / "tuned.toml") == again == load_scenario(written, {"filter.buffer": 0.1})
    assert load_scenario(again, {"drone[0].nominal.kind": "ram"}).by_drone()["left"].nominal.duration == 3


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"drone[1].start": [-0.7, 0, 0]}, r"`a` and `b` start 0.30 m apart, which is too close.* need 0.37 m"),
        ({"drone[1].start": [3, 0, 0]}, r"drone `b`: start: \[3.0, 0.0, 0.0\] is outside the arena"),
        ({"drone[1].name": "A"}, r"drone\[1\].name: `a` is already that of drone\[0\]"),
        ({"drone[1].name": "../up"}, r"drone\[1\]: `name` must be 1 to 32 letters"),
        ({"drone[1].body": "a"}, r"drone\[1\].body: `a` is already"),
        ({"drone[0].uri": "usb://0", "drone[1].uri": "usb://0"}, r"drone\[1\].uri: `usb://0` is already"),
        ({"drone[1].vehicle": "none"}, r"drone\[1\].vehicle: no vehicle file `none`"),
        ({"drone[1].waypoint": [[0, 0, 1]]}, r"drone\[1\].waypoint: unknown key; did you mean `waypoints`"),
        ({"drone[1].twin.gust": 1}, r"drone\[1\].twin.gust: all drones share the room"),
        ({"drone": drones(ring(11))}, r"drone: .* <= 10"),
        ({"separation.sideways": 0}, r"separation.sideways: must be at least 0.1 m"),
        ({"fault": [{"kind": "battery", "drone": "c"}]}, r"fault\[0\].drone: there is no `c`; choose from a, b"),
        ({"fault": [{"kind": "interrupt", "drone": "a"}]}, r"`drone` means nothing for interrupt"),
    ],
)
def test_a_mistake_is_named(overrides, message):
    with pytest.raises(InputError, match=message):
        load_scenario("swap", {"drone": drones(HEAD_ON)} | overrides)


def test_single_brackets_are_told_to_be_double(written):
    for text in (TWO.replace("[[drone]]", "[drone]"), TWO.rpartition("[[drone]]")[0].replace("[[drone]]", "[drone]")):
        written.write_text(text.replace("[nominal]", "[mission]\nstart = [0, 0, 0]\n[nominal]"))
        with pytest.raises(InputError, match=r"write \[\[drone\]\]"):
            load_scenario(written)


def test_goals_that_cannot_be_held_together_are_warned_of():
    (message,) = check_mission(scene([[(-1, 0, 1), (0, 0, 1)], [(1, 0, 1), (0, 0, 1.5)]]))
    assert "`a` and `b` cannot be at their last waypoints together" in message
    assert not check_mission(scene(HEAD_ON))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["compare", "swap"], "compare takes one drone"),
        (["tune", "swap", "--quick"], "unlike --validate-only"),
        (["twin", "swap", "--serial"], "--serial takes one drone"),
        (["fly", "swap", "--uri", "usb://0"], "6 drones need one each"),
        (["check", "swap", "--set", "drone[2].uri=''"], "drone `cf3` has no `uri`"),
        (["check", "sphere"], "give the drone's address with --uri"),
        (["guard", "swap", "--uri", "usb://0"], "pass --real"),
    ],
)
@pytest.mark.long
def test_a_command_says_what_it_cannot_do_with_several(arguments, message, tmp_path):
    done = run_cfsafe(*arguments, cwd=tmp_path)
    assert done.returncode == 2
    assert message in done.stderr
    assert not list(tmp_path.glob("logs/*"))


def test_python_names_the_drone_that_it_does_not_know():
    with pytest.raises(InputError, match="nominal: the scenario has no drone `x`"):
        cfsafe.rehearse("swap", nominal={"x": print})
    with pytest.raises(InputError, match="uri: the scenario has no drone `x`"):
        cfsafe.fly("swap", {"x": "usb://0"})
