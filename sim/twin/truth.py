"""The true path and the onboard estimate of it, as a file."""

from pathlib import Path
from typing import TextIO

import numpy as np

from cfsafe.flight.files import drafted
from cfsafe.flight.vectors import Array

_STATE = ("x", "y", "z", "vx", "vy", "vz", "roll", "pitch", "yaw")
COLUMNS = ("t", *_STATE, *(f"onboard_{name}" for name in _STATE))


def open_truth(path: Path) -> TextIO:
    file = path.open("x")
    print(",".join(COLUMNS), file=file, flush=True)
    return file


def append_truth(file: TextIO, rows: Array) -> None:
    np.savetxt(file, rows, fmt="%.6f", delimiter=",")
    file.flush()


def write_truth(path: Path, rows: Array) -> None:
    with drafted(path) as draft, open_truth(draft) as file:
        append_truth(file, rows)
