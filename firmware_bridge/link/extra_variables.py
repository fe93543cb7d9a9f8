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
MAX_BLOCKS = 14  # of the firmware's 16
_BLOCK_SIZE = 26  # bytes


def plan_blocks(settings: LogSettings, types: Mapping[str, str]) -> tuple[list[LogVariables], int]:
    """Returns the log blocks for `settings`, and their period in ms. `types` is `Session.log_types`.

    Raises InputError for a name or a load that the drone cannot serve.
    """
    for name in settings.variables:
        if name not in types:
            similar = difflib.get_close_matches(name, types)
            hint = f"did you mean {', '.join(similar)}?" if similar else "cfclient's Log TOC tab lists them"
            raise InputError(f"log.variables: this firmware has no `{name}`; {hint}")
    blocks = pack_blocks(settings.variables, types)
    if len(blocks) > MAX_BLOCKS:
        raise InputError(f"log.variables: they need {len(blocks)} log blocks, and the drone has {MAX_BLOCKS} to spare")
    period_ms = 10 * int(100 / settings.rate)  # the drone counts in 10 ms
    packet_rate = 1e3 * len(blocks) / period_ms
    if packet_rate > MAX_PACKET_RATE:
        raise InputError(
            f"log.variables: they need {packet_rate:.0f} packets a second, and more than {MAX_PACKET_RATE:.0f} would"
            f" crowd out the state. Record fewer, or set log.rate to {int(MAX_PACKET_RATE / len(blocks))} or less."
        )
    return blocks, period_ms


def pack_blocks(names: Iterable[str], types: Mapping[str, str]) -> list[LogVariables]:
    """Packs variables into blocks by first-fit decreasing: the largest first, each into the first block with room."""
    variables = [(name, types[name]) for name in names]
    blocks: list[list[tuple[str, str]]] = []
    for variable in sorted(variables, key=lambda variable: _size([variable]), reverse=True):
        for block in blocks:
            if _size([*block, variable]) <= _BLOCK_SIZE:
                block.append(variable)
                break
        else:
            blocks.append([variable])
    return list(blocks)


def _size(block: LogVariables) -> int:
    return struct.calcsize("<" + "".join(letter for _, letter in block))


class ExtraVariables:
    """Has the drone log `log.variables`, and keeps the newest value of each. One that is not finite is None."""

    def __init__(self, session: Session, settings: LogSettings) -> None:
        self.values: dict[str, float | None] = {}  # replaced whole, so that another thread may read it
        blocks, period_ms = plan_blocks(settings, session.log_types)
        for block in blocks:
            names = [name for name, _ in block]
            session.start_log(block, period_ms, functools.partial(self._on_data, names))

    def _on_data(self, names: list[str], timestamp: int, values: Sequence[float], arrival: float) -> None:
        numbers = [float(value) if math.isfinite(value) else None for value in values]
        self.values = self.values | dict(zip(names, numbers, strict=True))
