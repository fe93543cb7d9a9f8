"""ROS 1 bags, and rosbag2 in sqlite or MCAP storage, as Crazyswarm and Crazyswarm2 record them."""

import importlib.util
import re
from array import array
from collections import defaultdict
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from cfsafe.firmware_bridge.importers.candidate import Candidate, Samples, origin_of
from cfsafe.firmware_bridge.importers.choice import Choice
from cfsafe.firmware_bridge.importers.ros_messages import MessageKind, Messages
from cfsafe.flight.analysis.verification.track import Origin
from cfsafe.flight.errors import InputError
from cfsafe.flight.log.reader import read_head
from cfsafe.flight.tables.columns import is_setpoint_name

_ROS1 = "#ROSBAG V"
MARK = re.compile(f"{_ROS1}|\x89MCAP0\r\n|SQLite format 3\0")
MAX_SAMPLES = 20_000_000  # of all bodies and topics together

_NOT_MEASURED = re.compile("static|payload|initialpose|clicked_point")
# These tell nothing of when the drone's own nodes were running.
_HOUSEKEEPING = re.compile("rosout|parameter_events|static|robot_description|diagnostics|^/events/|^/clock")
_NOT_A_NAME = re.compile(
    r"(local_|external_|vision_)?(pose|position|point)\w*|ground_truth|mavros|tf"
    r"|(odom|vicon|vrpn|mocap|optitrack|natnet|qualisys|lighthouse|kalman|ekf|estimat|filter|state)\w*"
)
_UNNAMED_RANK = 4  # added for a topic whose name does not say that it is a measurement


def candidates(path: Path, choice: Choice) -> list[Candidate]:
    if importlib.util.find_spec("rosbags") is None:
        raise InputError(f"{path}: reading a rosbag needs the extra `ros`: pip install rosbags")
    bag = _Bag(path)
    found = []
    for (topic, body), rows in sorted(bag.rows.items()):
        link = bag.links[topic]
        origin = Origin.MOCAP if link.msgtype.endswith("/NamedPoseArray") else origin_of(topic, bag.topics)
        # A setpoint can have any name and the likeliest type, so the type alone never passes over mocap's topic.
        rank = 0 if origin is Origin.MOCAP and bag.kinds[link.id].rank < 3 else bag.kinds[link.id].rank
        rank += _UNNAMED_RANK * (origin is not Origin.MOCAP and not _NOT_A_NAME.fullmatch(topic.rpartition("/")[2]))
        source = f"{topic} {body}".strip()
        found.append(Candidate(topic, body or _drone_in(topic), source, partial(bag.samples, rows), origin, rank))
    return found


@lru_cache(maxsize=1000)
def _is_measured(name: str) -> bool:
    return not (_NOT_MEASURED.search(name) or is_setpoint_name(name))


def _drone_in(topic: str) -> str:
    """`/cf1/pose` and `/vicon/cf1/cf1` are both of cf1."""
    names = [part for part in topic.split("/") if part and not _NOT_A_NAME.fullmatch(part)]
    return next((name for name in names if name[-1].isdigit()), names[0] if names else "")


class _Bag:
    """Time is when the recorder received each message, as Crazyswarm2 can leave header stamps at zero."""

    def __init__(self, path: Path) -> None:
        self.rows: dict[tuple[str, str], array[float]] = defaultdict(lambda: array("d"))
        self.topics: list[str] = []
        self.kinds: dict[int, MessageKind] = {}  # by connection
        self.links: dict[str, Any] = {}  # by topic, of those that hold a position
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
            types, kinds = Messages(is_ros1), self.kinds
            for link in live:
                if _is_measured(link.topic) and (kind := types.kind_of(link)):
                    kinds[link.id], self.links[link.topic] = kind, link
            self.topics = [link.topic for link in live]
            first, messages, samples = None, 0, 0
            for link, stamp, data in bag.messages(live) if kinds else ():
                first, messages = stamp if first is None else first, messages + 1
                t = (stamp - first) / 1e9
                self._end = max(self._end, t)
                if (kind := kinds.get(link.id)) is None:
                    continue
                for body, point in kind.bodies(types.decode(data, link.msgtype)):
                    if _is_measured(body):
                        self.rows[link.topic, body].extend((t, *point))
                        samples += 1
                if samples > MAX_SAMPLES:
                    raise InputError(f"{path}: holds more than the limit of {MAX_SAMPLES:,} positions")
            if messages < (announced := sum(link.msgcount for link in live)):
                self._damage = f"the bag is cut: it holds {messages} of the {announced} messages that it announces"
