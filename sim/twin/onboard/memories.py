"""The memory that holds the Lighthouse geometry. It can only be read, and the twin has no other."""

import errno
import struct

from cfsafe.flight.compiled import Record
from cfsafe.sim.twin.spatial import to_world

_LIGHTHOUSE, _SIZE, _PAGE = 0x14, 0x2000, 0x100
_COUNT, _DETAILS = 1, 2


class Memories:
    def __init__(self, stations: Record) -> None:
        """Without stations there is no deck, and so no memory."""
        self._pages = [_geometry(station) for station in stations]

    def describe(self, payload: bytes) -> bytes | None:
        if payload[0] == _COUNT:
            return bytes([_COUNT, bool(self._pages)])
        if payload[0] == _DETAILS:
            return payload[:2] + (struct.pack("<BI8x", _LIGHTHOUSE, _SIZE) if self._pages and not payload[1] else b"")
        return None

    def read(self, payload: bytes) -> bytes:
        memory, address, length = struct.unpack("<BIB", payload)
        page, start = divmod(address, _PAGE)
        data = self._pages[page][start : start + length] if memory == 0 and page < len(self._pages) else b""
        return payload[:5] + (b"\0" + data if data and len(data) == length else bytes([errno.EIO]))


def _geometry(station: Record) -> bytes:
    """Its position, its rotation matrix row by row, and that these are valid."""
    columns = [to_world(tuple(station["attitude"]), axis) for axis in ((1, 0, 0), (0, 1, 0), (0, 0, 1))]
    return struct.pack("<12f?", *station["position"], *(column[row] for row in range(3) for column in columns), True)
