"""The process that reads mocap: its frames, its death, and its place on Windows."""

import contextlib
import os
import signal
import socket
import subprocess
import time

import pytest

from cfsafe.firmware_bridge.position.mocap_process import MocapProcess
from cfsafe.flight import timing
from cfsafe.flight.processes.children import cause_of_death, detached_options
from cfsafe.flight.settings.position import PositionSettings
from tests.support import running_twin

pytestmark = pytest.mark.usefixtures("lockstep")


def eventually(read):
    deadline = timing.now() + 5
    while not (value := read()):
        assert timing.now() < deadline
        time.sleep(0.02)
    return value


@contextlib.contextmanager
def unanswered():
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        with contextlib.closing(MocapProcess(PositionSettings(port=silent.getsockname()[1]))) as mocap:
            yield mocap


def test_it_ignores_the_users_modules_and_ends_with_its_parent(tmp_path, monkeypatch):
    (tmp_path / "json.py").write_text("raise SystemExit")
    with running_twin("--set", "position.source=mocap", "--natnet", "4.2") as twin:
        monkeypatch.chdir(tmp_path)
        with contextlib.closing(MocapProcess(PositionSettings(port=twin["natnet_port"]))) as mocap:
            began = timing.now()
            frame = eventually(mocap.frames)[0]
            assert frame.bodies["cf"][0] == pytest.approx(-1.5, abs=0.01)
            assert began - 0.02 < frame.stamp <= timing.now()
            assert os.getsid(mocap._process.pid) != os.getsid(0)  # out of reach of the terminal's Ctrl-C
            mocap._process.stdin.close()  # all that it sees of a parent that was killed
            assert mocap._process.wait(30) == 0


def test_a_silent_server_and_a_crash_are_told_apart():
    with unanswered() as mocap:
        assert "nothing answers" in eventually(lambda: mocap.status)
        assert not mocap.failure
        mocap._process.send_signal(signal.SIGSEGV)
        assert eventually(lambda: mocap.failure) == "the mocap process died of signal 11 (Segmentation fault)"


def test_other_systems_go_through_motioncapture():
    """Its `mock` system stands in for Vicon, Qualisys and VRPN, and opens no socket."""
    with contextlib.closing(MocapProcess(PositionSettings(system="mock"))) as mocap:
        assert eventually(mocap.frames)[0].bodies == {}
    with contextlib.closing(MocapProcess(PositionSettings(system="unheard-of"))) as mocap:
        assert "exit code 1: Unknown motion capture type" in eventually(lambda: mocap.failure)


def test_on_windows_it_leaves_the_console(monkeypatch):
    options = {}
    popen = subprocess.Popen

    def windows_popen(*arguments, creationflags=0, **others):
        options.update(others, creationflags=creationflags)
        return popen(*arguments, **others)

    with monkeypatch.context() as windows:
        windows.setattr("sys.platform", "win32")
        group = detached_options()
    monkeypatch.setattr("cfsafe.firmware_bridge.position.mocap_process.detached_options", lambda: group)
    monkeypatch.setattr("subprocess.Popen", windows_popen)
    with unanswered():
        assert options["creationflags"] == 0x200 | 0x08000000  # CREATE_NEW_PROCESS_GROUP, CREATE_NO_WINDOW
    assert cause_of_death(0xC0000005) == "died of an access violation"
