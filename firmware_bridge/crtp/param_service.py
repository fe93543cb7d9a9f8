"""The drone's parameters: reading, writing and describing them. They keep their values between connections."""

import errno
import struct
from typing import NamedTuple

from cfsafe.firmware_bridge.crtp.toc import Toc

# The type byte of a table of contents holds a code for the type, and flags.
_TYPE_CODES = {"b": 0x00, "h": 0x01, "i": 0x02, "f": 0x06, "B": 0x08, "H": 0x09, "I": 0x0A}
LETTERS = {code: letter for letter, code in _TYPE_CODES.items()}
_TYPE_MASK = 0x0F
_EXTENDED = 0x10  # the only extended type is "persistent"
_READ_ONLY = 0x40

_GET_EXTENDED_TYPE = 2
_GET_DEFAULT = 6
_GET_EXTENDED_TYPE_V2 = 7
_GET_DEFAULT_V2 = 8
_V2_PROTOCOL = 11  # the CRTP version that brought those second forms, whose replies have a status byte

_SUCCESS = b"\0"
_NO_SUCH_PARAMETER = bytes([errno.ENOENT])


class Parameter(NamedTuple):
    """A parameter's type and default value."""

    letter: str  # its type, as in `struct`
    default: float
    is_persistent: bool = False  # it can be stored, to outlive a reboot
    is_read_only: bool = False


def parameter_of(type_byte: int) -> Parameter:
    """Decode the type byte of a table of contents. The letter is empty for a type that is not served."""
    return Parameter(
        letter=LETTERS.get(type_byte & _TYPE_MASK, ""),
        default=0,
        is_persistent=bool(type_byte & _EXTENDED),
        is_read_only=bool(type_byte & _READ_ONLY),
    )


def _type_byte(parameter: Parameter) -> int:
    type_byte = _TYPE_CODES[parameter.letter]
    if parameter.is_persistent:
        type_byte |= _EXTENDED
    if parameter.is_read_only:
        type_byte |= _READ_ONLY
    return type_byte


class ParamService:
    """Holds the values, and answers requests about them. A request names a parameter by its index, in two bytes."""

    def __init__(self, table: dict[str, Parameter]) -> None:
        self._table = table
        self._names = list(table)
        self.values = {name: parameter.default for name, parameter in table.items()}
        self.toc = Toc([(name, _type_byte(parameter)) for name, parameter in table.items()])

    def read(self, payload: bytes) -> bytes:
        """The reply to a request for a value."""
        name = self.name(payload)
        if name is None:
            return payload[:2] + _NO_SUCH_PARAMETER
        return payload[:2] + _SUCCESS + struct.pack("<" + self._table[name].letter, self.values[name])

    def write(self, payload: bytes) -> bytes | None:
        """Set a value, and return the reply. A write to a read-only parameter gets none."""
        name = self.name(payload)
        if name is None:
            return payload[:2] + _NO_SUCH_PARAMETER
        if self._table[name].is_read_only:
            return None
        (self.values[name],) = struct.unpack_from("<" + self._table[name].letter, payload, 2)
        return payload

    def describe(self, payload: bytes, protocol: int) -> bytes | None:
        """The reply that tells whether a parameter is persistent, or its default; None for any other command."""
        command = payload[0]
        is_v2 = protocol >= _V2_PROTOCOL and command in (_GET_EXTENDED_TYPE_V2, _GET_DEFAULT_V2)
        if not is_v2 and command not in (_GET_EXTENDED_TYPE, _GET_DEFAULT):
            return None
        name = self.name(payload[1:])
        if name is None:
            return payload[:3] + _NO_SUCH_PARAMETER
        parameter = self._table[name]
        status = _SUCCESS if is_v2 else b""
        if command in (_GET_DEFAULT, _GET_DEFAULT_V2):
            return payload[:3] + status + struct.pack("<" + parameter.letter, parameter.default)
        return payload[:3] + status + struct.pack("?", parameter.is_persistent)

    def name(self, payload: bytes) -> str | None:
        """The name of the parameter whose index the payload begins with; None if there is no such parameter."""
        index = int.from_bytes(payload[:2], "little")
        return self._names[index] if index < len(self._names) else None
