"""Follows the download of the drone's log and parameter tables, and keeps them for the next connection.

It stands in for cflib's own cache, which evaluates a field of its files as Python and tells tables apart by a
checksum alone. A file here holds a digest, and then the bytes that the drone sent for each item, padded to one size.
"""

import contextlib
import hashlib
import os
import stat
import struct
import sys
import tempfile
from pathlib import Path
from typing import Any

from cflib.crazyflie.log import LogTocElement
from cflib.crazyflie.param import ParamTocElement
from cflib.crazyflie.toc import Toc
from cflib.crtp.crtpstack import CRTPPort

_TABLE_NAMES = {CRTPPort.LOGGING: "log", CRTPPort.PARAM: "parameter"}
_ELEMENT_CLASSES = {CRTPPort.LOGGING: LogTocElement, CRTPPort.PARAM: ParamTocElement}
_TABLE_CHANNEL = 0
_PARAM_READ_ROUTE = (CRTPPort.PARAM, 1)
_ITEM_REPLY = b"\x02"
_INFO_REPLY = b"\x03"
_INFO = struct.Struct("<xHI")  # the number of items, and the table's checksum
_ITEM_SIZE = 27  # bytes at most: the type, and a group and a name that each end in NUL
_DIGEST_SIZE = 32  # bytes


def cache_folder() -> Path:
    root = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")  # Windows sets LOCALAPPDATA
    return Path(root or Path.home() / ".cache") / "cfsafe" / "tables"


class TableCache:
    """The cache of the drone's tables of contents, which also knows how far connecting has got.

    cflib calls `fetch` and `insert`, each after `observe` has seen the same packet. Any failure is a cache miss.
    """

    def __init__(self) -> None:
        self.stage = ""  # what is being downloaded, in words
        self.done = 0  # items of this stage
        self.total = 0  # items in the current table
        self._port = CRTPPort.LOGGING  # of the current table
        self._file_name = ""
        self._items: dict[int, bytes] = {}  # as downloaded, by index

    def observe(self, port: int, channel: int, data: bytes) -> None:
        """Takes in a packet that arrives while connecting."""
        if (port, channel) == _PARAM_READ_ROUTE:
            self._count_parameter_value()
        elif port in _TABLE_NAMES and channel == _TABLE_CHANNEL:
            if data.startswith(_INFO_REPLY) and len(data) >= _INFO.size:
                self._begin_table(port, data)
            elif data.startswith(_ITEM_REPLY) and port == self._port:
                self._add_item(data)

    def fetch(self, crc: int) -> dict[str, Any] | None:
        """Returns the current table as cflib holds it, or None if no sound file has it."""
        with contextlib.suppress(OSError, RuntimeError, LookupError):
            with self._path().open("rb") as file:
                digest = file.read(_DIGEST_SIZE)
                items = file.read(_ITEM_SIZE * self.total)
            if digest == self._digest(items):
                return self._parse(items)
        return None

    def insert(self, crc: int, table: object) -> None:
        """Stores the current table, from the packets that `observe` has seen."""
        with contextlib.suppress(OSError, RuntimeError, KeyError):
            items = b"".join(self._items[index].ljust(_ITEM_SIZE, b"\0") for index in range(self.total))
            path = self._path()
            with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:  # readable by its owner only
                file.write(self._digest(items) + items)
            os.replace(file.name, path)

    def _count_parameter_value(self) -> None:
        stage = "the parameters' values"
        self.done = self.done + 1 if self.stage == stage else 1
        self.stage = stage

    def _begin_table(self, port: int, info: bytes) -> None:
        self.total, checksum = _INFO.unpack_from(info)
        self._port = port
        self._file_name = f"{_TABLE_NAMES[port]}-{self.total}-{checksum:08x}"
        self._items = {}

    def _add_item(self, reply: bytes) -> None:
        index = int.from_bytes(reply[1:3], "little")
        self._items[index] = reply[3:]
        self.done = len(self._items)
        self.stage = f"the {_TABLE_NAMES[self._port]} table, which is kept for next time"

    def _parse(self, items: bytes) -> dict[str, Any]:
        table = Toc()
        for index in range(self.total):
            padded = items[index * _ITEM_SIZE : (index + 1) * _ITEM_SIZE]
            type_byte = padded[:1]  # may be 0, so it is kept out of the stripping
            names = padded[1:].rstrip(b"\0") + b"\0"
            table.add_element(_ELEMENT_CLASSES[self._port](index, bytearray(type_byte + names)))
        return dict(table.toc)

    def _digest(self, items: bytes) -> bytes:
        return hashlib.sha256(self._file_name.encode() + items).digest()

    def _path(self) -> Path:
        """Returns the current table's file. Raises PermissionError if others can write to its folder.

        A wrong table would have us fly on the wrong variables.
        """
        folder = cache_folder()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if sys.platform != "win32":
            status = folder.stat()
            if status.st_uid != os.getuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
                raise PermissionError(f"{folder} is not private")
        return folder / self._file_name
