"""No way of starting a guarded program lets it send a packet to a radio."""

import contextlib
import fcntl
import json
import os
import re
import select
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from cfsafe.firmware_bridge.guard.launch import plan_launch
from cfsafe.firmware_bridge.guard.program import GuardedProgram
from cfsafe.flight.errors import RefusedError
from cfsafe.runtime.warden import Warden
from tests.support import LOCKSTEP, ROOT, run_cfsafe, started

PYTHON = sys.executable
BY_URI = "import cflib.crtp as crtp; crtp.init_drivers(); link = crtp.get_link_driver({uri!r})"
OWN_DRIVER = "from cflib.crtp import RadioDriver; link = RadioDriver(); link.connect('radio://0/80/2M', None, None)"
# The radio's driver sends from a thread, which the program leaves behind as soon as a packet has gone anywhere.
SEND = """
from cflib.crtp.crtpstack import CRTPPacket
link.send_packet(CRTPPacket(0x30, bytes(14)))
while link.get_name() != "guard" and not any(b"packet" in path.read_bytes() for path in Path(BUS).iterdir()):
    time.sleep(0.01)
os._exit(0)
"""
RADIO = BY_URI.format(uri="radio://0/80/2M") + SEND
CABLE = BY_URI.format(uri="usb://0") + SEND
OWN_DONGLE = "from cflib.drivers.crazyradio import Crazyradio; Crazyradio().send_packet([0xFF])"
BARE_USB = "import libusb_package as p, usb.core; usb.core.find(backend=p.get_libusb1_backend()).write(1, b'x')"


@pytest.fixture
def bus(tmp_path, monkeypatch):
    """Two dongles and a cabled drone, which the Pythons that the test starts will find."""
    folder = tmp_path / "usb"
    folder.mkdir()
    for name in ("radio-1", "radio-2", "cable-1"):
        (folder / name).touch()
    lockstep = ROOT / "tests" / "lockstep" / "sitecustomize.py"
    joining = f"import runpy\nif 'LOCKSTEP_CLOCK' in os.environ: runpy.run_path({str(lockstep)!r})\n"
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "sitecustomize.py").write_text(attaching(folder) + joining)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)
    monkeypatch.setenv("PATH", str(Path(PYTHON).parent), prepend=os.pathsep)
    monkeypatch.chdir(tmp_path)
    return folder


def attaching(bus):
    return (
        f"import os, sys, time\nfrom pathlib import Path\nBUS = {str(bus)!r}\n"
        f"sys.path.append({str(Path(__file__).parent)!r})\nimport usb_bus\nusb_bus.attach(BUS)\n"
    )


def write_program(bus, code, first_line=""):
    """Writes mine.py, which finds the bus whatever its environment is."""
    Path("mine.py").write_text(f"{first_line}\n{attaching(bus)}{code}")
    Path("mine.py").chmod(0o700)


def touched(bus):
    return [path.name for path in bus.iterdir() if path.read_bytes()]


def held(bus):
    """The devices that some process has claimed, found without claiming one."""
    locked = {int(inode) for inode in re.findall(r"FLOCK.*:(\d+) ", Path("/proc/locks").read_text())}
    return sorted(path.name for path in bus.iterdir() if path.stat().st_ino in locked)


def wait_until(condition):
    while not condition():
        time.sleep(0.02)


@contextlib.contextmanager
def guarded(command):
    """Starts a program as the guard does. Gives it, its warden, and the socket that stands for the virtual drone."""
    with socket.socket(type=socket.SOCK_DGRAM) as drone, contextlib.closing(Warden([])) as warden:
        drone.bind(("127.0.0.1", 0))
        port = drone.getsockname()[1]
        server = SimpleNamespace(uri=f"udp://127.0.0.1:{port}", port=port)
        with contextlib.closing(GuardedProgram(plan_launch(command), {"": server}, keeps_stdout=True)) as program:
            warden.watch(program.pid, str(program.folder))
            yield program, warden, drone


@pytest.mark.parametrize("code", [RADIO, CABLE, BARE_USB], ids=["radio", "cable", "pyusb"])
def test_without_the_guard_the_program_does_reach_the_device(bus, code):
    write_program(bus, code)
    subprocess.run([PYTHON, "mine.py"], check=True)
    (device,) = touched(bus)
    assert b"packet" in (bus / device).read_bytes()


@pytest.mark.parametrize(
    ("command", "first_line", "code"),
    [
        pytest.param(["./mine.py"], f"#!{PYTHON} -E", RADIO, id="pipx"),
        pytest.param(["./mine.py"], "#!/usr/bin/env -S python3 -I", RADIO, id="isolated through env"),
        pytest.param([PYTHON, "-W", "ignore", "-I", "mine.py"], "", RADIO, id="-I after an option's value"),
        pytest.param([PYTHON, "-uEWignore", "mine.py"], "", CABLE, id="-E among other letters"),
        pytest.param(["sh", "-c", "export PYTHONPATH=/mine; python mine.py"], "", RADIO, id="PYTHONPATH replaced"),
        pytest.param([PYTHON, "mine.py"], "", OWN_DRIVER + SEND, id="its own RadioDriver"),
    ],
)
def test_an_ordinary_launcher_is_captured(bus, command, first_line, code):
    write_program(bus, code, first_line)
    with guarded(command) as (program, _, drone):
        assert program.wait() == 0
        assert select.select([drone], [], [], 0)[0]
    assert not touched(bus)


@pytest.mark.parametrize(
    ("command", "code", "cause"),
    [
        pytest.param(["env", "-i", PYTHON, "mine.py"], RADIO, "must not clear the environment", id="env -i"),
        pytest.param(["env", "-i", PYTHON, "mine.py"], CABLE, "must not clear the environment", id="env -i, cable"),
        pytest.param(["sh", "-c", f"PYTHONPATH=/mine {PYTHON} mine.py"], RADIO, "mine:$PYTHONPATH", id="wrapper"),
        pytest.param([PYTHON, "mine.py"], OWN_DONGLE, "looked for a Crazyradio", id="its own Crazyradio"),
        pytest.param([PYTHON, "mine.py"], "import cflib2", "refuses cflib2", id="cflib2"),
        pytest.param([PYTHON, "mine.py"], "import cflinkcpp", "refuses cflinkcpp", id="cflinkcpp"),
        pytest.param([PYTHON, "mine.py"], BARE_USB, "", id="pyusb"),
    ],
)
def test_what_is_not_captured_finds_every_device_held_and_the_cause_is_named(bus, command, code, cause):
    write_program(bus, code)
    with guarded(command) as (program, _, _):
        assert program.wait() == 1
        assert cause in program.why_not_captured()
    assert not touched(bus)


def test_the_devices_of_real_drones_are_left_to_the_loop_until_it_has_landed(bus):
    with contextlib.closing(Warden(["radio://1/80/2M", "usb://0"])) as warden:
        assert held(bus) == ["radio-1"]
        warden.hold_the_real_radios()
        wait_until(lambda: len(held(bus)) == 3)
    assert not held(bus)
    assert not touched(bus)


def test_a_device_that_cannot_be_held_stops_everything_before_it_starts(bus):
    write_program(bus, "Path('started').touch()")
    with (bus / "radio-2").open() as theirs:
        fcntl.flock(theirs, fcntl.LOCK_EX)
        done = run_cfsafe("guard", "sphere", "--out", "out", "--", PYTHON, "mine.py")
        with pytest.raises(RefusedError, match="cannot hold"):
            Warden(["radio://0/80/2M"])
    assert done.returncode == 4
    assert "cannot hold the Crazyradio at USB bus 1, address 2" in done.stderr
    assert not Path("started").exists()
    assert not held(bus)


def test_a_dongle_that_is_plugged_in_later_is_held_or_else_ends_the_program(bus):
    with guarded(["sleep", "3600"]) as (program, warden, _):
        (bus / "radio-3").touch()
        wait_until(lambda: "radio-3" in held(bus))
        with Path("elsewhere").open("w") as theirs:
            fcntl.flock(theirs, fcntl.LOCK_EX)
            Path("elsewhere").rename(bus / "radio-4")
            assert program.wait() == -signal.SIGKILL
        wait_until(lambda: warden.failure)
    assert "address 4" in warden.failure


def test_a_process_that_has_left_its_wrapper_does_not_outlast_the_hold(bus):
    with guarded(["sh", "-c", "sleep 3600 & echo $! > pid"]) as (program, _, _):
        assert program.wait() == 0
        orphan = psutil.Process(int(Path("pid").read_text()))
    assert has_ended(orphan)


def has_ended(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.long
def test_the_program_ends_when_the_guard_is_killed(lockstep, bus):
    write_program(bus, "print(os.getpid(), flush=True)\nwhile True: time.sleep(0.1)")
    arguments = "sphere", "--set", "guard.connect_timeout=600", "--out", "out", "--"
    with started("guard", *arguments, "sh", "-c", "python mine.py; true") as guard:
        program = psutil.Process(int(guard.stdout.readline()))
        assert len(held(bus)) == 3
        guard.kill()
        wait_until(lambda: not held(bus))
        assert has_ended(program)


@pytest.mark.long
@LOCKSTEP
def test_an_escaped_program_is_a_failed_flight_that_names_the_cause(bus):
    write_program(bus, RADIO)
    done = run_cfsafe("guard", "sphere", "--json", "--out", "out", "--", "env", "-i", PYTHON, "mine.py")
    result = json.loads(done.stdout)
    assert (done.returncode, result["end_reason"]) == (4, "program_failed")
    assert "must not clear the environment" in result["detail"]
    assert not touched(bus)
