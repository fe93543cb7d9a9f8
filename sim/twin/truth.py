"""The true path, as a file."""

from pathlib import Path
from typing import TextIO

import numpy as np

from flight.vectors import Array

COLUMNS = ("t", "x", "y", "z", "vx", "vy", "vz", "roll", "pitch", "yaw")


def open_truth(path: Path) -> TextIO:
    file = path.open("x")
    print(",".join(COLUMNS), file=file, flush=True)
    return file


def append_truth(file: TextIO, rows: Array) -> None:
    np.savetxt(file, rows, fmt="%.6f", delimiter=",")
    file.flush()


def write_truth(path: Path, rows: Array) -> None:
    with open_truth(path) as file:
        append_truth(file, rows)
