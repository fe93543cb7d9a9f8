"""The memory that programs upload trajectories to, and its two formats."""

import errno
import math
import struct
from typing import NamedTuple

import numpy as np

from cfsafe.firmware_bridge.guard.paths import FARTHEST, Garbage, Path
from cfsafe.flight.vectors import Array

SIZE = 4096  # bytes
_TYPE = 0x12
_PIECE = 132  # bytes: eight floats for each of x, y, z and yaw, and the duration
_COUNT, _DETAILS = 1, 2
_UNITS = 1e-3, 1e-3, 1e-3, math.radians(0.1)  # of the compressed format


class Definition(NamedTuple):
    is_compressed: bool
    offset: int
    pieces: int


class TrajectoryMemory:
    """The virtual drone's only memory, so that a program can reach no other."""

    def __init__(self) -> None:
        self._data = bytearray(SIZE)

    def answer(self, channel: int, payload: bytes) -> bytes | None:
        if channel == 0:
            details = struct.pack("<BI8x", _TYPE, SIZE) if payload[1:2] == b"\0" else b""
            return {_COUNT: bytes([_COUNT, 1]), _DETAILS: payload[:2] + details}.get(payload[0])
        memory, address = struct.unpack_from("<BI", payload)
        end = address + (min(payload[5], 24) if channel == 1 else len(payload) - 5)
        if memory != 0 or end > SIZE or channel == 3:
            return payload[:5] + bytes([errno.EIO])
        if channel == 2:
            self._data[address:end] = payload[5:]
        return payload[:5] + b"\0" + (self._data[address:end] if channel == 1 else b"")

    def path(self, definition: Definition, time_scale: float, is_reversed: bool) -> Path:
        """A copy, which later uploads leave alone. Raises Garbage unless it is whole and finite."""
        data = bytes(self._data[definition.offset :])
        try:
            with np.errstate(all="ignore"):
                pieces, durations = (_compressed if definition.is_compressed else _plain)(data, definition.pieces)
                points = np.vander(np.linspace(0.0, 1.0, 9), 8, increasing=True) @ pieces
                durations = time_scale * durations
        except (ValueError, struct.error):
            raise Garbage from None
        if not (
            len(durations) and (np.abs(points) <= FARTHEST).all() and ((durations > 1e-4) & (durations < 1e4)).all()
        ):
            raise Garbage
        return Path(pieces, durations, is_reversed)


def _plain(data: bytes, count: int) -> tuple[Array, Array]:
    rows = np.frombuffer(data, "<f4", count * _PIECE // 4).reshape(count, _PIECE // 4).astype(float)
    rows = rows[rows[:, -1] != 0.0]
    durations = rows[:, -1]
    return rows[:, :-1].reshape(-1, 4, 8).swapaxes(1, 2) * durations[:, None, None] ** np.arange(8)[:, None], durations


def _compressed(data: bytes, count: int) -> tuple[Array, Array]:
    """It ends at a duration of zero. cflib writes none, so it also ends after `count` segments, if that is given."""
    last, at, pieces, durations = list(struct.unpack_from("<4h", data)), 8, [], list[float]()
    while at + 3 <= len(data) and (not count or len(durations) < count):
        codes, milliseconds = struct.unpack_from("<BH", data, at)
        if not milliseconds:
            break
        at, piece = at + 3, np.zeros((8, 4))
        for axis in range(4):
            degree = 2 ** (codes >> 2 * axis & 3) - 1
            points = last[axis], *struct.unpack_from(f"<{degree}h", data, at)
            at, last[axis] = at + 2 * degree, points[-1]
            # The powers' coefficients of a Bézier curve are its points' differences.
            piece[: degree + 1, axis] = [math.comb(degree, k) * np.diff(points, k)[0] for k in range(degree + 1)]
        pieces.append(piece * _UNITS)
        durations.append(milliseconds / 1e3)
    return np.reshape(pieces, (-1, 8, 4)), np.array(durations)
