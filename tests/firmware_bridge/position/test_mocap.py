"""What reaches the drone from mocap."""

import math
from types import SimpleNamespace

from firmware_bridge.position.mocap import MocapSource
from flight.settings.position import PositionSettings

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
