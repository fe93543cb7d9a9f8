"""Where a ROS message keeps its positions: by its type if that is a usual one, else by the names of its fields."""

import contextlib
import re
from collections.abc import Callable, Iterator
from enum import IntEnum
from operator import attrgetter
from typing import Any, NamedTuple

from cfsafe.flight.vectors import Vec3

_PACKAGE = "motion_capture_tracking_interfaces/msg"
# Older bags do not embed these.
_DEFINITIONS = {
    f"{_PACKAGE}/NamedPose": "string name\ngeometry_msgs/Pose pose",
    f"{_PACKAGE}/NamedPoseArray": "std_msgs/Header header\nNamedPose[] poses",
}
_POSITION_FIELD = re.compile(r"p|pos|position|translation|point|location|xyz")
_ENCLOSING_FIELD = re.compile(rf"{_POSITION_FIELD.pattern}|pose|transform|state|odom|odometry|estimate")
_DEEPEST = 4  # fields within fields

Bodies = Iterator[tuple[str, Vec3]]  # the name, if the message gives one, and the position
Getter = Callable[[Any], Any]  # takes x, y and z from a message


class TypeRank(IntEnum):
    """How likely a type of message is to hold the drone's measured position. The lowest wins among several topics."""

    POSE = 0
    ESTIMATE = 1
    POINT = 2
    UNKNOWN_TYPE = 3


class MessageKind(NamedTuple):
    """How the positions are taken from one type of message."""

    rank: TypeRank
    bodies: Callable[[Any], Bodies]


def _xyz_getter(prefix: str = "") -> Getter:
    return attrgetter(*(f"{prefix}{axis}" for axis in "xyz"))


_xyz = _xyz_getter()


def _named_poses(message: Any) -> Bodies:
    return ((entry.name, _xyz(entry.pose.position)) for entry in message.poses)


def _transforms(message: Any) -> Bodies:
    return ((entry.child_frame_id.lstrip("/"), _xyz(entry.transform.translation)) for entry in message.transforms)


def _single_body(rank: TypeRank, getter: Getter) -> MessageKind:
    """The kind of a message that holds one position, and no name."""
    return MessageKind(rank, lambda message: iter([("", tuple(getter(message)))]))


_USUAL_TYPES = {
    "NamedPoseArray": MessageKind(TypeRank.POSE, _named_poses),
    "PoseStamped": _single_body(TypeRank.POSE, _xyz_getter("pose.position.")),
    "TFMessage": MessageKind(TypeRank.POSE, _transforms),
    "tfMessage": MessageKind(TypeRank.POSE, _transforms),
    "Odometry": _single_body(TypeRank.ESTIMATE, _xyz_getter("pose.pose.position.")),
    "PoseWithCovarianceStamped": _single_body(TypeRank.ESTIMATE, _xyz_getter("pose.pose.position.")),
    "TransformStamped": _single_body(TypeRank.ESTIMATE, _xyz_getter("transform.translation.")),
    "PointStamped": _single_body(TypeRank.POINT, _xyz_getter("point.")),
    "Pose": _single_body(TypeRank.POINT, _xyz_getter("position.")),
}


class MessageTypes:
    """The message types of one bag. `rosbags` is an extra, so it is imported only where it is used."""

    def __init__(self, is_ros1: bool) -> None:
        from rosbags.typesys import Stores, get_typestore

        self._is_ros1 = is_ros1
        self._store = get_typestore(Stores.EMPTY if is_ros1 else Stores.LATEST)
        self.decode = self._store.deserialize_ros1 if is_ros1 else self._store.deserialize_cdr
        if not is_ros1:
            for name, definition in _DEFINITIONS.items():
                self._register(name, definition)

    def kind_of(self, connection: Any) -> MessageKind | None:
        """How to take positions from a connection's messages. None if they hold none."""
        name = connection.msgtype
        if usual := _USUAL_TYPES.get(name.rpartition("/")[2]):
            if self._is_ros1:
                self._register(name, connection.msgdef.data)
            return usual
        if name.startswith("visualization_msgs/"):  # drawings
            return None
        with contextlib.suppress(Exception):  # a type that cannot be understood is of no use, and does no harm
            if name not in self._store.fielddefs:
                self._register(name, connection.msgdef.data)
            # Three numbers at the top could be anything, so the type or the topic must call them a position.
            is_position = bool(re.search("point|pos|location", f"{name} {connection.topic}".lower()))
            for getter in self._position_getters(name, "", is_position):
                return _single_body(TypeRank.UNKNOWN_TYPE, getter)
        return None

    def _register(self, name: str, definition: str) -> None:
        from rosbags.typesys import get_types_from_msg

        self._store.register(get_types_from_msg(definition, name))

    def _position_getters(self, type_name: str, prefix: str, is_position: bool) -> Iterator[Getter]:
        """Yields a getter for each set of fields that is named as a position, searching nested types too.

        `prefix` leads from the message to this type, and `is_position` says whether a bare x, y and z count here.
        """
        from rosbags.interfaces import Nodetype

        _, definitions = self._store.fielddefs[type_name]
        fields: dict[str, Any] = dict(definitions)
        scalars = {field for field, (node, _) in fields.items() if node is Nodetype.BASE}
        for stem in (field[:-1] for field in fields if field.endswith("x")):
            is_named = bool(_POSITION_FIELD.fullmatch(stem.rstrip("_"))) if stem else is_position
            if is_named and {f"{stem}{axis}" for axis in "xyz"} <= scalars:
                yield _xyz_getter(prefix + stem)
        # The detail of an array is its type and its length, and that of a nested message is its type's name.
        for field, (node, detail) in fields.items():
            is_named = bool(_POSITION_FIELD.fullmatch(field))
            if node is Nodetype.ARRAY and detail[1] == 3 and is_named:
                yield attrgetter(prefix + field)
            elif node is Nodetype.NAME and _ENCLOSING_FIELD.fullmatch(field) and prefix.count(".") < _DEEPEST:
                yield from self._position_getters(detail, f"{prefix}{field}.", is_named)
