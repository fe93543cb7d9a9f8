"""ROS 1 bags, and rosbag2 in sqlite or MCAP storage, as Crazyswarm and Crazyswarm2 record them."""

import importlib.util
import re
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from firmware_bridge.logs.candidate import Candidate, Samples, origin_of
from firmware_bridge.logs.choice import Choice
from flight.analysis.verification.track import Origin
from flight.errors import InputError
from flight.log.reader import read_head

_ROS1 = "#ROSBAG V"
MARK = re.compile(f"{_ROS1}|\x89MCAP0\r\n|SQLite format 3\0")
MAX_SAMPLES = 20_000_000  # of all bodies and topics together

_PACKAGE = "motion_capture_tracking_interfaces/msg"
# Older bags do not embed these.
_DEFINITIONS = {
    f"{_PACKAGE}/NamedPose": "string name\ngeometry_msgs/Pose pose",
    f"{_PACKAGE}/NamedPoseArray": "std_msgs/Header header\nNamedPose[] poses",
}
_NOT_MEASURED = re.compile("cmd|goal|target|setpoint|static|payload|desired|reference|initialpose|clicked_point")
# These tell nothing of when the drone's own nodes were running.
_HOUSEKEEPING = re.compile("rosout|parameter_events|static|robot_description|diagnostics|^/events/|^/clock")
_NOT_A_NAME = re.compile(
    r"(local_|external_|vision_)?(pose|position|point)\w*|ground_truth|mavros"
    r"|(odom|vicon|vrpn|mocap|optitrack|natnet|qualisys|lighthouse|kalman|ekf|estimat|filter|state)\w*"
)

Bodies = Iterator[tuple[str, Any]]  # the name, if the message gives one, and the position


def _transforms(message: Any) -> Bodies:
    return ((entry.child_frame_id.lstrip("/"), entry.transform.translation) for entry in message.transforms)


# By the message's type: its rank among several topics, and its positions.
_KINDS: dict[str, tuple[int, Callable[[Any], Bodies]]] = {
    "NamedPoseArray": (0, lambda message: ((entry.name, entry.pose.position) for entry in message.poses)),
    "PoseStamped": (0, lambda message: iter([("", message.pose.position)])),
    "TFMessage": (0, _transforms),
    "tfMessage": (0, _transforms),
    "Odometry": (1, lambda message: iter([("", message.pose.pose.position)])),
    "PoseWithCovarianceStamped": (1, lambda message: iter([("", message.pose.pose.position)])),
    "TransformStamped": (1, lambda message: iter([("", message.transform.translation)])),
    "PointStamped": (2, lambda message: iter([("", message.point)])),
    "Pose": (2, lambda message: iter([("", message.position)])),
}


def candidates(path: Path, choice: Choice) -> list[Candidate]:
    if importlib.util.find_spec("rosbags") is None:
        raise InputError(f"{path}: reading a rosbag needs the extra `ros`: pip install rosbags")
    bag = _Bag(path)
    return [
        Candidate(
            topic,
            body or _drone_in(topic),
            f"{topic} {body}".strip(),
            partial(bag.samples, rows),
            Origin.MOCAP if kind == "NamedPoseArray" else origin_of(topic, bag.topics),
            _KINDS[kind][0],
        )
        for (topic, body, kind), rows in sorted(bag.rows.items())
    ]


def _drone_in(topic: str) -> str:
    """`/cf1/pose` and `/vicon/cf1/cf1` are both of cf1."""
    names = [part for part in topic.split("/") if part and not _NOT_A_NAME.fullmatch(part)]
    return next((name for name in names if name[-1].isdigit()), names[0] if names else "")


class _Bag:
    """Time is when the recorder received each message, as Crazyswarm2 can leave header stamps at zero."""

    def __init__(self, path: Path) -> None:
        self.rows: dict[tuple[str, str, str], array[float]] = defaultdict(lambda: array("d"))
        self.topics: list[str] = []
        self._damage, self._end = "", 0.0
        try:
            self._read(path)
        except InputError:
            raise
        except Exception as error:  # the library and sqlite raise many kinds on damaged bytes
            if not self.rows:
                raise InputError(f"{path}: not a readable ROS bag: {error}") from None
            self._damage = f"the bag is damaged: {error}"

    def samples(self, rows: "array[float]") -> Samples:
        table = np.frombuffer(rows).reshape(-1, 4)
        return Samples(table[:, 0], table[:, 1:], "m", self._damage, recorded=(0.0, self._end))

    def _read(self, path: Path) -> None:
        from rosbags import rosbag1, rosbag2

        is_ros1 = path.is_file() and read_head(path).startswith(_ROS1.encode())
        with rosbag1.Reader(path) if is_ros1 else rosbag2.Reader(path) as bag:
            live = [link for link in bag.connections if not _HOUSEKEEPING.search(link.topic)]
            kinds = {link.id: link.msgtype.rpartition("/")[2] for link in live if not _NOT_MEASURED.search(link.topic)}
            kinds = {key: kind for key, kind in kinds.items() if kind in _KINDS}
            decode = _decoder([link for link in live if link.id in kinds], is_ros1)
            self.topics = [link.topic for link in live]
            first, messages, samples = None, 0, 0
            for link, stamp, data in bag.messages(live) if kinds else ():
                first, messages = stamp if first is None else first, messages + 1
                t = (stamp - first) / 1e9
                self._end = max(self._end, t)
                if (kind := kinds.get(link.id)) is None:
                    continue
                for body, point in _KINDS[kind][1](decode(data, link.msgtype)):
                    if not _NOT_MEASURED.search(body):
                        self.rows[link.topic, body, kind].extend((t, point.x, point.y, point.z))
                        samples += 1
                if samples > MAX_SAMPLES:
                    raise InputError(f"{path}: holds more than the limit of {MAX_SAMPLES:,} positions")
            if messages < (announced := sum(link.msgcount for link in live)):
                self._damage = f"the bag is cut: it holds {messages} of the {announced} messages that it announces"


def _decoder(links: list[Any], is_ros1: bool) -> Callable[[bytes, str], Any]:
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.EMPTY if is_ros1 else Stores.LATEST)
    definitions = {link.msgtype: link.msgdef.data for link in links} if is_ros1 else _DEFINITIONS
    for name, definition in definitions.items():
        store.register(get_types_from_msg(definition, name))
    return store.deserialize_ros1 if is_ros1 else store.deserialize_cdr
