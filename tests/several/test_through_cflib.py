"""Several drones through cflib, against `cfsafe twin`."""

import contextlib
import json
import subprocess
import sys

import pytest
import tomlkit

import cfsafe
from cfsafe.firmware_bridge.preflight.fleet_checks import check_load, require_dongles
from tests.several.scenes import HEAD_ON, drones, least_ratio, read_truths, ring
from tests.support import LOCKSTEP, ROOT, run_cfsafe, run_cfsafe_process, running_twin, sets, started

LONG = pytest.mark.long


def written(folder, tables, **more):
    arena = {"min": [-2.5, -2.5, 0], "max": [2.5, 2.5, 2.5]}
    (folder / "room.toml").write_text(tomlkit.dumps({"arena": arena, "drone": tables, **more}))
    return folder / "room.toml"


@contextlib.contextmanager
def twins(folder, routes, **more):
    """Gives the scenario's file, and the overrides that lead to its twins."""
    room = written(folder, drones(routes), **more)
    with running_twin(room, "--truth", folder / "truth.csv") as twin:
        uris = [f"drone[{index}].uri={drone['uri']}" for index, drone in enumerate(twin["drones"].values())]
        yield room, [*uris, f"position.port={twin.get('natnet_port', 1)}"]


@pytest.mark.parametrize(
    ("uris", "message"),
    [
        (["radio://0/80/2M/E7E7E7E701", "radio://0/90/2M/E7E7E7E702", "usb://0"], "2 drones need 2 dongles.* name 1"),
        (["radio://0/80/2M/E7E7E7E701", "radio://1/80/2M/E7E7E7E702"], "2 drones are on channel 80"),
        (["radio://0/0/2M/E7E7E7E701", "radio://1/00/2M/E7E7E7E702"], "2 drones are on channel 0"),
    ],
)
def test_what_the_dongles_cannot_carry_is_refused_before_any_is_opened(uris, message):
    with pytest.raises(cfsafe.RefusedError, match=message):
        require_dongles(cfsafe.load_scenario("swap"), uris)
    require_dongles(cfsafe.load_scenario("swap"), ["radio://0/80/2M", "radio://1/90/2M", "usb://0", "usb://1"])


def test_a_link_that_cannot_keep_up_beside_the_others_fails():
    assert [check_load([0.02] * answered, 100, 4).passed for answered in (0, 25, 55)] == [False, False, True]
    assert not check_load([0.15] * 100, 100, 4).passed
    assert "4 dongles" in check_load([], 100, 4).remedy


@LONG
@LOCKSTEP
@pytest.mark.parametrize("source", ["lighthouse", "mocap"])
def test_four_swap_through_cflib(tmp_path, source):
    with twins(tmp_path, ring(4, 1.2), position={"source": source}) as (room, overrides):
        done = run_cfsafe("fly", room, "--yes", "--json", "--out", tmp_path / "out", *sets(overrides))
    result = json.loads(done.stdout)
    assert done.returncode == 0, done.stderr
    assert all(drone["completed"] for drone in result["drones"].values()), done.stderr
    assert "d radio" in done.stderr
    assert "with all 4 links busy" in done.stderr
    assert least_ratio(read_truths(tmp_path)) > 1
    assert cfsafe.replay(tmp_path / "out").differing_ticks == 0


@LOCKSTEP
def test_check_tells_of_each_drone_and_finds_two_uris_swapped(tmp_path):
    with twins(tmp_path, [[(0, 0, 1)], [(0.45, 0, 1)]]) as (room, overrides):
        uris = [part for text in reversed(overrides) if ".uri=" in text for part in ("--uri", text.partition("=")[2])]
        done = run_cfsafe("check", room, "--json", *uris)
    failed = [check["name"] for check in json.loads(done.stdout)["drones"]["b"]["checks"] if not check["passed"]]
    assert (done.returncode, failed) == (4, ["place"])


@LONG
@LOCKSTEP
def test_python_flies_each_with_its_own_function(tmp_path):
    def towards(y):
        return lambda t, position, velocity: cfsafe.Setpoint((position[0], y, 0.5))

    with twins(tmp_path, [[(-1, 0, 0.5)], [(1, 0, 0.5)]], nominal={"duration": 3}) as (room, overrides):
        nominal = {"a": towards(0.5), "b": towards(-0.5)}
        flight = cfsafe.fly(room, nominal=nominal, folder=tmp_path / "out", confirm=False, overrides=overrides)
    assert flight.succeeded
    assert flight.drones["b"].completed
    assert [flight.table(name)["y"][-1] for name in "ab"] == pytest.approx([0.5, -0.5], abs=0.1)


@LONG
@LOCKSTEP
def test_a_second_ctrl_c_stops_every_drone(tmp_path):
    with twins(tmp_path, [[(-1, 0, 0.5)], [(1, 0, 0.5)]], nominal={"kind": "pilot"}) as (room, overrides):
        flags = "--yes", "--json", "--out", tmp_path / "out", *sets(overrides)
        with started("fly", room, *flags, stderr=subprocess.PIPE) as process:
            for phase in ("mission", "braking"):
                assert any(f"b phase: {phase}" in line for line in process.stderr)
                process.send_signal(2)
            result = json.loads(process.communicate()[0])
    assert [drone["end_reason"] for drone in result["drones"].values()] == ["emergency_stop"] * 2


@LONG
@LOCKSTEP
def test_a_swarm_program_that_would_collide_is_guarded(tmp_path):
    flags = "--json", "--out", "out", "--", sys.executable, ROOT / "examples" / "swarm.py"
    done = run_cfsafe_process("guard", ROOT / "examples" / "swarm.toml", *flags, cwd=tmp_path)
    result = json.loads(done.stdout)
    truths = read_truths(tmp_path / "out")
    assert (done.returncode, result["program_exit"], list(result["drones"])) == (0, 0, ["left", "right"]), done.stderr
    assert least_ratio(truths) > 1
    assert cfsafe.replay(tmp_path / "out").differing_ticks == 0
    for truth, (_, goal) in zip(truths, HEAD_ON, strict=True):
        assert truth[-1, 1:3] == pytest.approx(goal[:2], abs=0.2)


@LONG
@LOCKSTEP
def test_with_real_the_guard_flies_the_scenarios_uris_and_a_stranger_is_refused(tmp_path):
    program = "import cflib.crtp as crtp; crtp.init_drivers(); crtp.get_link_driver('udp://127.0.0.1:9')"
    with twins(tmp_path, HEAD_ON) as (room, overrides):
        flags = "--real", "--yes", "--out", "out", *sets(overrides), "--", sys.executable, "-c", program
        done = subprocess.run(
            [sys.executable, "-m", "cfsafe", "guard", room, *flags], cwd=tmp_path, capture_output=True
        )
    assert done.returncode == 4
    assert b"has no drone whose `uri` is udp://127.0.0.1:9" in done.stderr
    assert all(truth[:, 3].max() > 0.1 for truth in read_truths(tmp_path))  # each has made its first hop
    assert not read_truths(tmp_path / "out")
