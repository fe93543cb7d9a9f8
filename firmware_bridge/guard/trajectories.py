"""The memory that programs upload trajectories to, and its two formats.

Both formats are read into pieces of shape (N, 8, 4), and their N durations. A piece holds the coefficients of x, y, z
and yaw by rising power, in a time that runs from 0 to 1 over the piece.
"""

import errno
import math
import struct
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PPoly

from cfsafe.firmware_bridge.guard.paths import MAX_MAGNITUDE, InvalidCommand, PolynomialPath
from cfsafe.flight.vectors import Array

_MEMORY_SIZE = 4096  # bytes
_MEMORY_TYPE = 0x12

# Channels of the memory port.
_INFO_CHANNEL = 0
_READ_CHANNEL = 1
_WRITE_CHANNEL = 2

# Requests on the info channel.
_GET_COUNT = 1
_GET_DETAILS = 2

_ACCESS = struct.Struct("<BI")  # how a read or a write begins: the memory's index, and the address
_MAX_READ = 24  # bytes

_AXES = 4  # x, y, z and yaw
_COEFFICIENTS = 8  # for each axis
_POWERS = np.arange(_COEFFICIENTS)[:, None]
_MIN_PIECE_DURATION = 1e-4  # s
_MAX_PIECE_DURATION = 1e4  # s
_RANGE_SAMPLES = 9  # points of each piece that must be in range

_COMPRESSED_START = struct.Struct("<4h")  # x, y, z and yaw
_COMPRESSED_HEADER = struct.Struct("<BH")  # of a piece: two bits for the degree of each axis, and its duration in ms
_COMPRESSED_DEGREES = (0, 1, 3, 7)  # by those two bits
_COMPRESSED_UNITS = (1e-3, 1e-3, 1e-3, math.radians(0.1))  # mm, and tenths of a degree


class TrajectoryDefinition(NamedTuple):
    """Where in the memory a trajectory lies, and in which format."""

    is_compressed: bool
    offset: int  # bytes
    piece_count: int


class TrajectoryMemory:
    """The virtual drone's only memory, so that a program can reach no other."""

    def __init__(self) -> None:
        self._data = bytearray(_MEMORY_SIZE)

    def answer(self, channel: int, payload: bytes) -> bytes | None:
        """Serves a packet for the memory port. Returns the reply's payload, if there is one."""
        if channel == _INFO_CHANNEL:
            return _describe_memories(payload)
        memory_index, address = _ACCESS.unpack_from(payload)
        header = payload[: _ACCESS.size]
        body = payload[_ACCESS.size :]  # the length to read, or the data to write
        end = address + (min(body[0], _MAX_READ) if channel == _READ_CHANNEL else len(body))
        if memory_index != 0 or end > _MEMORY_SIZE or channel not in (_READ_CHANNEL, _WRITE_CHANNEL):
            return header + bytes([errno.EIO])
        if channel == _READ_CHANNEL:
            return header + b"\0" + self._data[address:end]
        self._data[address:end] = body
        return header + b"\0"

    def path(self, definition: TrajectoryDefinition, time_scale: float, is_reversed: bool) -> PolynomialPath:
        """Returns a copy of a trajectory, which later uploads leave alone.

        Raises InvalidCommand unless it is whole, finite and in range.
        """
        read = _read_compressed if definition.is_compressed else _read_plain
        try:
            with np.errstate(all="ignore"):
                pieces, durations = read(bytes(self._data[definition.offset :]), definition.piece_count)
                durations = time_scale * durations
                is_valid = _is_valid(pieces, durations)
        except (ValueError, struct.error):
            raise InvalidCommand from None
        if not is_valid:
            raise InvalidCommand
        in_seconds = pieces / durations[:, None, None] ** _POWERS
        by_falling_power = in_seconds.swapaxes(0, 1)[::-1]
        breakpoints = np.cumsum([0.0, *durations])
        return PolynomialPath(PPoly(by_falling_power, breakpoints), is_reversed)


def _describe_memories(request: bytes) -> bytes | None:
    """Answers that there is one memory, or gives its type and size."""
    if request[0] == _GET_COUNT:
        return bytes([_GET_COUNT, 1])
    if request[0] == _GET_DETAILS:
        exists = request[1:2] == b"\0"
        return request[:2] + (struct.pack("<BI8x", _MEMORY_TYPE, _MEMORY_SIZE) if exists else b"")
    return None


def _is_valid(pieces: Array, durations: Array) -> bool:
    points = np.vander(np.linspace(0.0, 1.0, _RANGE_SAMPLES), _COEFFICIENTS, increasing=True) @ pieces
    is_in_range = np.all(np.abs(points) <= MAX_MAGNITUDE)
    has_sound_durations = np.all((durations > _MIN_PIECE_DURATION) & (durations < _MAX_PIECE_DURATION))
    return bool(len(durations) > 0 and is_in_range and has_sound_durations)


def _read_plain(data: bytes, count: int) -> tuple[Array, Array]:
    """Reads pieces of 32-bit floats: each axis's coefficients in seconds, and then the duration."""
    row_length = _AXES * _COEFFICIENTS + 1
    rows = np.frombuffer(data, "<f4", count * row_length).reshape(count, row_length).astype(float)
    rows = rows[rows[:, -1] != 0.0]  # a piece of no duration is left out
    durations = rows[:, -1]
    in_seconds = rows[:, :-1].reshape(-1, _AXES, _COEFFICIENTS).swapaxes(1, 2)
    return in_seconds * durations[:, None, None] ** _POWERS, durations


def _read_compressed(data: bytes, count: int) -> tuple[Array, Array]:
    """Reads Bézier curves, each of which begins where the one before has ended.

    The trajectory ends at a duration of zero. cflib writes none, so a `count` other than 0 also ends it.
    """
    last_point = list(_COMPRESSED_START.unpack_from(data))
    offset = _COMPRESSED_START.size
    pieces: list[Array] = []
    durations: list[float] = []
    while offset + _COMPRESSED_HEADER.size <= len(data) and (count == 0 or len(pieces) < count):
        degree_codes, milliseconds = _COMPRESSED_HEADER.unpack_from(data, offset)
        if milliseconds == 0:
            break
        offset += _COMPRESSED_HEADER.size
        piece = np.zeros((_COEFFICIENTS, _AXES))
        for axis in range(_AXES):
            degree = _COMPRESSED_DEGREES[(degree_codes >> 2 * axis) & 0b11]
            layout = f"<{degree}h"
            control_points = (last_point[axis], *struct.unpack_from(layout, data, offset))
            offset += struct.calcsize(layout)
            last_point[axis] = control_points[-1]
            # The coefficient of the k-th power of a Bézier curve comes from its control points' k-th difference.
            piece[: degree + 1, axis] = [
                math.comb(degree, k) * np.diff(control_points, k)[0] for k in range(degree + 1)
            ]
        pieces.append(piece * _COMPRESSED_UNITS)
        durations.append(milliseconds / 1e3)
    return np.reshape(pieces, (-1, _COEFFICIENTS, _AXES)), np.array(durations)
