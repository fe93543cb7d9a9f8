"""NumPy archives with an array of times and one of positions, such as Crazyswarm2's. Nothing is unpickled."""

import contextlib
import re
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from cfsafe.firmware_bridge.importers.candidate import Candidate, Samples, origin_of
from cfsafe.firmware_bridge.importers.choice import Choice
from cfsafe.firmware_bridge.importers.clocks import seconds
from cfsafe.flight.errors import InputError
from cfsafe.flight.tables.columns import is_setpoint_name, names_a_position, position_columns, time_columns
from cfsafe.flight.vectors import Array

MARK = re.compile(r"PK\x03\x04.{26}[^\0]{1,200}?\.npy", re.DOTALL)
MAX_BYTES = 500_000_000  # unpacked
_USUAL = ("pos", "position", "positions", "xyz")


def candidates(path: Path, choice: Choice) -> list[Candidate]:
    with _opened(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise InputError(f"{path}: unpacks to more than the limit of {MAX_BYTES / 1e6:g} MB")
        names = [name.removesuffix(".npy") for name in archive.namelist()]
    tracks = {name: [name] for name in names if names_a_position(name) or name == choice.track}
    tracks |= {triple.label: [names[i] for i in triple.columns] for triple in position_columns(names)}
    tracks = {label: arrays for label, arrays in tracks.items() if not is_setpoint_name(label)}
    times = [names[i] for i in time_columns(names)]
    if not tracks or len(times) > 1 or not (times or choice.rate):
        advice = "Give --rate HZ if each row is a frame" if tracks else "Name the drone's array with --track"
        raise InputError(f"{path}: needs one array `t` and one `pos`, but holds {', '.join(names[:30])}. {advice}")
    return [
        Candidate(
            label,
            path.stem,
            f"the array `{label}`",
            partial(_samples, path, times, arrays, choice),
            origin_of(label),
            label not in _USUAL,
        )
        for label, arrays in tracks.items()
    ]


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy raise many kinds on damaged bytes
        cause = "it holds Python objects, which are never unpickled" if "allow_pickle" in str(error) else error
        raise InputError(f"{path}: not a readable NumPy archive: {cause}") from None


def _numbers(path: Path, name: str) -> Array:
    with _opened(path) as archive, archive.open(f"{name}.npy") as member:
        values = np.lib.format.read_array(member, allow_pickle=False)
    if values.dtype.kind not in "fiu":
        raise InputError(f"{path}: `{name}` must be numbers, but is {values.dtype}")
    return np.atleast_1d(values.astype(float).squeeze())


def _samples(path: Path, times: list[str], arrays: list[str], choice: Choice) -> Samples:
    parts = [_numbers(path, name) for name in arrays]
    positions = np.array(parts).T if len(parts) == 3 and len({part.shape for part in parts}) == 1 else parts[0]
    if positions.ndim == 2 and positions.shape[1] != 3:
        positions = positions.T
    name, t = (times[0], _numbers(path, times[0])) if times else ("frame", np.arange(len(positions), dtype=float))
    if not (t.ndim == 1 and positions.shape == (len(t), 3)):
        found = f"{list(t.shape)} and {list(parts[0].shape)}"
        raise InputError(f"{path}: `{name}` must be N numbers and `{arrays[0]}` N × 3, but they are {found}")
    return Samples(seconds(path, name, t, choice), positions, "")
