"""Reads the messages of OptiTrack's NatNet, from 3.0 on. One that is cut short raises `struct.error`."""

import math
import socket
import struct
from collections.abc import Callable
from typing import Any, NamedTuple

Version = tuple[int, int]

_SIZED = (4, 1)  # from here on, each description and each section of a frame gives its size
_RIGID_BODY = struct.Struct("<I7ffH")  # id, pose, mean error, flags
_MARKER = struct.Struct("<I3ffHf")  # id with its owner in the upper half, position, size, flags, residual
_POINT = struct.Struct("<3f")
_TRACKED = _OCCLUDED = 0x01
_MODELS_CHANGED, _EDITING = 0x02, 0x04
_SAME_MARKER = 1e-3  # m
_LONGEST_ENDING = 54  # bytes of a sized frame after its last section


class Server(NamedTuple):
    version: Version
    clock_rate: int  # ticks a second
    data_port: int
    group: str  # multicast address; empty in unicast


class RawFrame(NamedTuple):
    poses: dict[int, tuple[float, ...]]  # of the bodies that are tracked, by id
    markers: list[tuple[float, ...]]  # that belong to no body
    time: float  # s since Motive started
    exposed: int  # ticks of the server's clock; 0 if it does not say
    sent: int
    models_changed: bool
    is_playback: bool = False  # Motive is in Edit mode, and streams a recorded take


class _Reader:
    def __init__(self, data: bytes, version: Version) -> None:
        self.data, self.version, self.at = data, version, 0

    def take(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self.raw(struct.calcsize(layout)))

    def raw(self, size: int) -> bytes:
        if size > len(self.data) - self.at:
            raise struct.error("the message is cut short")
        self.at += size
        return self.data[self.at - size : self.at]

    def count(self) -> int:
        return int.from_bytes(self.raw(4), "little")

    def text(self) -> str:
        if (end := self.data.find(0, self.at)) < 0:
            raise struct.error("a name has no end")
        return self.raw(end + 1 - self.at)[:-1].decode(errors="replace")

    def skip_texts(self, count: int) -> None:
        for _ in range(count):
            self.text()

    def records(self, layout: struct.Struct) -> list[tuple[Any, ...]]:
        """A section of a frame whose items have one size."""
        count = self.count()
        size = self.count() if self.version >= _SIZED else count * layout.size
        return list(layout.iter_unpack(self.raw(size)[: count * layout.size]))

    def skip_section(self, skip_item: Callable[["_Reader"], object] = lambda _: None) -> None:
        count = self.count()
        if self.version >= _SIZED:
            self.raw(self.count())
        else:
            for _ in range(count):
                skip_item(self)


def read_server(payload: bytes) -> Server:
    major, minor = struct.unpack_from("<260x2B", payload)
    if major < 3:  # its message ends here
        return Server((major, minor), 0, 0, "")
    rate, port, is_multicast, group = struct.unpack_from("<QH?4s", payload, 264)
    return Server((major, minor), rate, port, socket.inet_ntoa(group) if is_multicast else "")


def read_body_names(payload: bytes, version: Version) -> dict[int, str]:
    """The rigid bodies' names by id, from the model descriptions."""
    reader, names = _Reader(payload, version), {}
    for _ in range(reader.count()):
        kind = reader.count()
        item = _Reader(reader.raw(reader.count()), version) if version >= _SIZED else reader
        if kind == 1:
            name, number = _body_description(item)
            names[number] = name
        elif version < _SIZED and not _skip_description(reader, kind):
            break
    return names


def _body_description(reader: _Reader) -> tuple[str, int]:
    name, number = reader.text(), reader.count()
    if reader.version < _SIZED:  # otherwise its size skips the rest, to which 4.2 added a rotation
        reader.raw(16)  # parent and offset
        markers = reader.count()
        reader.raw(16 * markers)  # positions and active labels
        reader.skip_texts(markers if reader.version >= (4, 0) else 0)
    return name, number


def _skip_description(reader: _Reader, kind: int) -> bool:
    """False for a kind of unknown length."""
    match kind:
        case 0:  # marker set
            reader.text()
            reader.skip_texts(reader.count())
        case 2:  # skeleton
            reader.text()
            for _ in range(reader.take("<4xI")[0]):
                _body_description(reader)
        case 3:  # force plate: id, serial number, size, origin, 12 by 12 calibration, 4 corners, 2 types, channels
            reader.raw(4)
            reader.text()
            reader.raw(4 * (2 + 3 + 144 + 12 + 2))
            reader.skip_texts(reader.count())
        case 4:  # device: id, name, serial number, 2 types, channels
            reader.raw(4)
            reader.skip_texts(2)
            reader.skip_texts(reader.take("<8xI")[0])
        case 5:  # camera: name and pose
            reader.text()
            reader.raw(28)
        case _:
            return False
    return True


def read_frame(payload: bytes, version: Version) -> RawFrame:
    reader = _Reader(payload, version)
    reader.raw(4)  # frame number
    reader.skip_section(_skip_marker_set)
    markers = reader.records(_POINT)
    poses = {body[0]: body[1:8] for body in reader.records(_RIGID_BODY) if body[9] & _TRACKED}
    reader.skip_section(_skip_skeleton)
    if version >= _SIZED:
        reader.skip_section()  # assets
    markers = _loose(markers, reader.records(_MARKER))
    reader.skip_section(_skip_channels)  # force plates
    reader.skip_section(_skip_channels)  # devices
    while version >= _SIZED and len(payload) - reader.at > _LONGEST_ENDING:
        reader.skip_section()  # of a later version
    time, exposed, sent = reader.take("<8xdQ8xQ")
    if version >= _SIZED and len(payload) - reader.at >= 10:
        reader.raw(8)  # the time of an external precision clock
    (flags,) = reader.take("<H")
    return RawFrame(poses, markers, time, exposed, sent, flags & _MODELS_CHANGED > 0, flags & _EDITING > 0)


def _loose(older: list[tuple[float, ...]], labelled: list[tuple[Any, ...]]) -> list[tuple[float, ...]]:
    """Motive can give a loose marker in either list or in both, and the older one can repeat a body's markers."""
    owned = {each[1:4] for each in labelled if each[0] >> 16}
    older = [each for each in older if each not in owned and all(math.dist(each, own) > _SAME_MARKER for own in owned)]
    newer = [each[1:4] for each in labelled if each[0] >> 16 == 0 and not each[5] & _OCCLUDED]
    return list(dict.fromkeys(older + newer))


def _skip_marker_set(reader: _Reader) -> None:
    reader.text()
    reader.raw(_POINT.size * reader.count())


def _skip_skeleton(reader: _Reader) -> None:
    reader.raw(_RIGID_BODY.size * reader.take("<4xI")[0])


def _skip_channels(reader: _Reader) -> None:
    for _ in range(reader.take("<4xI")[0]):
        reader.raw(4 * reader.count())
