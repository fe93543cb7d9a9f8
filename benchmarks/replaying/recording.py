"""A folder of recorded flights: its index, and the table of each flight."""

import gzip
from pathlib import Path
from typing import Literal

import msgspec
import numpy as np

from cfsafe.flight.vectors import Array, Vec3

Source = Literal["lighthouse", "onboard", "body", "marker"]


class Recording(msgspec.Struct):
    """One entry of index.json. Times are in seconds on the table's clock."""

    file: str
    group: str
    vehicle: str
    sources: list[Source]
    clock: Literal["drone", "arrival"]
    healthy: dict[str, bool]  # by source; False if an alarm would be true
    lift_off: float | None = None  # None if the log starts in the air
    touch_down: float | None = None
    stations: list[Vec3] | None = None  # that of the lowest bit first
    folder: str = ""


def read_folder(folder: Path) -> list[Recording]:
    """Raises OSError or ValueError if the index cannot be read, or if it lists a file that is not there."""
    index = folder / "index.json"
    try:
        recordings = msgspec.json.decode(index.read_bytes(), type=list[Recording])
    except msgspec.DecodeError as error:
        raise ValueError(f"{index}: {error}") from None
    for recording in recordings:
        recording.folder = str(folder)
        if not (folder / recording.file).is_file():
            raise ValueError(f"{index}: lists {recording.file}, which is not there")
    return recordings


class Table:
    """The rows of one recording. A row is a packet of the drone's, a mocap frame, or both."""

    def __init__(self, recording: Recording) -> None:
        path = Path(recording.folder, recording.file)
        with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8-sig") as file:
            self._names = file.readline().strip().split(",")
            self._rows = np.loadtxt(file, delimiter=",", converters=lambda cell: float(cell.strip() or "nan"))
        self.t = self.column("t")
        self.is_packet = np.isfinite(self.column("acc_x"))
        self.is_frame = np.isfinite(self.column("mocap_pos_x"))

    def column(self, name: str) -> Array:
        """NaN where it is empty, and throughout if the table lacks it."""
        return self._rows[:, self._names.index(name)] if name in self._names else np.full(len(self._rows), np.nan)

    def vectors(self, name: str, axes: str = "xyz") -> Array:
        """The columns `name_x`, `name_y` and so on, side by side."""
        return np.column_stack([self.column(f"{name}_{axis}") for axis in axes])
