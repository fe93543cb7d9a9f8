"""NumPy archives with the arrays `t` and `pos`, as Crazyswarm2's simulator records them. Nothing is unpickled."""

import re
import zipfile
from pathlib import Path

import numpy as np

from firmware_bridge.logs.candidate import Candidate, Samples
from firmware_bridge.logs.choice import Choice
from firmware_bridge.logs.clocks import seconds
from flight.errors import InputError
from flight.tables.columns import time_columns

MARK = re.compile(r"PK\x03\x04.{26}[^\0]{1,200}?\.npy", re.DOTALL)
MAX_BYTES = 500_000_000  # unpacked
_POSITIONS = ("pos", "position", "positions", "xyz")


def candidates(path: Path, choice: Choice) -> list[Candidate]:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise InputError(f"{path}: unpacks to more than the limit of {MAX_BYTES / 1e6:g} MB")
            names = [name.removesuffix(".npy") for name in archive.namelist()]
            times, places = [names[i] for i in time_columns(names)], [name for name in names if name in _POSITIONS]
            if len(times) != 1 or len(places) != 1:
                raise InputError(f"{path}: needs one array `t` and one `pos`, but holds {', '.join(names[:30])}")
            with archive.open(f"{times[0]}.npy") as stamps, archive.open(f"{places[0]}.npy") as points:
                t, positions = (np.lib.format.read_array(member, allow_pickle=False) for member in (stamps, points))
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy raise many kinds on damaged bytes
        cause = "it holds Python objects, which are never unpickled" if "allow_pickle" in str(error) else error
        raise InputError(f"{path}: not a readable NumPy archive: {cause}") from None
    if not ({t.dtype.kind, positions.dtype.kind} <= set("fiu") and t.ndim == 1 and positions.shape == (len(t), 3)):
        found = f"{t.dtype}{list(t.shape)} and {positions.dtype}{list(positions.shape)}"
        raise InputError(f"{path}: `{times[0]}` must be N numbers and `{places[0]}` N × 3, but they are {found}")
    samples = Samples(seconds(path, times[0], t.astype(float), choice), positions.astype(float), "")
    return [Candidate(places[0], path.stem, f"the array `{places[0]}`", lambda: samples)]
