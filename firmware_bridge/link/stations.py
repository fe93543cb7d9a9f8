"""Where the drone believes its Lighthouse base stations to be."""

import math
import struct

from cfsafe.firmware_bridge.link.session import Session
from cfsafe.flight.vectors import Vec3

_LIGHTHOUSE_MEMORY = 0x14
_PAGE = 0x100  # bytes for each station, of which the first are its position
_POSITION = struct.Struct("<3f")


def read_stations(session: Session, mask: int) -> dict[int, Vec3] | None:
    """Those whose bits are set, each under its own mask. None if the drone does not tell."""
    stations = {}
    for index in (bit for bit in range(16) if mask >> bit & 1):
        data = session.read_memory(_LIGHTHOUSE_MEMORY, _PAGE * index, _POSITION.size)
        if len(data) != _POSITION.size or not math.isfinite(sum(position := _POSITION.unpack(data))):
            return None
        stations[1 << index] = position
    return stations
