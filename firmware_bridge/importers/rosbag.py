"""ROS 1 bags, and rosbag2 in sqlite or MCAP storage, as Crazyswarm and Crazyswarm2 record them."""

import importlib.util
import re
from array import array
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from cfsafe.firmware_bridge.importers.candidate import Samples, TrackCandidate, origin_of
from cfsafe.firmware_bridge.importers.choice import Choice
from cfsafe.firmware_bridge.importers.ros_messages import MessageKind, MessageTypes, TypeRank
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
# A part of a topic that says what is measured, or by what, and so is not a drone's name.
_MEASUREMENT_WORD = re.compile(
    r"(local_|external_|vision_)?(pose|position|point)\w*|ground_truth|mavros|tf"
    r"|(odom|vicon|vrpn|mocap|optitrack|natnet|qualisys|lighthouse|kalman|ekf|estimat|filter|state)\w*"
)
_UNNAMED_PENALTY = len(TypeRank)  # added to the rank of a topic whose name does not say that it is a measurement


def candidates(path: Path, choice: Choice) -> list[TrackCandidate]:
    """Each body on each topic that holds measured positions."""
    if importlib.util.find_spec("rosbags") is None:
        raise InputError(f"{path}: reading a rosbag needs the extra `ros`: pip install rosbags")
    bag = _Bag(path)
    found = []
    for (topic, body), rows in sorted(bag.rows.items()):
        connection = bag.connections[topic]
        origin = Origin.MOCAP if connection.msgtype.endswith("/NamedPoseArray") else origin_of(topic, bag.topics)
        found.append(
            TrackCandidate(
                track=topic,
                body=body or _drone_in(topic),
                source=f"{topic} {body}".strip(),
                read=partial(bag.samples, rows),
                origin=origin,
                rank=_rank(topic, bag.kinds[connection.id].rank, origin),
            )
        )
    return found


def _rank(topic: str, type_rank: TypeRank, origin: Origin) -> int:
    """Ranks a topic. A setpoint can have any name and the likeliest type, so the type alone never beats mocap."""
    if origin is Origin.MOCAP:
        return type_rank if type_rank is TypeRank.UNKNOWN_TYPE else TypeRank.POSE
    is_named_as_measured = _MEASUREMENT_WORD.fullmatch(topic.rpartition("/")[2])
    return type_rank if is_named_as_measured else type_rank + _UNNAMED_PENALTY


@lru_cache(maxsize=1000)
def _is_measured(name: str) -> bool:
    return not (_NOT_MEASURED.search(name) or is_setpoint_name(name))


def _drone_in(topic: str) -> str:
    """The drone that a topic names: `/cf1/pose` and `/vicon/cf1/cf1` are both of cf1."""
    names = [part for part in topic.split("/") if part and not _MEASUREMENT_WORD.fullmatch(part)]
    return next((name for name in names if name[-1].isdigit()), names[0] if names else "")


class _Bag:
    """All the positions of a bag.

    Time is when the recorder received each message, as Crazyswarm2 can leave header stamps at zero.
    """

    def __init__(self, path: Path) -> None:
        # Rows of t, x, y, z, by topic and body.
        self.rows: dict[tuple[str, str], array[float]] = defaultdict(lambda: array("d"))
        self.topics: list[str] = []
        self.kinds: dict[int, MessageKind] = {}  # by the connection's id
        self.connections: dict[str, Any] = {}  # by topic, of those that hold a position
        self._damage = ""
        self._duration = 0.0  # s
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
        return Samples(table[:, 0], table[:, 1:], "m", self._damage, recorded=(0.0, self._duration))

    def _read(self, path: Path) -> None:
        from rosbags import rosbag1, rosbag2

        is_ros1 = path.is_file() and read_head(path).startswith(_ROS1.encode())
        with rosbag1.Reader(path) if is_ros1 else rosbag2.Reader(path) as bag:
            connections = [connection for connection in bag.connections if not _HOUSEKEEPING.search(connection.topic)]
            types = MessageTypes(is_ros1)
            for connection in connections:
                if _is_measured(connection.topic) and (kind := types.kind_of(connection)):
                    self.kinds[connection.id] = kind
                    self.connections[connection.topic] = connection
            self.topics = [connection.topic for connection in connections]
            if not self.kinds:
                return
            count = self._read_messages(path, bag.messages(connections), types)
            announced = sum(connection.msgcount for connection in connections)
            if count < announced:
                self._damage = f"the bag is cut: it holds {count} of the {announced} messages that it announces"

    def _read_messages(self, path: Path, messages: Iterable[tuple[Any, int, bytes]], types: MessageTypes) -> int:
        """Gathers the positions, and returns the number of messages. Those without a position still show the time."""
        first_stamp = None  # ns
        message_count = 0
        position_count = 0
        for connection, stamp, data in messages:
            if first_stamp is None:
                first_stamp = stamp
            message_count += 1
            t = (stamp - first_stamp) / 1e9
            self._duration = max(self._duration, t)
            kind = self.kinds.get(connection.id)
            if kind is None:
                continue
            for body, position in kind.bodies(types.decode(data, connection.msgtype)):
                if _is_measured(body):
                    self.rows[connection.topic, body].extend((t, *position))
                    position_count += 1
            if position_count > MAX_SAMPLES:
                raise InputError(f"{path}: holds more than the limit of {MAX_SAMPLES:,} positions")
        return message_count
