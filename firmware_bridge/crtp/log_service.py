"""The drone's log: blocks of variables that a client defines, and that are then sent to it periodically."""

import errno
import math
import struct
from collections.abc import Callable, Sequence

from cfsafe.firmware_bridge.crtp import routes
from cfsafe.firmware_bridge.crtp.toc import Toc

Variable = tuple[str, Callable[[], float]]  # its type, as a letter of `struct`, and how to read it
Packer = Callable[[Sequence[Variable]], Callable[[], bytes]]  # such as `plain_packer`
PERIOD = 0.01  # s, the unit of a block's period

TYPE_CODES = {"B": 1, "H": 2, "I": 3, "b": 4, "h": 5, "i": 6, "f": 7, "e": 8}
TYPE_LETTERS = {code: letter for letter, code in TYPE_CODES.items()}
_TYPE_MASK = 0x0F  # of a type byte in a request

# The commands of the control channel.
DELETE_BLOCK = 2
START_BLOCK = 3
STOP_BLOCK = 4
DELETE_ALL_BLOCKS = 5
CREATE_BLOCK = 6
APPEND_TO_BLOCK = 7
BLOCK_ENTRY = struct.Struct("<BH")  # the type that the client wants, and the variable's index
_SUCCESS = 0

_MAX_BLOCK_BYTES = 26
_MAX_BLOCKS = 16
_MAX_VARIABLES = 128  # in all blocks together
_TIMESTAMP_RANGE = 2**24  # ms

_SMALLEST_HALF = 2.0**-14  # the smallest normal 16-bit float


def pack_value(letter: str, value: float) -> bytes:
    """The bytes of one logged value.

    As in C on the drone, a float that is too large for its type becomes infinite, an integer wraps, and NaN is the
    integer 0. The firmware's 16-bit floats have no subnormal numbers.
    """
    if letter not in "fe":
        size = struct.calcsize(letter)
        integer = int(value) if math.isfinite(value) else 0
        return (integer % (1 << 8 * size)).to_bytes(size, "little")
    if letter == "e" and abs(value) < _SMALLEST_HALF:
        value = 0.0
    try:
        return struct.pack("<" + letter, value)
    except OverflowError:
        return struct.pack("<" + letter, math.copysign(math.inf, value))


def plain_packer(variables: Sequence[Variable]) -> Callable[[], bytes]:
    """A function that reads these variables, and packs each as the type that stands with it."""
    return lambda: b"".join([pack_value(letter, read()) for letter, read in variables])


class _LogBlock:
    """The variables that go into one packet."""

    def __init__(self, number: int) -> None:
        self.header = bytes((routes.LOG_DATA, number))
        self.names: list[str] = []
        self.variables: list[Variable] = []  # with the types that the client has asked for
        self.pack = plain_packer([])
        self.period = 0  # in units of PERIOD; 0 while it is stopped
        self.countdown = 0  # likewise, until it is next sent

    def has_room_for(self, letter: str) -> bool:
        letters = "".join(earlier for earlier, _ in self.variables)
        return struct.calcsize(f"<{letters}{letter}") <= _MAX_BLOCK_BYTES


class LogService:
    """One client's log blocks."""

    def __init__(self, variables: dict[str, Variable], uptime: float, packer: Packer = plain_packer) -> None:
        """`uptime` is what the clock of the timestamps reads at time 0, in seconds."""
        self._names = list(variables)
        self._readers = [read for _, read in variables.values()]
        entries = [(name, TYPE_CODES[letter]) for name, (letter, _) in variables.items()]
        self.toc = Toc(entries, bytes([_MAX_BLOCKS, _MAX_VARIABLES]))
        self._blocks: dict[int, _LogBlock] = {}  # by the number that the client gave it
        self._uptime = uptime
        self._packer = packer

    def control(self, payload: bytes) -> bytes:
        """Obey a command of the control channel, and return the reply."""
        command = payload[0]
        number = payload[1] if len(payload) > 1 else 0
        return bytes([command, number, self._execute(command, number, payload[2:])])

    def delete_blocks(self) -> None:
        self._blocks.clear()

    def contents(self, number: int) -> tuple[list[str], int]:
        """The names of a block's variables, and its period in ms."""
        block = self._blocks[number]
        return block.names, round(1e3 * PERIOD) * block.period

    def due(self, now: float) -> list[bytes]:
        """The packets that are to be sent now. It must be called once in every PERIOD."""
        timestamp = (round(1e3 * (now + self._uptime)) % _TIMESTAMP_RANGE).to_bytes(3, "little")
        packets = []
        for block in self._blocks.values():
            block.countdown -= 1
            if block.period and block.countdown <= 0:
                block.countdown = block.period
                packets.append(block.header + timestamp + block.pack())
        return packets

    def _execute(self, command: int, number: int, arguments: bytes) -> int:
        """Carry out a command on the block of that number. Returns an error number, or 0."""
        if command == DELETE_ALL_BLOCKS:
            self.delete_blocks()
            return _SUCCESS
        if command == CREATE_BLOCK:
            return self._create(number, arguments)
        if command not in (DELETE_BLOCK, START_BLOCK, STOP_BLOCK, APPEND_TO_BLOCK):
            return errno.ENOEXEC
        if number not in self._blocks:
            return errno.ENOENT
        if command == APPEND_TO_BLOCK:
            return self._append(self._blocks[number], arguments)
        if command == DELETE_BLOCK:
            del self._blocks[number]
        else:
            self._blocks[number].period = arguments[0] if command == START_BLOCK else 0
        return _SUCCESS

    def _create(self, number: int, entries: bytes) -> int:
        if number in self._blocks:
            return errno.EEXIST
        if len(self._blocks) == _MAX_BLOCKS:
            return errno.ENOMEM
        self._blocks[number] = _LogBlock(number)
        return self._append(self._blocks[number], entries)

    def _append(self, block: _LogBlock, entries: bytes) -> int:
        error = self._add_variables(block, entries)
        block.pack = self._packer(block.variables)
        return error

    def _add_variables(self, block: _LogBlock, entries: bytes) -> int:
        """Add the entries' variables, up to the first that fails. Returns an error number, or 0."""
        whole_length = len(entries) - len(entries) % BLOCK_ENTRY.size  # cflib can leave a stray type byte at the end
        for type_byte, index in BLOCK_ENTRY.iter_unpack(entries[:whole_length]):
            letter = TYPE_LETTERS.get(type_byte & _TYPE_MASK)
            if letter is None or index >= len(self._names):
                return errno.ENOENT
            if not block.has_room_for(letter):
                return errno.E2BIG
            if sum(len(other.names) for other in self._blocks.values()) == _MAX_VARIABLES:
                return errno.ENOMEM
            block.names.append(self._names[index])
            block.variables.append((letter, self._readers[index]))
        return _SUCCESS
