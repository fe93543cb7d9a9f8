"""Follows the download of the drone's log and parameter tables, and keeps them for the next connection.

It stands in for cflib's own cache, which evaluates a field of its files as Python and tells tables apart by a
checksum alone. A file here holds the bytes that the drone sent, and a digest of them.
"""

import contextlib
import hashlib
import os
import struct
import sys
import tempfile
from pathlib import Path
from typing import Any

from cflib.crazyflie.log import LogTocElement
from cflib.crazyflie.param import ParamTocElement
from cflib.crazyflie.toc import Toc
from cflib.crtp.crtpstack import CRTPPort

_KINDS = {CRTPPort.LOGGING: ("log", LogTocElement), CRTPPort.PARAM: ("parameter", ParamTocElement)}
_ITEM, _INFO = b"\x02", b"\x03"
_ITEM_SIZE = 27  # bytes at most: the type, and a group and a name that each end in NUL
_DIGEST_SIZE = 32


def cache_folder() -> Path:
    root = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")  # the second is Windows'
    return Path(root or Path.home() / ".cache") / "cfsafe" / "tables"


class Tables:
    """cflib calls `fetch` and `insert`, each after `observe` has seen the same packet. A cache that fails is a miss."""

    def __init__(self) -> None:
        self.stage, self.done, self.total = "", 0, 0
        self._port, self._name = CRTPPort.LOGGING, ""
        self._items: dict[int, bytes] = {}

    def observe(self, port: int, channel: int, data: bytes) -> None:
        if (port, channel) == (CRTPPort.PARAM, 1):
            stage = "the parameters' values"
            self.stage, self.done = stage, self.done + 1 if self.stage == stage else 1
        elif port in _KINDS and channel == 0 and data[:1] == _INFO and len(data) >= 7:
            self.total, crc = struct.unpack_from("<HI", data, 1)
            self._port, self._name, self._items = port, f"{_KINDS[port][0]}-{self.total}-{crc:08x}", {}
        elif (port, channel) == (self._port, 0) and data[:1] == _ITEM:
            self._items[int.from_bytes(data[1:3], "little")] = data[3:]
            self.stage, self.done = f"the {_KINDS[port][0]} table, which is kept for next time", len(self._items)

    def fetch(self, crc: int) -> dict[str, Any] | None:
        with contextlib.suppress(OSError, RuntimeError, LookupError):
            with self._path().open("rb") as file:
                digest, items = file.read(_DIGEST_SIZE), file.read(_ITEM_SIZE * self.total)
            if digest == self._digest(items):
                table = Toc()
                for index in range(self.total):
                    item = items[index * _ITEM_SIZE : (index + 1) * _ITEM_SIZE]
                    table.add_element(
                        _KINDS[self._port][1](index, bytearray(item[:1] + item[1:].rstrip(b"\0") + b"\0"))
                    )
                return dict(table.toc)
        return None

    def insert(self, crc: int, table: object) -> None:
        with contextlib.suppress(OSError, RuntimeError, KeyError):
            items = b"".join(self._items[index].ljust(_ITEM_SIZE, b"\0") for index in range(self.total))
            path = self._path()
            with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:  # readable by its owner only
                file.write(self._digest(items) + items)
            os.replace(file.name, path)

    def _digest(self, items: bytes) -> bytes:
        return hashlib.sha256(self._name.encode() + items).digest()

    def _path(self) -> Path:
        """A wrong table would have us fly on the wrong variables, so a folder that others can write to is not used."""
        folder = cache_folder()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if sys.platform != "win32" and ((found := folder.stat()).st_uid != os.getuid() or found.st_mode & 0o022):
            raise PermissionError(f"{folder} is not private")
        return folder / self._name
