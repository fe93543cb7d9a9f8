"""The uSD deck's binary log, versions 1 and 2."""

import re
import struct
import zlib
from pathlib import Path

import numpy as np

from firmware_bridge.logs.choice import Choice, choose, length_unit, make_track, position_columns
from flight.analysis.verification.track import Track
from flight.errors import InputError

MAX_BYTES = 1_000_000_000
_STAMPS = {1: ("I", 1e-3), 2: ("Q", 1e-6)}  # by version: layout, and seconds per count
_VARIABLE = re.compile(r"(.+)\(([BbHhIife])\)")

Events = dict[int, tuple[str, list[str], struct.Struct]]  # by id: name, variables, layout of a record


def _read_header(data: bytes) -> tuple[Events, int, float]:
    version, count = struct.unpack_from("<HH", data, 1)
    if version not in _STAMPS:
        raise ValueError(f"version {version} is not 1 or 2")
    events, offset = {}, 5

    def text() -> str:
        nonlocal offset
        start, offset = offset, data.index(0, offset) + 1
        return data[start : offset - 1].decode("ascii")

    def number() -> int:
        nonlocal offset
        offset += 2
        return int(struct.unpack_from("<H", data, offset - 2)[0])

    for _ in range(count):
        event, name = number(), text()
        variables = [_VARIABLE.fullmatch(text()) for _ in range(number())]
        if not all(variables):
            raise ValueError("a variable has no type")
        layout = struct.Struct("<H" + _STAMPS[version][0] + "".join(found[2] for found in variables if found))
        events[event] = name, [found[1] for found in variables if found], layout
    return events, offset, _STAMPS[version][1]


def read_usd(path: Path, choice: Choice) -> Track:
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_BYTES / 1e9:g} GB")
    data = path.read_bytes()
    try:
        events, offset, tick = _read_header(data)
    except (ValueError, struct.error) as error:
        raise InputError(f"{path}: the uSD header is damaged: {error}") from None
    tracks = {
        f"{name}: {label}": (event, columns)
        for event, (name, variables, _) in events.items()
        for label, columns in position_columns(variables).items()
    }
    source = choose(path, list(tracks), choice.track, "--track")
    wanted, (x, y, z) = tracks[source]

    is_whole = zlib.crc32(memoryview(data)[:-4]) == int.from_bytes(data[-4:], "little")
    damage = "" if is_whole else "the CRC is wrong or missing, so the file is damaged or was cut"
    end, rows = len(data) - 4 * is_whole, []
    while offset < end:
        event = int.from_bytes(data[offset : offset + 2], "little")
        if event not in events or offset + events[event][2].size > end:
            damage = f"{damage or 'a record is malformed'}; it is readable up to byte {offset}"
            break
        if event == wanted:
            _, stamp, *values = events[event][2].unpack_from(data, offset)
            rows.append((stamp * tick, values[x], values[y], values[z]))
        offset += events[event][2].size
    table = np.array(rows, dtype=float).reshape(-1, 4)
    return make_track(path, source, table[:, 0], table[:, 1:], length_unit(events[wanted][1][x]), choice, damage)
