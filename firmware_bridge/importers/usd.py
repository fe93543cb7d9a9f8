"""The uSD deck's binary log, versions 1 and 2."""

import re
import struct
import zlib
from array import array
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from cfsafe.firmware_bridge.importers.candidate import VARIANCES, Candidate, Samples, Signals, is_onboard, origin_of
from cfsafe.firmware_bridge.importers.choice import Choice
from cfsafe.flight.errors import InputError
from cfsafe.flight.tables.columns import AxisColumns, length_unit, position_columns
from cfsafe.flight.vectors import Array

MARK = re.compile(r"\xbc.\0", re.DOTALL)
MAX_BYTES = 1_000_000_000
_STAMPS = {1: ("I", 1e-3), 2: ("Q", 1e-6)}  # by version: layout, and seconds per count
_VARIABLE = re.compile(r"(.+)\(([BbHhIife])\)")


@dataclass(frozen=True)
class _Event:
    name: str
    variables: list[str]
    layout: str  # of a record, in struct's letters: id, stamp, then the variables
    records: "array[int]" = field(default_factory=lambda: array("q"))  # where each starts


def candidates(path: Path, choice: Choice) -> list[Candidate]:
    log = _Log(path)
    logged = [name for event in log.events for name in (event.name, *event.variables)]
    return [
        Candidate(label, "", label, partial(log.samples, event, triple), origin_of(triple.label, logged), triple.rank)
        for event in log.events
        for triple in position_columns(event.variables)
        for label in [f"{event.name}: {triple.label}"]
    ]


def signals(path: Path, choice: Choice) -> Signals:
    log = _Log(path)

    def read(event: _Event, variable: int) -> tuple[Array, Array]:
        return log.times(event), log.values(event, variable)

    return {name: partial(read, event, index) for event in log.events for index, name in enumerate(event.variables)}


class _Log:
    def __init__(self, path: Path) -> None:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: larger than the limit of {MAX_BYTES / 1e9:g} GB")
        self._data = data = path.read_bytes()
        try:
            events, offset, self._tick = _read_header(data)
        except (ValueError, struct.error) as error:
            raise InputError(f"{path}: the uSD header is damaged: {error}") from None
        is_whole = zlib.crc32(memoryview(data)[:-4]) == int.from_bytes(data[-4:], "little")
        self.damage = "" if is_whole else "the CRC is wrong or missing, so the file is damaged or was cut"
        end = len(data) - 4 * is_whole
        kinds = {key: (struct.calcsize(f"<{event.layout}"), event.records.append) for key, event in events.items()}
        while offset < end:
            kind = kinds.get(int.from_bytes(data[offset : offset + 2], "little"))
            if kind is None or offset + kind[0] > end:
                self.damage = f"{self.damage or 'a record is malformed'}; it is readable up to byte {offset}"
                break
            kind[1](offset)
            offset += kind[0]
        self.events = [event for event in events.values() if event.records]

    def times(self, event: _Event) -> Array:
        return self._field(event, 1) * self._tick

    def values(self, event: _Event, variable: int) -> Array:
        return self._field(event, 2 + variable)

    def samples(self, event: _Event, triple: AxisColumns) -> Samples:
        t, positions = self.times(event), np.column_stack([self.values(event, axis) for axis in triple.columns])
        stamps = np.concatenate([self.times(own) for own in self.events])
        unit = length_unit(event.variables[triple.columns[0]])
        variances = self._variances(t) if is_onboard(triple.label) else None
        return Samples(t, positions, unit, self.damage, variances, (float(stamps.min()), float(stamps.max())))

    def _variances(self, t: Array) -> Array | None:
        found = [
            np.interp(t, self.times(event), self.values(event, index))
            for event in self.events
            for index, name in enumerate(event.variables)
            if name.lower() in VARIANCES
        ]
        return np.column_stack(found) if found else None

    def _field(self, event: _Event, index: int) -> Array:
        kind, within = np.dtype(f"<{event.layout[index]}"), struct.calcsize(f"<{event.layout[:index]}")
        at_each_byte = np.ndarray(len(self._data) - kind.itemsize + 1, kind, self._data, strides=1)
        with np.errstate(invalid="ignore"):  # a signalling NaN
            return np.asarray(at_each_byte[np.asarray(event.records) + within], dtype=float)


def _read_header(data: bytes) -> tuple[dict[int, _Event], int, float]:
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
        layout = "H" + _STAMPS[version][0] + "".join(found[2] for found in variables if found)
        events[event] = _Event(name, [found[1] for found in variables if found], layout)
    return events, offset, _STAMPS[version][1]
