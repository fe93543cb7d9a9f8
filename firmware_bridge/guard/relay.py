"""All that passes between a program and the drone besides its wish: log variables, and a few harmless parameters."""

import functools
import math
import queue
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from cfsafe.firmware_bridge.crtp.param_service import LETTERS, Parameter
from cfsafe.firmware_bridge.guard.parameters import FORWARDED
from cfsafe.firmware_bridge.link.extra_variables import MAX_BLOCKS, MAX_PACKET_RATE, pack_blocks, plan_blocks
from cfsafe.firmware_bridge.link.session import LogVariables, Session
from cfsafe.flight.errors import RefusedError
from cfsafe.flight.settings.log import LogSettings

_SLOWEST = 2540  # ms
_MOST_VARIABLES = 100  # of the firmware's 128


class Offer(NamedTuple):
    """What the drone has."""

    release: str
    device: str
    variables: dict[str, str]  # with their struct letters
    parameters: dict[str, Parameter]  # whose defaults are their present values


class Fetch(NamedTuple):
    block: LogVariables
    period: int  # ms


class Write(NamedTuple):
    name: str
    value: float


class Budget:
    """Shares out what the radio can spare. Once a variable is asked for, it is fetched to the flight's end."""

    def __init__(self, offer: Offer, own: LogSettings, tell: Callable[[str], None]) -> None:
        blocks, period = plan_blocks(own, offer.variables)
        self._rate, self._blocks = MAX_PACKET_RATE - 1e3 * len(blocks) / period, MAX_BLOCKS - len(blocks)
        self._variables = _MOST_VARIABLES - len(own.variables)
        self._letters, self._tell = offer.variables, tell
        self._asked: set[str] = set()
        self.refused: set[str] = set()

    def fetch(self, names: Iterable[str], period: int) -> list[Fetch]:
        new, fetches = sorted(set(names) - self._asked), []
        self._asked.update(new)
        for block in pack_blocks(new, self._letters):
            # Each gets at most half of what is left.
            own = max(period, 10 * math.ceil(200 / max(self._rate, 1e-3)))
            named = ", ".join(name for name, _ in block)
            if own > _SLOWEST or not self._blocks or len(block) > self._variables:
                self.refused.update(name for name, _ in block)
                self._tell(f"the radio has no room for {named}, which read NaN, or 0 as integers")
                continue
            if own > period:
                self._tell(f"{named} will be renewed only every {own} ms, to spare the radio")
            self._rate -= 1e3 / own
            self._blocks -= 1
            self._variables -= len(block)
            fetches.append(Fetch(block, own))
        return fetches


class Relay:
    """In the process that owns the radio, on a thread of its own, as starting a log block waits for the drone."""

    def __init__(self, session: Session, tell: Callable[[str], None]) -> None:
        self.values: dict[str, float] = {}  # replaced whole, so that another thread may read it
        self._session, self._tell = session, tell
        self._errands: queue.SimpleQueue[Fetch | Write] = queue.SimpleQueue()
        self.run = self._errands.put
        threading.Thread(target=self._serve, name="relay", daemon=True).start()

    def _serve(self) -> None:
        while errand := self._errands.get():
            if isinstance(errand, Fetch):
                names = [name for name, _ in errand.block]
                try:
                    self._session.start_log(*errand, functools.partial(self._on_data, names))
                except RefusedError as error:
                    self._tell(f"{', '.join(names)} read NaN, or 0 as integers: {error}")
                    self._on_data(names, 0, [math.nan] * len(names), 0.0)
            elif errand.name.startswith(FORWARDED):
                self._session.request_param(*errand)

    def _on_data(self, names: list[str], timestamp: int, values: Sequence[float], arrival: float) -> None:
        self.values = self.values | dict(zip(names, values, strict=True))


def offer_of(session: Session) -> Offer:
    parameters = {
        name: entry._replace(default=value if entry.letter == "f" else int(value))
        for name, entry in session.param_types.items()
        if entry.letter in LETTERS.values() and (value := session.get_param(name)) is not None
    }
    return Offer(session.release, session.device, dict(session.log_types), parameters)
