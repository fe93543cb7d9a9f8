"""Parameters. They keep their values from one connection to the next."""

import errno
import struct
from typing import NamedTuple

from cfsafe.firmware_bridge.crtp.toc import Toc

_CODES = {"b": 0x00, "h": 0x01, "i": 0x02, "f": 0x06, "B": 0x08, "H": 0x09, "I": 0x0A}
LETTERS = {code: letter for letter, code in _CODES.items()}
_EXTENDED, _READ_ONLY = 0x10, 0x40
_EXTENDED_TYPE, _DEFAULT, _EXTENDED_TYPE_V2, _DEFAULT_V2 = 2, 6, 7, 8  # the second forms came with CRTP 11


class Parameter(NamedTuple):
    letter: str  # of `struct`
    default: float
    is_persistent: bool = False
    is_read_only: bool = False


def parameter_of(kind: int) -> Parameter:
    """From the type byte of a table of contents. The letter is empty for a type that is not served."""
    return Parameter(LETTERS.get(kind & 0xF, ""), 0, bool(kind & _EXTENDED), bool(kind & _READ_ONLY))


class ParamService:
    def __init__(self, table: dict[str, Parameter]) -> None:
        self._table, self._names = table, list(table)
        self.values = {name: entry.default for name, entry in table.items()}
        self.toc = Toc(
            [
                (name, _CODES[entry.letter] | _EXTENDED * entry.is_persistent | _READ_ONLY * entry.is_read_only)
                for name, entry in table.items()
            ]
        )

    def read(self, payload: bytes) -> bytes:
        name = self.name(payload)
        if name is None:
            return payload[:2] + bytes([errno.ENOENT])
        return payload[:2] + b"\0" + struct.pack("<" + self._table[name].letter, self.values[name])

    def write(self, payload: bytes) -> bytes | None:
        name = self.name(payload)
        if name is None:
            return payload[:2] + bytes([errno.ENOENT])
        if self._table[name].is_read_only:
            return None
        (self.values[name],) = struct.unpack_from("<" + self._table[name].letter, payload, 2)
        return payload

    def describe(self, payload: bytes, protocol: int) -> bytes | None:
        """Answers whether a parameter is persistent, or what its default is."""
        command, name = payload[0], self.name(payload[1:])
        has_status = protocol >= 11 and command in (_EXTENDED_TYPE_V2, _DEFAULT_V2)
        if not has_status and command not in (_EXTENDED_TYPE, _DEFAULT):
            return None
        if name is None:
            return payload[:3] + bytes([errno.ENOENT])
        letter, default, is_persistent, _ = self._table[name]
        answer = struct.pack("<" + letter, default) if command in (_DEFAULT, _DEFAULT_V2) else bytes([is_persistent])
        return payload[:3] + bytes(has_status) + answer

    def name(self, payload: bytes) -> str | None:
        index = int.from_bytes(payload[:2], "little")
        return self._names[index] if index < len(self._names) else None
