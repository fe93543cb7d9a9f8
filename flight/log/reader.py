"""Reads a flight log as a stream, as far as it is sound."""

from collections.abc import Iterator
from pathlib import Path

import msgspec
from mcap.records import Channel, Chunk, Message
from mcap.stream_reader import CRCValidationError, StreamReader, breakup_chunk

from flight.errors import InputError
from flight.log.format import LOG_VERSION, MAGIC, PROFILE, Header
from flight.records import Outcome, Tick
from flight.settings.consistency import check_scenario

_MAX_RECORD = 64 << 20  # bytes; a length beyond this is damage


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

    def ticks(self) -> Iterator[Tick]:
        decode = msgspec.json.Decoder(Tick).decode
        for topic, data in self._messages():
            try:
                if topic == "/tick":
                    yield decode(data)
                elif topic == "/outcome":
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
                    for record in self._unpack(chunk) if isinstance(chunk, Chunk) else ():
                        if isinstance(record, Message):
                            yield topics.get(record.channel_id, ""), record.data
                        elif isinstance(record, Channel):
                            topics[record.id] = record.topic
            except Exception:  # the library raises many kinds on damaged bytes
                self.damage = self.damage or f"the log is cut or damaged at byte {file.tell()}"

    def _unpack(self, chunk: Chunk) -> list[object]:
        """A bad chunk is skipped, so that what follows it is still judged."""
        try:
            if chunk.uncompressed_size > _MAX_RECORD or not chunk.uncompressed_crc:
                raise ValueError("no checksum")
            return list(breakup_chunk(chunk, validate_crc=True))
        except Exception as error:
            cause = "fails its CRC" if isinstance(error, CRCValidationError) else "cannot be unpacked"
            self.damage = self.damage or f"a chunk of the log {cause}"
            return []


def read_head(path: Path) -> bytes:
    """Enough of a file to recognise its format."""
    try:
        with path.open("rb") as file:
            return file.read(64)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error


def read_flight_log(path: Path) -> FlightLog:
    if not is_flight_log(read_head(path)):
        raise InputError(f"{path}: not a flight log of cfsafe")
    return FlightLog(path)
