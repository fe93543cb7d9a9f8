"""What reaches the drone from mocap, and the process that reads it."""

import math
import time
from types import SimpleNamespace

import pytest

from firmware_bridge.position.mocap import MocapSource
from firmware_bridge.position.mocap_process import MocapProcess
from flight.settings.position import PositionSettings
from tests.support import running_twin

LEVEL, TURNED, UPSIDE_DOWN = (0, 0, 0, 1), (0, 0, 1, 0), (1, 0, 0, 0)


def forwarded(*poses):
    """The x of each pose that is passed on, from frames at 100 Hz. A bare number is the x of a level pose."""
    frames, sent = [], []
    session = SimpleNamespace(send_pose=lambda position, _: sent.append(position[0]))
    source = MocapSource(lambda: frames, PositionSettings(), session, SimpleNamespace(was_reset=False))
    source.start_forwarding()
    for index, pose in enumerate(poses):
        x, attitude = pose if isinstance(pose, tuple) else (pose, LEVEL)
        frames[:] = [(index / 100, {"cf": (x, 0, 0, *attitude)})]
        source.latest()
    return sent


def test_each_fresh_pose_is_forwarded_once_and_no_outlier():
    assert forwarded(0.0, 0.0, 0.01, 1.0, 0.02, math.nan, 0.4, 0.41, 0.42) == [0.0, 0.01, 0.02, 0.42]


def test_a_leap_that_the_ground_refuses_is_never_forwarded():
    assert forwarded(0.0, *(0.55 + step / 1e4 for step in range(100)), 0.01) == [0.0, 0.01]


def test_a_flipped_attitude_is_not_forwarded():
    assert forwarded(0.0, (0.01, TURNED), (0.02, UPSIDE_DOWN), 0.03) == [0.0, 0.03]


@pytest.mark.realtime
def test_the_process_ignores_the_users_modules_and_ends_with_its_parent(tmp_path, monkeypatch):
    (tmp_path / "flight.py").write_text("raise SystemExit")
    with running_twin("--set", "position.source=mocap") as twin:
        monkeypatch.chdir(tmp_path)
        mocap = MocapProcess(PositionSettings(source="mocap", port=twin["natnet_port"]))
        try:
            while not (frames := mocap.frames()):
                assert mocap._process.poll() is None
                time.sleep(0.05)
            assert frames[0][1]["cf"][0] == pytest.approx(-1.5, abs=0.01)
            mocap._process.stdin.close()  # all that it sees of a parent that was killed
            assert mocap._process.wait(30) == 0
        finally:
            mocap.close()
