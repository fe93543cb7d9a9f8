"""From mocap frames to the drone's pose, to the sightings of followed bodies, and on to the drone."""

import math
from types import SimpleNamespace

import pytest

from cfsafe.firmware_bridge.position.frames import MocapFrame
from cfsafe.firmware_bridge.position.mocap import BodySource
from cfsafe.firmware_bridge.position.stream import MocapStream
from cfsafe.flight.errors import RefusedError
from cfsafe.flight.records import Sighting

LEVEL = (0, 0, 0, 1)


class ListFeed(list):
    """A Feed of the frames that are appended to it."""

    failure = ""
    status = ""

    def frames(self):
        frames = self.copy()
        self.clear()
        return frames


def body_source(up_axis="z"):
    feed = ListFeed()
    sent = []
    session = SimpleNamespace(send_pose=lambda *pose: sent.append(pose))
    return feed, BodySource(MocapStream(feed, up_axis, ()), session, "cf"), sent


def test_only_a_fresh_and_finite_pose_is_taken_and_it_is_forwarded_once():
    feed, source, sent = body_source()
    poses = [(0.1, 0, 0, *LEVEL), (0.1, 0, 0, *LEVEL), (math.nan, 0, 0, *LEVEL), (0.2, 0, 0, 0, 0, 0, 0), None]
    for stamp, pose in enumerate([*poses, (0.3, 0, 0, *LEVEL)]):
        feed.append(MocapFrame(stamp, {"cf": pose} if pose else {}))
        pose = source.latest()
        source.forward(pose, pose.position)
    assert sent == [((0.1, 0, 0), LEVEL), ((0.3, 0, 0), LEVEL)]
    assert source.latest().stamp == 5
    assert source.frame_counts == {"fresh": 2, "frozen": 1, "nan": 2, "absent": 1}


def test_a_y_up_pose_is_turned_z_up():
    feed, source, _ = body_source("y")
    feed.append(MocapFrame(0.0, {"cf": (1, 2, 3, 0.1, 0.7, 0.1, 0.7)}))
    assert (source.latest().position, source.latest().attitude) == ((1, -3, 2), (0.1, -0.1, 0.7, 0.7))


def test_a_held_broken_or_absent_body_is_no_new_sighting():
    feed = ListFeed()
    stream = MocapStream(feed, "y", ["wand", "never"])
    feed.append(MocapFrame(1.0, {"wand": (1, 2, 3, *LEVEL), "table": (0, 0, 0, *LEVEL)}))
    first = stream.bodies()
    feed += (
        MocapFrame(2.0, {"wand": (1, 2, 3, *LEVEL)}),
        MocapFrame(3.0, {"wand": (math.nan, 2, 3, *LEVEL)}),
        MocapFrame(4.0, {}),
    )
    assert stream.bodies() == {"wand": Sighting(1.0, (1, -3, 2))}
    feed.append(MocapFrame(5.0, {"wand": (1.1, 2, 3, *LEVEL)}))
    assert stream.bodies()["wand"].stamp == 5.0
    assert first["wand"].stamp == 1.0


def test_the_end_of_mocap_is_raised_once():
    feed = ListFeed()
    stream = MocapStream(feed, "z", ())
    feed.failure = "the mocap process died"
    with pytest.raises(RefusedError, match="died"):
        stream.bodies()
    assert stream.bodies() == {}
