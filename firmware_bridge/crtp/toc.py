"""A table of contents, as the log and the parameters each have one."""

import struct
import zlib


class Toc:
    def __init__(self, entries: list[tuple[str, int]], suffix: bytes = b"") -> None:
        """`entries` are `group.name` and the type byte."""
        self._items = [bytes([kind]) + name.replace(".", "\0").encode() + b"\0" for name, kind in entries]
        self._info = struct.pack("<BHI", 3, len(entries), zlib.crc32(b"".join(self._items))) + suffix

    def answer(self, payload: bytes) -> bytes | None:
        if payload[0] == 3:
            return self._info
        if payload[0] == 2:
            index = int.from_bytes(payload[1:3], "little")
            return payload[:3] + self._items[index] if index < len(self._items) else payload[:1]
        return None
