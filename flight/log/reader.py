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

_MAX_RECORD_SIZE = 64 << 20  # bytes; a length beyond this is damage
_RECORD_START = struct.Struct("<BQH")  # opcode, length, and the channel's id with which messages and channels begin
_RECORD_HEADER_SIZE = 9  # bytes of opcode and length
_MESSAGE_HEADER_SIZE = 22  # bytes of channel, sequence number and two times
_PROFILE_OFFSET = 21  # bytes of magic, a record's header and a string's length, before the profile's name
_HEAD_SIZE = 64  # bytes
T = TypeVar("T")


class _Versioned(msgspec.Struct):
    """The one field that the header of every format has."""

    log_version: int


def is_flight_log(head: bytes) -> bool:
    """Whether a file begins as our logs do: with MCAP's magic, then a header record with our profile."""
    return head.startswith(MAGIC) and head[_PROFILE_OFFSET:].startswith(PROFILE.encode())


class FlightLog:
    """A flight log, whose header has been read. Its ticks are read from the file whenever they are asked for.

    `outcome` and `damage` are known once `ticks` has been read to its end.
    A `version` below LOG_VERSION means that an earlier release flew it; fields added since have their defaults.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.drone = ""  # of several drones, the one whose ticks and outcome it gives
        self.outcome: Outcome | None = None
        self.damage = ""  # the first flaw that was found, in words
        topic, data = next(self._messages(), ("", b""))
        if topic != "/header":
            raise InputError(f"{path}: its settings cannot be read: {self.damage or 'they are missing'}")
        try:
            version = msgspec.json.decode(data, type=_Versioned).log_version
            if not 1 <= version <= LOG_VERSION:
                raise InputError(f"log format {version} needs a newer cfsafe; this one reads 1 to {LOG_VERSION}")
            header = msgspec.json.decode(data, type=Header)
            check_scenario(header.scenario)
        except (msgspec.MsgspecError, InputError) as error:
            raise InputError(f"{path}: {error}") from None
        self.version = header.log_version
        self.scenario = header.scenario
        self.info = header.info

    def by_drone(self) -> dict[str, "FlightLog"]:
        """Each drone's part, as if it were a log of its own. A lone drone's name is empty."""
        if not self.scenario.drone:
            return {"": self}
        return {name: self._part(name, scenario) for name, scenario in self.scenario.by_drone().items()}

    def rounds(self) -> Iterator[list[Tick]]:
        """Every drone's tick, for each pass of the loop. A pass that lacks a drone is damaged, and is left out."""
        topics = [topic_of("/tick", name) for name in self.scenario.by_drone()]
        ticks: list[Tick] = []
        for topic, tick in self._decoded(Tick, topics):
            continues_round = topic != topics[0] and bool(ticks) and ticks[0].inputs.t == tick.inputs.t
            ticks = [*ticks, tick] if continues_round else [tick]
            if len(ticks) == len(topics):
                yield ticks

    def ticks(self) -> Iterator[Tick]:
        return self.ticks_as(Tick)

    def ticks_as(self, kind: type[T]) -> Iterator[T]:
        """The ticks, decoded as that type. As `dict` they have just the fields that the log's format recorded."""
        return (tick for _, tick in self._decoded(kind, {topic_of("/tick", self.drone)}))

    def _part(self, name: str, scenario: Scenario) -> "FlightLog":
        """One drone's part of the log. Its `info` has that drone's keys without their prefix, and no other drone's."""
        others = tuple(f"{drone.name}." for drone in self.scenario.drone if drone.name != name)
        part = copy.copy(self)
        part.drone = name
        part.scenario = scenario
        part.outcome = None
        part.info = {
            key.removeprefix(f"{name}."): value for key, value in self.info.items() if not key.startswith(others)
        }
        return part

    def _decoded(self, kind: type[T], topics: Container[str]) -> Iterator[tuple[str, T]]:
        """The messages of these topics, each with its topic. The outcome is picked up on the way."""
        decoder = msgspec.json.Decoder(kind)
        outcome_topic = topic_of("/outcome", self.drone)
        for topic, data in self._messages():
            try:
                if topic in topics:
                    yield topic, decoder.decode(data)
                elif topic == outcome_topic:
                    self.outcome = msgspec.json.decode(data, type=Outcome)
            except msgspec.MsgspecError as error:
                self._note_damage(f"a message is malformed: {error}")
        if self.outcome is None:
            self._note_damage("the log is cut: it ends before the flight's outcome")

    def _messages(self) -> Iterator[tuple[str, bytes]]:
        """The topic and the JSON of every message in a sound chunk."""
        topics: dict[int, str] = {}  # by the channel's id
        with self.path.open("rb") as file:
            try:
                for chunk in StreamReader(file, emit_chunks=True, record_size_limit=_MAX_RECORD_SIZE).records:
                    if isinstance(chunk, Chunk):
                        yield from self._unpack(chunk, topics)
            except Exception:  # the library raises many kinds on damaged bytes
                self._note_damage(f"the log is cut or damaged at byte {file.tell()}")

    def _unpack(self, chunk: Chunk, topics: dict[int, str]) -> list[tuple[str, bytes]]:
        """The messages of a chunk. A bad one is skipped, so that what follows it is still judged."""
        try:
            if chunk.uncompressed_size > _MAX_RECORD_SIZE or not chunk.uncompressed_crc:
                raise ValueError("no checksum")
            stream, size = get_chunk_data_stream(chunk, validate_crc=True)
            return _split(stream.read(size), topics)
        except Exception as error:
            cause = "fails its CRC" if isinstance(error, CRCValidationError) else "cannot be unpacked"
            self._note_damage(f"a chunk of the log {cause}")
            return []

    def _note_damage(self, flaw: str) -> None:
        if not self.damage:
            self.damage = flaw


def _split(records: bytes, topics: dict[int, str]) -> list[tuple[str, bytes]]:
    """The messages of a chunk, whose channels are added to `topics`. The library's walk is several times slower."""
    messages = []
    end = 0
    while end < len(records):
        opcode, length, channel = _RECORD_START.unpack_from(records, end)
        start = end + _RECORD_HEADER_SIZE
        end = start + length
        if end > len(records):
            raise ValueError("a record runs past its chunk")
        if opcode == Opcode.MESSAGE:
            messages.append((topics.get(channel, ""), records[start + _MESSAGE_HEADER_SIZE : end]))
        elif opcode == Opcode.CHANNEL:
            topics[channel] = Channel.read(ReadDataStream(io.BytesIO(records[start:end]))).topic
    return messages


def read_head(path: Path) -> bytes:
    """The first bytes of a file, which are enough to recognise its format."""
    try:
        with path.open("rb") as file:
            return file.read(_HEAD_SIZE)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error


def resolve_log(path: Path) -> Path:
    """The log in a flight's folder; any other path as it is."""
    return path / LOG_NAME if (path / LOG_NAME).is_file() else path


def path_of(log: object) -> Path:
    """The path of a log that is given by its path, by its folder, or by the result of a flight."""
    place = log if isinstance(log, str | PathLike) else getattr(log, "folder", "")
    if place is None:
        raise InputError("that rehearsal wrote no log; give rehearse() a folder")
    if not place:
        raise InputError(f"a log is a path, a flight's folder or a flight's result, not {log!r:.80}")
    return resolve_log(Path(place))


def read_flight_log(path: Path) -> FlightLog:
    """Opens one of our logs, and refuses any other file."""
    if not is_flight_log(read_head(path)):
        raise InputError(f"{path}: not a flight log of cfsafe")
    return FlightLog(path)
