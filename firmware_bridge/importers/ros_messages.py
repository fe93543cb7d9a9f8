"""Where a ROS message keeps its positions: by its type if that is a usual one, else by the names of its fields."""

import contextlib
import re
from collections.abc import Callable, Iterator
from operator import attrgetter
from typing import Any, NamedTuple

from cfsafe.flight.vectors import Vec3

_PACKAGE = "motion_capture_tracking_interfaces/msg"
# Older bags do not embed these.
_DEFINITIONS = {
    f"{_PACKAGE}/NamedPose": "string name\ngeometry_msgs/Pose pose",
    f"{_PACKAGE}/NamedPoseArray": "std_msgs/Header header\nNamedPose[] poses",
}
_PLACE = re.compile(r"p|pos|position|translation|point|location|xyz")
_HOLDER = re.compile(rf"{_PLACE.pattern}|pose|transform|state|odom|odometry|estimate")
_DEEPEST = 4  # fields within fields

Bodies = Iterator[tuple[str, Vec3]]  # the name, if the message gives one, and the position
_xyz = attrgetter("x", "y", "z")


class MessageKind(NamedTuple):
    rank: int  # among several topics
    bodies: Callable[[Any], Bodies]


def _transforms(message: Any) -> Bodies:
    return ((entry.child_frame_id.lstrip("/"), _xyz(entry.transform.translation)) for entry in message.transforms)


def _one(rank: int, read: Callable[[Any], Any]) -> MessageKind:
    return MessageKind(rank, lambda message: iter([("", tuple(read(message)))]))


def _at(place: str) -> Callable[[Any], Any]:
    return attrgetter(*(f"{place}{axis}" for axis in "xyz"))


_USUAL = {
    "NamedPoseArray": MessageKind(0, lambda message: ((entry.name, _xyz(entry.pose.position)) for entry in message.poses)),
    "PoseStamped": _one(0, _at("pose.position.")),
    "TFMessage": MessageKind(0, _transforms),
    "tfMessage": MessageKind(0, _transforms),
    "Odometry": _one(1, _at("pose.pose.position.")),
    "PoseWithCovarianceStamped": _one(1, _at("pose.pose.position.")),
    "TransformStamped": _one(1, _at("transform.translation.")),
    "PointStamped": _one(2, _at("point.")),
    "Pose": _one(2, _at("position.")),
}


class Messages:
    """The types of one bag."""

    def __init__(self, is_ros1: bool) -> None:
        from rosbags.typesys import Stores, get_typestore

        self._store, self._is_ros1 = get_typestore(Stores.EMPTY if is_ros1 else Stores.LATEST), is_ros1
        self.decode = self._store.deserialize_ros1 if is_ros1 else self._store.deserialize_cdr
        for name, definition in {} if is_ros1 else _DEFINITIONS.items():
            self._register(name, definition)

    def kind_of(self, link: Any) -> MessageKind | None:
        """None if the connection's messages hold no position."""
        name = link.msgtype
        if usual := _USUAL.get(name.rpartition("/")[2]):
            if self._is_ros1:
                self._register(name, link.msgdef.data)
            return usual
        if name.startswith("visualization_msgs/"):  # drawings
            return None
        with contextlib.suppress(Exception):  # a type that cannot be understood is of no use, and does no harm
            if name not in self._store.fielddefs:
                self._register(name, link.msgdef.data)
            # Three numbers at the top could be anything, so the type or the topic must call them a place.
            is_place = bool(re.search("point|pos|location", f"{name} {link.topic}".lower()))
            return next((_one(3, read) for read in self._readers(name, "", is_place)), None)
        return None

    def _register(self, name: str, definition: str) -> None:
        from rosbags.typesys import get_types_from_msg

        self._store.register(get_types_from_msg(definition, name))

    def _readers(self, name: str, place: str, is_place: bool) -> Iterator[Callable[[Any], Any]]:
        from rosbags.interfaces import Nodetype

        fields: dict[str, Any] = dict(self._store.fielddefs[name][1])
        numbers = {field for field, (node, _) in fields.items() if node is Nodetype.BASE}
        for stem in (field[:-1] for field in fields if field.endswith("x")):
            is_named = bool(_PLACE.fullmatch(stem.rstrip("_"))) if stem else is_place
            if is_named and {f"{stem}{axis}" for axis in "xyz"} <= numbers:
                yield _at(place + stem)
        for field, (node, detail) in fields.items():
            if node is Nodetype.ARRAY and detail[1] == 3 and _PLACE.fullmatch(field):
                yield attrgetter(place + field)
            elif node is Nodetype.NAME and _HOLDER.fullmatch(field) and place.count(".") < _DEEPEST:
                yield from self._readers(detail, f"{place}{field}.", bool(_PLACE.fullmatch(field)))
