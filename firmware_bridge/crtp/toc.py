"""A table of contents, which tells a client the names and types of the log's variables, or of the parameters."""

import struct
import zlib

GET_ITEM = 2
GET_INFO = 3


class Toc:
    """Answers the requests with which a client downloads a table."""

    def __init__(self, entries: list[tuple[str, int]], info_suffix: bytes = b"") -> None:
        """`entries` are `group.name` and the type byte. `info_suffix` follows the count and the checksum."""
        self._items = [bytes([kind]) + name.replace(".", "\0").encode() + b"\0" for name, kind in entries]
        checksum = zlib.crc32(b"".join(self._items))
        self._info = struct.pack("<BHI", GET_INFO, len(entries), checksum) + info_suffix

    def answer(self, payload: bytes) -> bytes | None:
        """The reply's payload; None for an unknown command."""
        if payload[0] == GET_INFO:
            return self._info
        if payload[0] == GET_ITEM:
            index = int.from_bytes(payload[1:3], "little")
            return payload[:3] + self._items[index] if index < len(self._items) else payload[:1]
        return None
