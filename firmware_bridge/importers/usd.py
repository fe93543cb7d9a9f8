"""The uSD deck's binary log, versions 1 and 2.

A header describes each kind of event and its variables. Records of those events follow, and a CRC-32 ends the file.
All numbers are little-endian.
"""

import re
import struct
import zlib
from array import array
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from cfsafe.firmware_bridge.importers.candidate import (
    VARIANCES,
    Samples,
    Signals,
    TrackCandidate,
    is_onboard,
    origin_of,
)
from cfsafe.firmware_bridge.importers.choice import Choice
from cfsafe.flight.errors import InputError
from cfsafe.flight.tables.columns import AxisColumns, length_unit, position_columns
from cfsafe.flight.vectors import Array

MARK = re.compile(r"\xbc.\0", re.DOTALL)
MAX_BYTES = 1_000_000_000
_CRC_BYTES = 4
_STAMPS = {1: ("I", 1e-3), 2: ("Q", 1e-6)}  # by version: the type in struct's letters, and the seconds per count
_VARIABLE = re.compile(r"(.+)\(([BbHhIife])\)")  # its name and its type
# The fields of a record, after the event's id.
_STAMP_FIELD = 1
_FIRST_VARIABLE_FIELD = 2


@dataclass(frozen=True)
class _EventType:
    """A kind of record, and where the file has those."""

    name: str
    variables: list[str]
    layout: str  # of a record, in struct's letters: id, stamp, then the variables
    offsets: "array[int]" = field(default_factory=lambda: array("q"))  # of each record's first byte


def candidates(path: Path, choice: Choice) -> list[TrackCandidate]:
    """The positions among the variables of each event."""
    log = _UsdLog(path)
    logged_names = [name for event in log.events for name in (event.name, *event.variables)]
    found = []
    for event in log.events:
        for axes in position_columns(event.variables):
            label = f"{event.name}: {axes.label}"
            read = partial(log.samples, event, axes)
            origin = origin_of(axes.label, logged_names)
            found.append(TrackCandidate(track=label, body="", source=label, read=read, origin=origin, rank=axes.rank))
    return found


def signals(path: Path, choice: Choice) -> Signals:
    """Every logged variable, by its name."""
    log = _UsdLog(path)

    def read(event: _EventType, variable: int) -> tuple[Array, Array]:
        return log.times(event), log.values(event, variable)

    return {name: partial(read, event, index) for event in log.events for index, name in enumerate(event.variables)}


class _UsdLog:
    """A file whose records have been located. A variable is decoded when it is asked for."""

    def __init__(self, path: Path) -> None:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: larger than the limit of {MAX_BYTES / 1e9:g} GB")
        data = path.read_bytes()
        self._data = data
        try:
            header = _Header(data)
        except (ValueError, struct.error) as error:
            raise InputError(f"{path}: the uSD header is damaged: {error}") from None
        self._seconds_per_count = header.seconds_per_count
        has_crc = zlib.crc32(memoryview(data)[:-_CRC_BYTES]) == int.from_bytes(data[-_CRC_BYTES:], "little")
        self.damage = "" if has_crc else "the CRC is wrong or missing, so the file is damaged or was cut"
        self._locate_records(header.events, header.offset, len(data) - _CRC_BYTES if has_crc else len(data))
        self.events = [event for event in header.events.values() if event.offsets]

    def times(self, event: _EventType) -> Array:
        return self._field(event, _STAMP_FIELD) * self._seconds_per_count

    def values(self, event: _EventType, variable: int) -> Array:
        return self._field(event, _FIRST_VARIABLE_FIELD + variable)

    def samples(self, event: _EventType, axes: AxisColumns) -> Samples:
        t = self.times(event)
        all_times = np.concatenate([self.times(other) for other in self.events])
        return Samples(
            t=t,
            positions=np.column_stack([self.values(event, axis) for axis in axes.columns]),
            unit=length_unit(event.variables[axes.columns[0]]),
            damage=self.damage,
            variances=self._variances(t) if is_onboard(axes.label) else None,
            recorded=(float(all_times.min()), float(all_times.max())),
        )

    def _locate_records(self, events: dict[int, _EventType], offset: int, end: int) -> None:
        """Notes each record with its event, up to the first that is unknown or cut."""
        sizes = {event_id: struct.calcsize(f"<{event.layout}") for event_id, event in events.items()}
        while offset < end:
            event_id = int.from_bytes(self._data[offset : offset + 2], "little")
            size = sizes.get(event_id)
            if size is None or offset + size > end:
                self.damage = f"{self.damage or 'a record is malformed'}; it is readable up to byte {offset}"
                return
            events[event_id].offsets.append(offset)
            offset += size

    def _variances(self, t: Array) -> Array | None:
        """The onboard position's variances at these times, from whichever events hold them."""
        found = [
            np.interp(t, self.times(event), self.values(event, index))
            for event in self.events
            for index, name in enumerate(event.variables)
            if name.lower() in VARIANCES
        ]
        return np.column_stack(found) if found else None

    def _field(self, event: _EventType, index: int) -> Array:
        """Decodes one field of all the event's records."""
        dtype = np.dtype(f"<{event.layout[index]}")
        offset_in_record = struct.calcsize(f"<{event.layout[:index]}")
        # Records are not evenly spaced, so this view has a value of that type beginning at every byte.
        at_each_byte = np.ndarray(len(self._data) - dtype.itemsize + 1, dtype, self._data, strides=1)
        with np.errstate(invalid="ignore"):  # a signalling NaN
            return np.asarray(at_each_byte[np.asarray(event.offsets) + offset_in_record], dtype=float)


class _Header:
    """Parses the header, and raises ValueError or struct.error if it is damaged. `offset` is then its end."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        version, event_count = struct.unpack_from("<HH", data, 1)  # after the magic byte
        self.offset = struct.calcsize("<BHH")
        if version not in _STAMPS:
            raise ValueError(f"version {version} is not 1 or 2")
        stamp_type, self.seconds_per_count = _STAMPS[version]
        self.events: dict[int, _EventType] = {}  # by id
        for _ in range(event_count):
            event_id = self._next_number()
            name = self._next_text()
            declarations = [self._next_text() for _ in range(self._next_number())]
            variables = [match for match in map(_VARIABLE.fullmatch, declarations) if match]
            if len(variables) < len(declarations):
                raise ValueError("a variable has no type")
            layout = "H" + stamp_type + "".join(variable[2] for variable in variables)
            self.events[event_id] = _EventType(name, [variable[1] for variable in variables], layout)

    def _next_number(self) -> int:
        (number,) = struct.unpack_from("<H", self._data, self.offset)
        self.offset += 2
        return int(number)

    def _next_text(self) -> str:
        end = self._data.index(0, self.offset)
        text = self._data[self.offset : end].decode("ascii")
        self.offset = end + 1
        return text
