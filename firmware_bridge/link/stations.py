"""Where the drone believes its Lighthouse base stations to be.

A set of stations is a bit mask, in which bit n is the station on channel n + 1.
"""

import math
import struct

from cfsafe.firmware_bridge.link.session import Session
from cfsafe.flight.vectors import Vec3

_MAX_STATIONS = 16
_LIGHTHOUSE_MEMORY = 0x14  # the memory's type
_PAGE_SIZE = 0x100  # bytes for each station, of which the first are its position
_POSITION = struct.Struct("<3f")


def station_indices(mask: int) -> list[int]:
    """Lists the bits that are set in a mask of stations."""
    return [index for index in range(_MAX_STATIONS) if mask & (1 << index)]


def read_stations(session: Session, mask: int) -> dict[int, Vec3] | None:
    """Reads the position of each station in `mask`, keyed by its own mask. Returns None if one cannot be read."""
    stations = {}
    for index in station_indices(mask):
        data = session.read_memory(_LIGHTHOUSE_MEMORY, _PAGE_SIZE * index, _POSITION.size)
        if len(data) != _POSITION.size:
            return None
        position = _POSITION.unpack(data)
        if not math.isfinite(sum(position)):
            return None
        stations[1 << index] = position
    return stations
