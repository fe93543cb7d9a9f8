"""Parameters. They keep their values until the twin is restarted."""

import errno
import struct

from flight.errors import InputError
from sim.twin.onboard.toc import Toc

_CODES = {"B": 0x08, "f": 0x06}
_READ_ONLY = 0x40


class ParamService:
    def __init__(self, table: dict[str, tuple[str, float]], overrides: dict[str, float]) -> None:
        self._names = list(table)
        self._formats = {name: struct.Struct("<" + letter) for name, (letter, _) in table.items()}
        self.values = {name: value for name, (_, value) in table.items()}
        for name, value in overrides.items():
            if name not in table:
                raise InputError(f"twin.params: no parameter `{name}`; there are {', '.join(table)}")
            is_float = table[name][0] == "f"
            if not (least := -255 * is_float) <= value <= 255:
                raise InputError(f"twin.params: `{name}` must be from {least} to 255, got {value}")
            self.values[name] = value if is_float else int(value)
        kinds = [(name, _CODES[kind] | _READ_ONLY * name.startswith("deck.")) for name, (kind, _) in table.items()]
        self.toc = Toc(kinds)

    def read(self, payload: bytes) -> bytes:
        name = self._name(payload)
        if name is None:
            return payload[:2] + bytes([errno.ENOENT])
        return payload[:2] + b"\0" + self._formats[name].pack(self.values[name])

    def write(self, payload: bytes) -> bytes | None:
        name = self._name(payload)
        if name is None:
            return payload[:2] + bytes([errno.ENOENT])
        if name.startswith("deck."):
            return None
        (self.values[name],) = self._formats[name].unpack_from(payload, 2)
        return payload

    def _name(self, payload: bytes) -> str | None:
        index = int.from_bytes(payload[:2], "little")
        return self._names[index] if index < len(self._names) else None
