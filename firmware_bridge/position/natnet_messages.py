"""Reads the messages of OptiTrack's NatNet, from 3.0 on. One that is cut short raises `struct.error`."""

import math
import socket
import struct
from collections.abc import Callable
from typing import Any, NamedTuple

Version = tuple[int, int]  # major, minor
Point = tuple[float, ...]  # x, y, z

_FIRST_WITH_MARKER_NAMES = (4, 0)
_FIRST_WITH_SIZES = (4, 1)  # from here on, each description and each section of a frame gives its size

# Kinds of model description.
_MARKER_SET = 0
_RIGID_BODY = 1
_SKELETON = 2
_FORCE_PLATE = 3
_DEVICE = 4
_CAMERA = 5

_BODY_RECORD = struct.Struct("<I7ffH")  # id, pose, mean error, flags
_MARKER_RECORD = struct.Struct("<I3ffHf")  # id with its owner in the upper half, position, size, flags, residual
_POINT_RECORD = struct.Struct("<3f")
_TRACKED = 0x01  # flag of a body
_OCCLUDED = 0x01  # flag of a marker
_MODELS_CHANGED = 0x02  # flag of a frame
_EDITING = 0x04  # flag of a frame
_SAME_MARKER = 1e-3  # m within which two points are one marker
_LONGEST_ENDING = 54  # bytes of a sized frame after its last section
_PRECISION_TIME_SIZE = 8  # bytes
_FLAGS_SIZE = 2  # bytes


class ServerInfo(NamedTuple):
    """How a server says that it streams."""

    version: Version
    clock_rate: int = 0  # ticks a second
    data_port: int = 0
    multicast_group: str = ""  # its address; empty in unicast


class RawFrame(NamedTuple):
    """A frame as the server sends it, before its bodies are named and its time is put on our clock."""

    poses: dict[int, tuple[float, ...]]  # of the bodies that are tracked, by id
    markers: list[Point]  # that belong to no body
    time: float  # s since Motive started
    exposed: int  # ticks of the server's clock; 0 if it does not say
    sent: int  # ticks of the server's clock; 0 if it does not say
    models_changed: bool
    is_playback: bool = False  # Motive is in Edit mode, and streams a recorded take


class _MessageReader:
    """Reads a message from front to back."""

    def __init__(self, data: bytes, version: Version) -> None:
        self.version = version
        self.has_sizes = version >= _FIRST_WITH_SIZES
        self._data = data
        self._offset = 0

    @property
    def remaining(self) -> int:
        return len(self._data) - self._offset

    def read(self, size: int) -> bytes:
        if size > self.remaining:
            raise struct.error("the message is cut short")
        self._offset += size
        return self._data[self._offset - size : self._offset]

    def unpack(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self.read(struct.calcsize(layout)))

    def uint32(self) -> int:
        return int.from_bytes(self.read(4), "little")

    def text(self) -> str:
        """Reads a string that ends in NUL."""
        end = self._data.find(0, self._offset)
        if end < 0:
            raise struct.error("a name has no end")
        return self.read(end + 1 - self._offset)[:-1].decode(errors="replace")

    def skip_texts(self, count: int) -> None:
        for _ in range(count):
            self.text()

    def records(self, layout: struct.Struct) -> list[tuple[Any, ...]]:
        """Reads a section of a frame whose items have one size."""
        count = self.uint32()
        size = self.uint32() if self.has_sizes else count * layout.size
        return list(layout.iter_unpack(self.read(size)[: count * layout.size]))

    def skip_section(self, skip_item: Callable[["_MessageReader"], object] = lambda _: None) -> None:
        """Skips a section of a frame: by its size if it gives one, and else item by item."""
        count = self.uint32()
        if self.has_sizes:
            self.read(self.uint32())
        else:
            for _ in range(count):
                skip_item(self)


def read_server(payload: bytes) -> ServerInfo:
    """Reads the server's answer to a request to connect."""
    major, minor = struct.unpack_from("<260x2B", payload)  # after the application's name and version
    if major < 3:  # its message ends here
        return ServerInfo((major, minor))
    clock_rate, data_port, is_multicast, group = struct.unpack_from("<QH?4s", payload, 264)
    return ServerInfo((major, minor), clock_rate, data_port, socket.inet_ntoa(group) if is_multicast else "")


def read_body_names(payload: bytes, version: Version) -> dict[int, str]:
    """Reads the rigid bodies' names, by id, from the model descriptions."""
    reader = _MessageReader(payload, version)
    names = {}
    for _ in range(reader.uint32()):
        kind = reader.uint32()
        description = _MessageReader(reader.read(reader.uint32()), version) if reader.has_sizes else reader
        if kind == _RIGID_BODY:
            name, body_id = _read_body_description(description)
            names[body_id] = name
        elif not reader.has_sizes and not _skip_description(reader, kind):
            break
    return names


def _read_body_description(reader: _MessageReader) -> tuple[str, int]:
    """Returns a rigid body's name and id."""
    name = reader.text()
    body_id = reader.uint32()
    if not reader.has_sizes:  # otherwise its size skips the rest, to which 4.2 added a rotation
        reader.read(16)  # parent and offset
        marker_count = reader.uint32()
        reader.read(16 * marker_count)  # positions and active labels
        if reader.version >= _FIRST_WITH_MARKER_NAMES:
            reader.skip_texts(marker_count)
    return name, body_id


def _skip_description(reader: _MessageReader, kind: int) -> bool:
    """Skips a description that gives no size. Returns False for a kind of unknown length."""
    if kind == _MARKER_SET:
        reader.text()  # name
        reader.skip_texts(reader.uint32())  # its markers' names
    elif kind == _SKELETON:
        reader.text()  # name
        reader.read(4)  # id
        for _ in range(reader.uint32()):
            _read_body_description(reader)
    elif kind == _FORCE_PLATE:
        reader.read(4)  # id
        reader.text()  # serial number
        reader.read(4 * (2 + 3 + 144 + 12 + 2))  # size, origin, 12 by 12 calibration, 4 corners, 2 types
        reader.skip_texts(reader.uint32())  # its channels' names
    elif kind == _DEVICE:
        reader.read(4)  # id
        reader.skip_texts(2)  # name and serial number
        reader.read(8)  # 2 types
        reader.skip_texts(reader.uint32())  # its channels' names
    elif kind == _CAMERA:
        reader.text()  # name
        reader.read(28)  # pose
    else:
        return False
    return True


def read_frame(payload: bytes, version: Version) -> RawFrame:
    """Reads a frame's rigid bodies, loose markers and times, and skips the rest."""
    reader = _MessageReader(payload, version)
    reader.read(4)  # frame number
    reader.skip_section(_skip_marker_set)
    unlabelled = reader.records(_POINT_RECORD)
    bodies = reader.records(_BODY_RECORD)
    reader.skip_section(_skip_skeleton)
    if reader.has_sizes:
        reader.skip_section()  # assets
    labelled = reader.records(_MARKER_RECORD)
    reader.skip_section(_skip_channels)  # force plates
    reader.skip_section(_skip_channels)  # devices
    while reader.has_sizes and reader.remaining > _LONGEST_ENDING:
        reader.skip_section()  # of a later version
    time, exposed, sent = reader.unpack("<8xdQ8xQ")
    if reader.has_sizes and reader.remaining >= _PRECISION_TIME_SIZE + _FLAGS_SIZE:
        reader.read(_PRECISION_TIME_SIZE)  # the time of an external precision clock
    (flags,) = reader.unpack("<H")
    return RawFrame(
        poses={body_id: tuple(pose) for body_id, *pose, _, body_flags in bodies if body_flags & _TRACKED},
        markers=_loose_markers(unlabelled, labelled),
        time=time,
        exposed=exposed,
        sent=sent,
        models_changed=bool(flags & _MODELS_CHANGED),
        is_playback=bool(flags & _EDITING),
    )


def _loose_markers(unlabelled: list[Point], labelled: list[tuple[Any, ...]]) -> list[Point]:
    """Returns each marker that belongs to no body, once.

    Motive can give a loose marker in either list or in both. The older list, `unlabelled`, can repeat a body's markers.
    """
    owned: set[Point] = set()
    ownerless: list[Point] = []
    for marker_id, x, y, z, _, flags, _ in labelled:
        if marker_id >> 16:
            owned.add((x, y, z))
        elif not flags & _OCCLUDED:
            ownerless.append((x, y, z))
    loose = [
        point
        for point in unlabelled
        if point not in owned and all(math.dist(point, other) > _SAME_MARKER for other in owned)
    ]
    return list(dict.fromkeys(loose + ownerless))


def _skip_marker_set(reader: _MessageReader) -> None:
    reader.text()  # name
    reader.read(_POINT_RECORD.size * reader.uint32())


def _skip_skeleton(reader: _MessageReader) -> None:
    reader.read(4)  # id
    reader.read(_BODY_RECORD.size * reader.uint32())


def _skip_channels(reader: _MessageReader) -> None:
    """Skips the samples of one force plate or device."""
    reader.read(4)  # id
    for _ in range(reader.uint32()):
        reader.read(4 * reader.uint32())
