"""Log blocks."""

import errno
import math
import struct
from collections.abc import Callable
from dataclasses import dataclass, field

from cfsafe.firmware_bridge.crtp.toc import Toc

Variable = tuple[str, Callable[[], float]]  # struct letter, and how to read it
PERIOD = 0.01  # s, the step of a block's period

_LETTERS = "?BHIbhife"  # by type code
_MAX_BYTES, _MAX_BLOCKS, _MAX_VARIABLES = 26, 16, 128
_DELETE, _START, _STOP, _RESET, _CREATE, _APPEND = 2, 3, 4, 5, 6, 7
_LEAST_HALF = 2.0**-14


def _flush(value: float) -> float:
    """The firmware's 16-bit floats have no subnormal numbers."""
    return 0.0 if -_LEAST_HALF < value < _LEAST_HALF else value


_CONVERSIONS: dict[str, Callable[[float], float]] = {**dict.fromkeys("BHIbhi", int), "f": float, "e": _flush}


@dataclass
class _Block:
    letters: str = ""
    names: list[str] = field(default_factory=list)
    layout: struct.Struct = field(default_factory=lambda: struct.Struct("<"))
    steps: list[tuple[Callable[[float], float], Callable[[], float]]] = field(default_factory=list)  # convert, read
    period: int = 0  # in 10 ms; 0 while stopped
    countdown: int = 0

    def pack(self) -> bytes:
        try:
            return self.layout.pack(*[convert(read()) for convert, read in self.steps])
        except (ValueError, OverflowError, struct.error):
            return b"".join(map(pack_value, self.letters, [read() for _, read in self.steps]))


def pack_value(letter: str, value: float) -> bytes:
    """The bytes of one logged value. Out of range, as in C on the drone, integers wrap and NaN becomes 0."""
    if letter in "fe":
        value = _CONVERSIONS[letter](value)
        return struct.pack("<" + letter, math.copysign(math.inf, value) if abs(value) > 65504 else value)
    size = struct.calcsize(letter)
    return ((int(value) if math.isfinite(value) else 0) % (1 << 8 * size)).to_bytes(size, "little")


class LogService:
    def __init__(self, variables: dict[str, Variable], uptime: float) -> None:
        self._names, self._readers = list(variables), [read for _, read in variables.values()]
        entries = [(name, _LETTERS.index(letter)) for name, (letter, _) in variables.items()]
        self.toc = Toc(entries, bytes([_MAX_BLOCKS, _MAX_VARIABLES]))
        self._blocks: dict[int, _Block] = {}
        self._uptime = uptime

    def control(self, payload: bytes) -> bytes:
        command, number = payload[0], payload[1] if len(payload) > 1 else 0
        return bytes([command, number, self._execute(command, number, payload[2:])])

    def contents(self, number: int) -> tuple[list[str], int]:
        """A block's variables, and its period in ms."""
        return self._blocks[number].names, 10 * self._blocks[number].period

    def due(self, now: float) -> list[bytes]:
        """Called every 10 ms."""
        packets = []
        for number, block in self._blocks.items():
            block.countdown -= 1
            if block.period and block.countdown <= 0:
                block.countdown = block.period
                stamp = round(1e3 * (now + self._uptime)) & 0xFFFFFF
                packets.append((0x52 | number << 8 | stamp << 16).to_bytes(5, "little") + block.pack())
        return packets

    def _execute(self, command: int, number: int, rest: bytes) -> int:
        blocks = self._blocks
        if command == _RESET:
            blocks.clear()
        elif command == _CREATE:
            if number in blocks or len(blocks) == _MAX_BLOCKS:
                return errno.EEXIST if number in blocks else errno.ENOMEM
            return self._append(blocks.setdefault(number, _Block()), rest)
        elif command not in (_DELETE, _START, _STOP, _APPEND):
            return errno.ENOEXEC
        elif number not in blocks:
            return errno.ENOENT
        elif command == _APPEND:
            return self._append(blocks[number], rest)
        elif command == _DELETE:
            del blocks[number]
        else:
            blocks[number].period = rest[0] if command == _START else 0
        return 0

    def _append(self, block: _Block, entries: bytes) -> int:
        # cflib can leave a stray type byte at the end.
        for kind, index in struct.iter_unpack("<BH", entries[: len(entries) // 3 * 3]):
            if index >= len(self._readers) or not 0 < kind & 0xF < len(_LETTERS):
                return errno.ENOENT
            letters = block.letters + _LETTERS[kind & 0xF]
            if struct.calcsize("<" + letters) > _MAX_BYTES:
                return errno.E2BIG
            if sum(len(other.steps) for other in self._blocks.values()) == _MAX_VARIABLES:
                return errno.ENOMEM
            block.letters, block.layout = letters, struct.Struct("<" + letters)
            block.names.append(self._names[index])
            block.steps.append((_CONVERSIONS[letters[-1]], self._readers[index]))
        return 0
