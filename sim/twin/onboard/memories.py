"""The twin's memories: the Lighthouse geometry, which can only be read, and that for uploaded trajectories."""

import errno
import struct
from collections.abc import Iterable

from cfsafe.firmware_bridge.crtp.commands import GET_MEMORY_COUNT, GET_MEMORY_DETAILS
from cfsafe.flight.compiled import Record
from cfsafe.sim.twin.spatial import AXES, to_world

_TRAJECTORY_TYPE = 0x12
_LIGHTHOUSE_TYPE = 0x14
_LIGHTHOUSE_SIZE = 0x2000  # bytes
_PAGE_SIZE = 0x100  # bytes; each station has a page
_PLACE = struct.Struct("<BI")  # the memory's index and the address, with which a read or a write begins


class Memories:
    """Answers the requests of the memory port."""

    def __init__(self, stations: Iterable[Record], trajectories: bytearray) -> None:
        """Without stations there is no deck, and so no memory of its geometry."""
        self._pages = [_geometry(station) for station in stations]
        self._trajectories = trajectories
        self._types_and_sizes = [(_LIGHTHOUSE_TYPE, _LIGHTHOUSE_SIZE)] if self._pages else []
        self._trajectory_index = len(self._types_and_sizes)
        self._types_and_sizes.append((_TRAJECTORY_TYPE, len(trajectories)))

    def describe(self, payload: bytes) -> bytes | None:
        """The reply that tells how many memories there are, or the type and size of one; None for other commands."""
        if payload[0] == GET_MEMORY_COUNT:
            return bytes([GET_MEMORY_COUNT, len(self._types_and_sizes)])
        if payload[0] == GET_MEMORY_DETAILS:
            exists = payload[1] < len(self._types_and_sizes)
            return payload[:2] + (struct.pack("<BI8x", *self._types_and_sizes[payload[1]]) if exists else b"")
        return None

    def read(self, payload: bytes) -> bytes:
        """The reply to a read: the request without its length, a status, and the data if all of it exists."""
        memory, address = _PLACE.unpack_from(payload)
        length = payload[_PLACE.size]
        if memory == self._trajectory_index:
            data = bytes(self._trajectories[address : address + length])
        else:
            page, start = divmod(address, _PAGE_SIZE)
            data = self._pages[page][start : start + length] if memory == 0 and page < len(self._pages) else b""
        if not data or len(data) != length:
            return payload[: _PLACE.size] + bytes([errno.EIO])
        return payload[: _PLACE.size] + b"\0" + data

    def write(self, payload: bytes) -> bytes:
        """Store the data, if it fits the trajectories' memory. The reply is the request without them, and a status."""
        memory, address = _PLACE.unpack_from(payload)
        data = payload[_PLACE.size :]
        if memory != self._trajectory_index or address + len(data) > len(self._trajectories):
            return payload[: _PLACE.size] + bytes([errno.EIO])
        self._trajectories[address : address + len(data)] = data
        return payload[: _PLACE.size] + b"\0"


def _geometry(station: Record) -> bytes:
    """A station's page: its position, its rotation matrix row by row, and a flag that these are valid."""
    columns = [to_world(tuple(station["attitude"]), axis) for axis in AXES]
    matrix = [column[row] for row in range(3) for column in columns]
    return struct.pack("<12f?", *station["position"], *matrix, True)
