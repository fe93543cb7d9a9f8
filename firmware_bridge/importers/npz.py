"""NumPy archives with an array of times and one of positions, such as Crazyswarm2's. Nothing is unpickled."""

import contextlib
import re
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from cfsafe.firmware_bridge.importers.candidate import Samples, TrackCandidate, origin_of
from cfsafe.firmware_bridge.importers.choice import Choice
from cfsafe.firmware_bridge.importers.clocks import seconds
from cfsafe.flight.errors import InputError
from cfsafe.flight.tables.columns import is_setpoint_name, names_a_position, position_columns, time_columns
from cfsafe.flight.vectors import Array

MARK = re.compile(r"PK\x03\x04.{26}[^\0]{1,200}?\.npy", re.DOTALL)
MAX_BYTES = 500_000_000  # unpacked
_USUAL_NAMES = ("pos", "position", "positions", "xyz")


def candidates(path: Path, choice: Choice) -> list[TrackCandidate]:
    """The arrays, and the sets of three arrays, that are named as a position."""
    with _opened(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise InputError(f"{path}: unpacks to more than the limit of {MAX_BYTES / 1e6:g} MB")
        names = [name.removesuffix(".npy") for name in archive.namelist()]
    tracks = {name: [name] for name in names if names_a_position(name) or name == choice.track}
    tracks |= {axes.label: [names[i] for i in axes.columns] for axes in position_columns(names)}
    tracks = {label: arrays for label, arrays in tracks.items() if not is_setpoint_name(label)}
    times = [names[i] for i in time_columns(names)]
    if not tracks or len(times) > 1 or not (times or choice.rate):
        advice = "Give --rate HZ if each row is a frame" if tracks else "Name the drone's array with --track"
        raise InputError(f"{path}: needs one array `t` and one `pos`, but holds {', '.join(names[:30])}. {advice}")
    return [
        TrackCandidate(
            track=label,
            body=path.stem,
            source=f"the array `{label}`",
            read=partial(_samples, path, times, arrays, choice),
            origin=origin_of(label),
            rank=0 if label in _USUAL_NAMES else 1,
        )
        for label, arrays in tracks.items()
    ]


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    """Opens the archive, and turns whatever goes wrong with it into an InputError."""
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy raise many kinds on damaged bytes
        cause = "it holds Python objects, which are never unpickled" if "allow_pickle" in str(error) else error
        raise InputError(f"{path}: not a readable NumPy archive: {cause}") from None


def _read_array(path: Path, name: str) -> Array:
    with _opened(path) as archive, archive.open(f"{name}.npy") as member:
        values = np.lib.format.read_array(member, allow_pickle=False)
    if values.dtype.kind not in "fiu":
        raise InputError(f"{path}: `{name}` must be numbers, but is {values.dtype}")
    return np.atleast_1d(values.astype(float).squeeze())


def _samples(path: Path, times: list[str], arrays: list[str], choice: Choice) -> Samples:
    """Reads one array of positions, either way round, or one for each axis. Without a time, each row is a frame."""
    parts = [_read_array(path, name) for name in arrays]
    is_one_per_axis = len(parts) == 3 and len({part.shape for part in parts}) == 1
    positions = np.array(parts).T if is_one_per_axis else parts[0]
    if positions.ndim == 2 and positions.shape[1] != 3:
        positions = positions.T
    time_name = times[0] if times else "frame"
    stamps = _read_array(path, time_name) if times else np.arange(len(positions), dtype=float)
    if not (stamps.ndim == 1 and positions.shape == (len(stamps), 3)):
        found = f"{list(stamps.shape)} and {list(parts[0].shape)}"
        raise InputError(f"{path}: `{time_name}` must be N numbers and `{arrays[0]}` N × 3, but they are {found}")
    return Samples(seconds(path, time_name, stamps, choice), positions, unit="")
