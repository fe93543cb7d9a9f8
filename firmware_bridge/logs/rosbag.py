"""Crazyswarm2's rosbag2 recordings, in sqlite or MCAP storage."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from firmware_bridge.logs.choice import Choice, choose, make_track
from flight.analysis.verification.track import Track
from flight.errors import InputError

_PACKAGE = "motion_capture_tracking_interfaces/msg"
# Older bags do not embed these.
_DEFINITIONS = {
    f"{_PACKAGE}/NamedPose": "string name\ngeometry_msgs/Pose pose",
    f"{_PACKAGE}/NamedPoseArray": "std_msgs/Header header\nNamedPose[] poses",
}
_KINDS = {f"{_PACKAGE}/NamedPoseArray", "geometry_msgs/msg/PoseStamped", "tf2_msgs/msg/TFMessage"}
_NOT_MEASURED = re.compile("cmd|goal|target|setpoint|static|payload")


def _bodies(message: Any) -> Iterator[tuple[str, Any]]:
    if hasattr(message, "poses"):
        return ((entry.name, entry.pose.position) for entry in message.poses)
    if hasattr(message, "transforms"):
        return ((entry.child_frame_id, entry.transform.translation) for entry in message.transforms)
    return iter([("", message.pose.position)])


def read_bag(path: Path, choice: Choice) -> Track:
    """Time is when the recorder received each message, as Crazyswarm2 can leave header stamps at zero."""
    try:
        from rosbags.rosbag2 import Reader
        from rosbags.typesys import Stores, get_types_from_msg, get_typestore
    except ImportError:
        raise InputError(f"{path}: reading a rosbag needs the extra `ros`: pip install rosbags") from None
    store = get_typestore(Stores.LATEST)
    for name, definition in _DEFINITIONS.items():
        store.register(get_types_from_msg(definition, name))
    rows: dict[tuple[str, str], list[tuple[float, ...]]] = defaultdict(list)
    last_heard: dict[str, float] = {}
    damage, first = "", None
    try:
        with Reader(path) as bag:
            topics = [c for c in bag.connections if c.msgtype in _KINDS and not _NOT_MEASURED.search(c.topic)]
            for connection, stamp, data in bag.messages(topics) if topics else ():
                first = stamp if first is None else first
                last_heard[connection.topic] = t = (stamp - first) / 1e9
                for body, point in _bodies(store.deserialize_cdr(data, connection.msgtype)):
                    if not _NOT_MEASURED.search(body):
                        rows[connection.topic, body].append((t, point.x, point.y, point.z))
    except Exception as error:  # the library and sqlite raise many kinds on damaged bytes
        if not rows:
            raise InputError(f"{path}: not a readable rosbag2: {error}") from None
        damage = f"the bag is damaged: {error}"
    topic = choose(path, sorted({topic for topic, _ in rows}), choice.track, "--track")
    body = choose(path, sorted(body for own, body in rows if own == topic), choice.body, "--body")
    samples = rows[topic, body]
    if topic != "/tf" and last_heard[topic] > samples[-1][0]:  # the body vanished while the topic went on
        samples.append((last_heard[topic], math.nan, math.nan, math.nan))
    table = np.array(samples)
    return make_track(path, f"{topic} {body}".strip(), table[:, 0], table[:, 1:], "m", choice, damage)
