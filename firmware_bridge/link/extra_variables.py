"""The onboard variables of `log.variables`, packed into as few log blocks as the radio can spare."""

import difflib
import functools
import math
import struct
from collections.abc import Iterable, Mapping, Sequence

from cfsafe.firmware_bridge.link.session import LogVariables, Session
from cfsafe.flight.errors import InputError
from cfsafe.flight.settings.log import LogSettings

# Bitcraze requires 300 log packets a second of a radio, with the Kalman filter idle, and the state takes 133.
# Packets queue in order on board, so with too many the state would arrive later and later.
MAX_PACKET_RATE = 100.0  # Hz
_BLOCK_SIZE = 26  # bytes
MAX_BLOCKS = 14  # of the firmware's 16


def plan_blocks(settings: LogSettings, types: Mapping[str, str]) -> tuple[list[LogVariables], int]:
    """The blocks, and their period in ms. Raises InputError for a name or a load that the drone cannot serve."""
    for name in settings.variables:
        if name not in types:
            close = difflib.get_close_matches(name, types)
            hint = f"did you mean {', '.join(close)}?" if close else "cfclient's Log TOC tab lists them"
            raise InputError(f"log.variables: this firmware has no `{name}`; {hint}")
    blocks = pack_blocks(settings.variables, types)
    period = 10 * int(100 / settings.rate)  # the drone counts in 10 ms
    if len(blocks) > MAX_BLOCKS:
        raise InputError(f"log.variables: they need {len(blocks)} log blocks, and the drone has {MAX_BLOCKS} to spare")
    if (load := 1e3 * len(blocks) / period) > MAX_PACKET_RATE:
        raise InputError(
            f"log.variables: they need {load:.0f} packets a second, and more than {MAX_PACKET_RATE:.0f} would crowd out"
            f" the state. Record fewer, or set log.rate to {int(MAX_PACKET_RATE / len(blocks))} or less."
        )
    return blocks, period


def pack_blocks(names: Iterable[str], types: Mapping[str, str]) -> list[LogVariables]:
    blocks: list[list[tuple[str, str]]] = []
    for variable in sorted(((name, types[name]) for name in names), key=lambda each: -_size([each])):
        if (block := next((each for each in blocks if _size([*each, variable]) <= _BLOCK_SIZE), None)) is None:
            blocks.append(block := [])
        block.append(variable)
    return list(blocks)


def _size(block: LogVariables) -> int:
    return struct.calcsize("<" + "".join(letter for _, letter in block))


class ExtraVariables:
    def __init__(self, session: Session, settings: LogSettings) -> None:
        self.values: dict[str, float | None] = {}  # replaced whole, so that another thread may read it
        blocks, period = plan_blocks(settings, session.log_types)
        for block in blocks:
            session.start_log(block, period, functools.partial(self._on_data, [name for name, _ in block]))

    def _on_data(self, names: list[str], timestamp: int, values: Sequence[float], arrival: float) -> None:
        numbers = [float(value) if math.isfinite(value) else None for value in values]
        self.values = self.values | dict(zip(names, numbers, strict=True))
