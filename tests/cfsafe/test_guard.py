"""`cfsafe guard`, with programs that use unmodified cflib."""

import json
import os
import signal
import socket
import subprocess
import sys
import textwrap

import numpy as np
import pytest

import cfsafe
from cfsafe.flight.log import read_flight_log
from tests.cfsafe.flights import judged_twin
from tests.firmware_bridge.guard import legs
from tests.support import LOCKSTEP, ROOT, run_cfsafe, run_cfsafe_process, sets, started

LONG = pytest.mark.long
ROOM = """
[mission]
start = [-1.4, 0, 0]
speed = 1.2
[arena]
min = [-2.5, -2.5, 0]
max = [2.5, 2.5, 2.5]
[[sphere]]
center = [0, 0, 1]
radius = 0.35
margin = 0.15
"""
CONNECT = """
import json, os, signal, sys, time
import cflib.crtp
from cflib.crazyflie.log import LogConfig
from cflib.crazyflie.syncCrazyflie import SyncCrazyflie
from cflib.positioning.motion_commander import MotionCommander
from cflib.positioning.position_hl_commander import PositionHlCommander
cflib.crtp.init_drivers()
assert cflib.crtp.CLASSES[0]().get_name() == "guard"  # or it would look for a dongle
with SyncCrazyflie("radio://0/80/2M/E7E7E7E701") as scf:
    cf = scf.cf
    scf.wait_for_params()
"""


def guard(folder, code, *overrides, connects=True, flags=()):
    """Returns the exit code, the JSON, and what was printed."""
    (folder / "room.toml").write_text(ROOM)
    (folder / "mine.py").write_text(CONNECT + textwrap.indent(textwrap.dedent(code), "    ") if connects else code)
    arguments = ["room.toml", "--json", "--out", "out", *flags, *sets(overrides)]
    done = run_cfsafe_process("guard", *arguments, "--", sys.executable, "mine.py", cwd=folder)
    return done.returncode, json.loads(done.stdout), done.stderr


def truth_of(folder):
    return np.loadtxt(folder / "out" / "truth.csv", delimiter=",", skiprows=1)


@LOCKSTEP
@LONG
def test_motion_commander_goes_round_the_sphere_while_it_logs(tmp_path):
    program = """
    block, rows = LogConfig("mine", 10), []
    for name in ("stateEstimate.x", "stabilizer.thrust"):
        block.add_variable(name, "float")
    cf.log.add_config(block)
    block.data_received_cb.add_callback(lambda stamp, values, _: rows.append(list(values.values())))
    block.start()
    cf.param.set_value("motorPowerSet.enable", 1)
    with MotionCommander(scf, default_height=0.0001) as mc:
        mc.up(1.0, 0.7)
        mc.forward(2.6, 0.5)
        mc.down(0.95, 0.7)
    json.dump([rows, cf.param.get_value("lighthouse.method")], open("logged.json", "w"))
    print("on the program's standard output")
    """
    code, result, stderr = guard(tmp_path, program)
    assert (code, result["program_exit"], result["verdict"]) == (0, 0, "safe")
    assert "standard output" in stderr
    assert truth_of(tmp_path)[-1, 1:3] == pytest.approx((1.2, 0), abs=0.2)
    assert stderr.count("refused to set motorPowerSet.enable") == 1
    assert len(result["ignored"]) == 3
    rows, method = json.loads((tmp_path / "logged.json").read_text())
    assert method == "1"
    assert len(rows) > 700
    assert max(x for x, _ in rows) > 1
    assert max(n for _, n in rows) > 35000
    page = (tmp_path / "out" / "report.html").read_text()
    assert "the program asked for" in page
    assert "refused to set motorPowerSet.enable" in page
    assert cfsafe.replay(tmp_path / "out").max_command_difference == 0.0


@LONG
@LOCKSTEP
def test_position_commander_flies_a_drone_at_a_uri_on_mocap(tmp_path):
    program = """
    with PositionHlCommander(scf, x=-1.4, default_height=1.0, default_velocity=0.6, controller=2) as pc:
        pc.go_to(1.2, 0)
    """
    room = ["mission.start=[-1.4,0,0]", "position.source=mocap", "vehicle=cf21brushless"]
    with judged_twin(tmp_path, room) as twin:
        flags = "--uri", twin["uri"], "--yes"
        code, result, _ = guard(tmp_path, program, *room, f"position.port={twin['natnet_port']}", flags=flags)
    assert code == 0
    assert "stabilizer.controller" in result["ignored"][0]
    assert not (tmp_path / "out/truth.csv").exists()
    assert np.loadtxt(tmp_path / "truth.csv", delimiter=",", skiprows=1)[-1, 1:3] == pytest.approx((1.2, 0), abs=0.2)


@LONG
@pytest.mark.campaign
@LOCKSTEP
@pytest.mark.parametrize("part", range(2))
@pytest.mark.parametrize("is_free", [True, False])
def test_each_kind_of_command_through_cflibs_link(tmp_path, is_free, part):
    program = f"""
    import numpy as np
    sys.path.append({str(ROOT)!r})
    from cflib.crazyflie.mem import MemoryElement
    from tests.firmware_bridge.guard import legs

    block, state = LogConfig("state", 10), np.zeros((2, 3))
    for name in ("x", "y", "z", "vx", "vy", "vz"):
        block.add_variable("stateEstimate." + name, "float")
    cf.log.add_config(block)
    block.data_received_cb.add_callback(lambda stamp, values, _: state.put(range(6), list(values.values())))
    block.start()

    def upload(pieces):
        memory = cf.mem.get_mems(MemoryElement.TYPE_TRAJ)[0]
        memory.trajectory = pieces
        assert memory.write_data_sync()

    steps = legs.fly(legs.Pilot(cf, time.perf_counter, lambda: state, upload), legs.LEGS[{part}::2])
    try:
        while True:
            time.sleep(next(steps))
    except StopIteration as end:
        json.dump(end.value, open("plans.json", "w"))
    """
    code, _, _ = guard(tmp_path, program, *["sphere=[]"] * is_free)
    truth = truth_of(tmp_path)
    first = next(read_flight_log(tmp_path / "out" / "flight.mcap").ticks()).inputs
    plans = json.loads((tmp_path / "plans.json").read_text())
    errors = {name: legs.errors(plan, truth[:, 0] + first.clock, truth[:, 1:4]) for name, plan in plans.items()}
    print({name: f"{100 * rms:.1f} cm RMS, {100 * last:.1f} at the end" for name, (rms, last) in errors.items()})
    assert code == 0, errors
    assert all(last < 0.2 and (rms < 0.1) == is_free for rms, last in errors.values()), errors


TAKE_OFF = """
cf.high_level_commander.takeoff(0.6, 1.0)
time.sleep(1.5)
"""
FLOOD = """
import socket, struct
raw, end = socket.socket(socket.AF_INET, socket.SOCK_DGRAM), time.time() + 3
raw.connect(("127.0.0.1", int(os.environ["CFSAFE_GUARD_PORT"])))
while time.time() < end:  # 20,000 packets a second
    for x in 10 * (float("nan"), 0.0):
        raw.send(struct.pack("<BB4f", 0x7C, 7, x, 0, 1, 0))
    time.sleep(0.001)
time.sleep(0.3)
cf.commander.send_position_setpoint(-0.8, 0, 0.3, 0)
"""


@LOCKSTEP
@pytest.mark.parametrize(
    ("fate", "code", "program_exit", "expected"),
    [
        pytest.param("os.kill(os.getpid(), signal.SIGKILL)", 4, -9, "died of signal 9", id="killed"),
        pytest.param("os.kill(os.getpid(), signal.SIGSTOP)", 4, -9, "sent nothing", id="hung"),
        pytest.param(FLOOD, 0, 0, "dropped a flood", id="flooding"),
    ],
)
@LONG
def test_whatever_becomes_of_the_program_the_drone_lands(tmp_path, fate, code, program_exit, expected):
    exit_code, result, printed = guard(tmp_path, TAKE_OFF + fate)
    assert (exit_code, result["program_exit"], result["verdict"]) == (code, program_exit, "safe")
    assert expected in printed
    assert result["touchdown_speed"] < 0.5 < truth_of(tmp_path)[:, 3].max()


@LOCKSTEP
@pytest.mark.parametrize(
    ("program", "expected"),
    [
        ("pass", "never connected to the guard"),
        (
            "import sys; sys.tracebacklimit = 0; import cflib2",
            "never connected to the guard. cfsafe guard refuses cflib2",
        ),
        ("import signal; signal.signal(2, signal.SIG_DFL); signal.pause()", "within guard.connect_timeout"),
    ],
)
@LONG
def test_a_program_that_never_connects_is_said_to(tmp_path, program, expected):
    code, result, _ = guard(tmp_path, program, "guard.connect_timeout=2", connects=False)
    assert code == 4
    assert expected in result["detail"]


@LONG
@LOCKSTEP
def test_without_a_program_any_client_can_connect(tmp_path):
    arguments = ["sphere", "--port", 0, "--json", "--out", tmp_path]
    with started("guard", *arguments, stderr=subprocess.PIPE) as process:
        uri = next(
            word for line in process.stderr if "Connect a client" in line for word in line.split() if "//" in word
        )
        client = CONNECT.replace("radio://0/80/2M/E7E7E7E701", uri).replace("assert ", "# ")
        subprocess.run([sys.executable, "-c", client + textwrap.indent(TAKE_OFF, "    ")], check=True)
        process.send_signal(signal.SIGINT)
        result = json.loads(process.communicate()[0])
    assert (process.returncode, result["program_exit"]) == (0, None)
    assert result["mission_time"] > 0.5


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        (["mine.py"], "write `-- python mine.py`"),
        ([sys.executable, "missing.py"], "does not exist"),
        ([sys.executable, "-W", "ignore", "-uS", "mine.py"], "would fly unguarded"),
    ],
)
def test_a_program_that_cannot_be_guarded_is_refused_before_anything_flies(tmp_path, command, expected):
    done = run_cfsafe("guard", "sphere", "--", *command, cwd=tmp_path)
    assert done.returncode == 2
    assert expected in done.stderr
    assert not list(tmp_path.iterdir())


def test_every_uri_is_captured_but_not_a_second_drone_and_other_site_code_still_runs(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("print('theirs')")
    code = """
import cflib.crtp as crtp
assert crtp.CLASSES[0]().get_name() == "guard"
for uri in (crtp.scan_interfaces()[0][0], "radio://1/80/2m", "radio://0/80/2M/E7E7E7E702"):
    print(crtp.get_link_driver(uri).get_name())
"""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as ours:
        ours.bind(("127.0.0.1", 0))
        paths = f"{ROOT / 'firmware_bridge/guard/capture'}{os.pathsep}{tmp_path}"
        environment = {"PYTHONPATH": paths, "CFSAFE_GUARD_PORT": str(ours.getsockname()[1]), "CFLIB_URI": "udp://"}
        done = subprocess.run(
            [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
        )
    assert done.stdout.split() == ["theirs", "guard", "guard"]
    assert "flies one drone" in done.stderr


@LOCKSTEP
def test_the_bare_twin_names_what_it_ignores():
    with started("twin", "--port", 0, "--json", stderr=subprocess.PIPE) as process:
        port = int(json.loads(process.stdout.readline())["uri"].rpartition(":")[2])
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as client:
            for _ in range(20):  # the twin's radio loses some
                client.sendto(b"\xde\x0a" + bytes(16), ("127.0.0.1", port))
        assert process.stderr.readline() == "The twin ignores packets of the app channel.\n"
