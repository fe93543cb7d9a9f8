"""The true path and the onboard estimate of it: a row for each physics step, and the file that holds them."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np

from cfsafe.flight.compiled import Record, kernel, layout
from cfsafe.flight.files import drafted
from cfsafe.flight.vectors import Array, Quaternion, Vec3
from cfsafe.sim.twin.spatial import euler_angles

_STATE = ("x", "y", "z", "vx", "vy", "vz", "roll", "pitch", "yaw")
COLUMNS = ("t", *_STATE, *(f"onboard_{name}" for name in _STATE))
TIME = COLUMNS.index("t")
POSITION = slice(COLUMNS.index("x"), COLUMNS.index("z") + 1)
VELOCITY = slice(COLUMNS.index("vx"), COLUMNS.index("vz") + 1)

_BUFFER_ROWS = 1024
_RESERVE = 32  # rows; more than are recorded between two calls of `make_room`, 40 ms apart

TRUTH_BUFFER = layout(rows=(float, (_BUFFER_ROWS, len(COLUMNS))), count=int)

_Motion = tuple[Vec3, Vec3, Quaternion]  # position, velocity and attitude


@kernel
def record_truth(buffer: Record, time: float, true: _Motion, estimated: _Motion) -> None:
    """Add a row. A full buffer is overwritten from its start, since a kernel does not check its bounds."""
    row = (time, *true[0], *true[1], *euler_angles(true[2]), *estimated[0], *estimated[1], *euler_angles(estimated[2]))
    for column in range(len(row)):
        buffer.rows[buffer.count % _BUFFER_ROWS, column] = row[column]
    buffer.count += 1


class TruthCollector:
    """Gathers the rows that the kernel writes to a TRUTH_BUFFER."""

    def __init__(self, buffer: Record) -> None:
        self._buffer = buffer
        self._rows = buffer["rows"]
        self._pieces: list[Array] = []

    def take(self) -> Array:
        """All the rows since the last call."""
        self._empty_buffer()
        rows = np.concatenate(self._pieces)
        self._pieces = []
        return rows

    def make_room(self) -> None:
        if self._buffer["count"] > _BUFFER_ROWS - _RESERVE:
            self._empty_buffer()

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Discard what is recorded meanwhile."""
        self._empty_buffer()
        yield
        self._buffer["count"] = 0

    def _empty_buffer(self) -> None:
        self._pieces.append(self._rows[: self._buffer["count"]].copy())
        self._buffer["count"] = 0


def open_truth(path: Path) -> TextIO:
    """Create a truth file, and write its header."""
    file = path.open("x")
    print(",".join(COLUMNS), file=file, flush=True)
    return file


def append_truth(file: TextIO, rows: Array) -> None:
    np.savetxt(file, rows, fmt="%.6f", delimiter=",")
    file.flush()


def write_truth(path: Path, rows: Array) -> None:
    """Write a whole truth file, which appears only once it is complete."""
    with drafted(path) as draft, open_truth(draft) as file:
        append_truth(file, rows)
