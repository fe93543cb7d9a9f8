"""Reads a flight log as a stream, as far as it is sound."""

import copy
import io
import struct
from collections.abc import Container, Iterator
from os import PathLike
from pathlib import Path
from typing import TypeVar

import msgspec
from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.records import Channel, Chunk
from mcap.stream_reader import CRCValidationError, StreamReader, get_chunk_data_stream

from cfsafe.flight.errors import InputError
from cfsafe.flight.log.format import LOG_NAME, LOG_VERSION, MAGIC, PROFILE, Header, topic_of
from cfsafe.flight.records import Outcome, Tick
from cfsafe.flight.settings.consistency import check_scenario
from cfsafe.flight.settings.scenario import Scenario

_MAX_RECORD = 64 << 20  # bytes; a length beyond this is damage
_RECORD = struct.Struct("<BQH")  # opcode, length, and the channel with which messages and channels begin
_RECORD_HEAD = 9  # bytes of opcode and length
_MESSAGE_HEAD = 22  # bytes of channel, sequence number and two times
T = TypeVar("T")


class _Versioned(msgspec.Struct):
    log_version: int


def is_flight_log(head: bytes) -> bool:
    """From the first 64 bytes: MCAP's magic, then a header record with our profile."""
    return head.startswith(MAGIC) and head[21:].startswith(PROFILE.encode())


class FlightLog:
    """`outcome` and `damage` are known once `ticks` has been read to its end.

    A `version` below LOG_VERSION means that an earlier release flew it; fields added since have their defaults.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.drone = ""  # whose ticks and outcome it gives, of several
        self.outcome: Outcome | None = None
        self.damage = ""
        topic, data = next(self._messages(), ("", b""))
        if topic != "/header":
            raise InputError(f"{path}: its settings cannot be read: {self.damage or 'they are missing'}")
        try:
            found = msgspec.json.decode(data, type=_Versioned).log_version
            if not 1 <= found <= LOG_VERSION:
                raise InputError(f"log format {found} needs a newer cfsafe; this one reads 1 to {LOG_VERSION}")
            header = msgspec.json.decode(data, type=Header)
            check_scenario(header.scenario)
        except (msgspec.MsgspecError, InputError) as error:
            raise InputError(f"{path}: {error}") from None
        self.version, self.scenario, self.info = header.log_version, header.scenario, header.info

    def by_drone(self) -> dict[str, "FlightLog"]:
        """Each drone's part, as if it were a log of its own. A lone drone's name is empty."""
        return {name: self._part(name, own) if name else self for name, own in self.scenario.by_drone().items()}

    def rounds(self) -> Iterator[list[Tick]]:
        """For each tick of the loop, every drone's. One that lacks a drone is left out, as the log is damaged there."""
        places = {topic_of("/tick", name): place for place, name in enumerate(self.scenario.by_drone())}
        ticks: list[Tick] = []
        for topic, tick in self._decoded(Tick, places):
            ticks = [*ticks, tick] if places[topic] and ticks and ticks[0].inputs.t == tick.inputs.t else [tick]
            if len(ticks) == len(places):
                yield ticks

    def ticks(self) -> Iterator[Tick]:
        return self.ticks_as(Tick)

    def ticks_as(self, kind: type[T]) -> Iterator[T]:
        """As `dict` they have just the fields that the log's own version recorded."""
        return (tick for _, tick in self._decoded(kind, {topic_of("/tick", self.drone)}))

    def _part(self, name: str, scenario: Scenario) -> "FlightLog":
        part, others = copy.copy(self), tuple(f"{drone.name}." for drone in self.scenario.drone if drone.name != name)
        part.drone, part.scenario, part.outcome = name, scenario, None
        part.info = {
            key.removeprefix(f"{name}."): value for key, value in self.info.items() if not key.startswith(others)
        }
        return part

    def _decoded(self, kind: type[T], topics: Container[str]) -> Iterator[tuple[str, T]]:
        decode, ending = msgspec.json.Decoder(kind).decode, topic_of("/outcome", self.drone)
        for topic, data in self._messages():
            try:
                if topic in topics:
                    yield topic, decode(data)
                elif topic == ending:
                    self.outcome = msgspec.json.decode(data, type=Outcome)
            except msgspec.MsgspecError as error:
                self.damage = self.damage or f"a message is malformed: {error}"
        if self.outcome is None:
            self.damage = self.damage or "the log is cut: it ends before the flight's outcome"

    def _messages(self) -> Iterator[tuple[str, bytes]]:
        topics: dict[int, str] = {}
        with self.path.open("rb") as file:
            try:
                for chunk in StreamReader(file, emit_chunks=True, record_size_limit=_MAX_RECORD).records:
                    if isinstance(chunk, Chunk):
                        yield from self._unpack(chunk, topics)
            except Exception:  # the library raises many kinds on damaged bytes
                self.damage = self.damage or f"the log is cut or damaged at byte {file.tell()}"

    def _unpack(self, chunk: Chunk, topics: dict[int, str]) -> list[tuple[str, bytes]]:
        """A bad chunk is skipped, so that what follows it is still judged."""
        try:
            if chunk.uncompressed_size > _MAX_RECORD or not chunk.uncompressed_crc:
                raise ValueError("no checksum")
            stream, size = get_chunk_data_stream(chunk, validate_crc=True)
            return _split(stream.read(size), topics)
        except Exception as error:
            cause = "fails its CRC" if isinstance(error, CRCValidationError) else "cannot be unpacked"
            self.damage = self.damage or f"a chunk of the log {cause}"
            return []


def _split(records: bytes, topics: dict[int, str]) -> list[tuple[str, bytes]]:
    """The messages of a chunk, whose channels are added to `topics`. The library's walk is several times slower."""
    messages, end = [], 0
    while end < len(records):
        opcode, length, channel = _RECORD.unpack_from(records, end)
        start, end = end + _RECORD_HEAD, end + _RECORD_HEAD + length
        if end > len(records):
            raise ValueError("a record runs past its chunk")
        if opcode == Opcode.MESSAGE:
            messages.append((topics.get(channel, ""), records[start + _MESSAGE_HEAD : end]))
        elif opcode == Opcode.CHANNEL:
            topics[channel] = Channel.read(ReadDataStream(io.BytesIO(records[start:end]))).topic
    return messages


def read_head(path: Path) -> bytes:
    """Enough of a file to recognise its format."""
    try:
        with path.open("rb") as file:
            return file.read(64)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error


def log_in(path: Path) -> Path:
    """A flight's folder stands for its log."""
    return path / LOG_NAME if (path / LOG_NAME).is_file() else path


def path_of(log: object) -> Path:
    """Of a log that is given by its path, by its folder, or by the result of a flight."""
    place = log if isinstance(log, str | PathLike) else getattr(log, "folder", "")
    if place is None:
        raise InputError("that rehearsal wrote no log; give rehearse() a folder")
    if not place:
        raise InputError(f"a log is a path, a flight's folder or a flight's result, not {log!r:.80}")
    return log_in(Path(place))


def read_flight_log(path: Path) -> FlightLog:
    if not is_flight_log(read_head(path)):
        raise InputError(f"{path}: not a flight log of cfsafe")
    return FlightLog(path)
