"""The memory that holds the Lighthouse geometry. It can only be read, and the twin has no other."""

import errno
import struct
from collections.abc import Iterable

from cfsafe.firmware_bridge.crtp.commands import GET_MEMORY_COUNT, GET_MEMORY_DETAILS
from cfsafe.flight.compiled import Record
from cfsafe.sim.twin.spatial import AXES, to_world

_LIGHTHOUSE_TYPE = 0x14
_MEMORY_SIZE = 0x2000  # bytes
_PAGE_SIZE = 0x100  # bytes; each station has a page


class Memories:
    """Answers the requests of the memory port."""

    def __init__(self, stations: Iterable[Record]) -> None:
        """Without stations there is no deck, and so no memory."""
        self._pages = [_geometry(station) for station in stations]
        self._memory_count = 1 if self._pages else 0

    def describe(self, payload: bytes) -> bytes | None:
        """The reply that tells how many memories there are, or the type and size of one; None for other commands."""
        if payload[0] == GET_MEMORY_COUNT:
            return bytes([GET_MEMORY_COUNT, self._memory_count])
        if payload[0] == GET_MEMORY_DETAILS:
            exists = self._memory_count > 0 and payload[1] == 0
            return payload[:2] + (struct.pack("<BI8x", _LIGHTHOUSE_TYPE, _MEMORY_SIZE) if exists else b"")
        return None

    def read(self, payload: bytes) -> bytes:
        """The reply to a read: the request without its length, a status, and the data if all of it exists."""
        memory, address, length = struct.unpack("<BIB", payload)
        page, start = divmod(address, _PAGE_SIZE)
        data = self._pages[page][start : start + length] if memory == 0 and page < len(self._pages) else b""
        if not data or len(data) != length:
            return payload[:5] + bytes([errno.EIO])
        return payload[:5] + b"\0" + data


def _geometry(station: Record) -> bytes:
    """A station's page: its position, its rotation matrix row by row, and a flag that these are valid."""
    columns = [to_world(tuple(station["attitude"]), axis) for axis in AXES]
    matrix = [column[row] for row in range(3) for column in columns]
    return struct.pack("<12f?", *station["position"], *matrix, True)
