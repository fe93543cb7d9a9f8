"""All that passes between a program and the drone besides its setpoint: log variables, and harmless parameters."""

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

_MAX_PERIOD_MS = 2540  # of a log block
_MAX_VARIABLES = 100  # of the firmware's 128


class DroneDescription(NamedTuple):
    """The real drone's identity, log variables and parameters, which the virtual drone offers as its own."""

    release: str
    device: str
    variables: dict[str, str]  # with their struct letters
    parameters: dict[str, Parameter]  # whose defaults are their present values


class LogRequest(NamedTuple):
    """A request to start a log block on the real drone."""

    block: LogVariables
    period_ms: int


class ParameterWrite(NamedTuple):
    """A request to set a parameter on the real drone."""

    name: str
    value: float


class RadioBudget:
    """Shares out what the radio can spare. Once a variable is asked for, it is fetched to the flight's end."""

    def __init__(self, offer: DroneDescription, flight_log: LogSettings, note: Callable[[str], None]) -> None:
        blocks, period_ms = plan_blocks(flight_log, offer.variables)
        self.refused: set[str] = set()  # the variables for which there was no room
        self._spare_rate = MAX_PACKET_RATE - 1e3 * len(blocks) / period_ms  # packets a second
        self._spare_blocks = MAX_BLOCKS - len(blocks)
        self._spare_variables = _MAX_VARIABLES - len(flight_log.variables)
        self._types = offer.variables
        self._note = note
        self._requested: set[str] = set()

    def allocate(self, names: Iterable[str], wanted_period_ms: int) -> list[LogRequest]:
        """Returns blocks for the variables that were not asked for before, as far and as fast as there is room."""
        new_names = sorted(set(names) - self._requested)
        self._requested.update(new_names)
        fetches = []
        for block in pack_blocks(new_names, self._types):
            period_ms = max(wanted_period_ms, self._shortest_period_ms())
            block_names = [name for name, _ in block]
            if period_ms > _MAX_PERIOD_MS or self._spare_blocks == 0 or len(block) > self._spare_variables:
                self.refused.update(block_names)
                self._note(f"the radio has no room for {', '.join(block_names)}, which read NaN, or 0 as integers")
                continue
            if period_ms > wanted_period_ms:
                self._note(f"{', '.join(block_names)} will be renewed only every {period_ms} ms, to spare the radio")
            self._spare_rate -= 1e3 / period_ms
            self._spare_blocks -= 1
            self._spare_variables -= len(block)
            fetches.append(LogRequest(block, period_ms))
        return fetches

    def _shortest_period_ms(self) -> int:
        """Returns the period at which a block takes at most half of the rate that is left."""
        allowed_rate = 0.5 * max(self._spare_rate, 1e-3)
        return 10 * math.ceil(100 / allowed_rate)  # the drone counts in 10 ms


class Relay:
    """Carries out each LogRequest and ParameterWrite, in the radio's process.

    It has a thread of its own, as starting a log block waits for the drone.
    """

    def __init__(self, session: Session, note: Callable[[str], None]) -> None:
        self.values: dict[str, float] = {}  # of the fetched variables; replaced whole, for another thread to read
        self._session = session
        self._note = note
        self._requests: queue.SimpleQueue[LogRequest | ParameterWrite] = queue.SimpleQueue()
        threading.Thread(target=self._serve, name="relay", daemon=True).start()

    def run(self, request: LogRequest | ParameterWrite) -> None:
        """Queues a request, and does not wait for it."""
        self._requests.put(request)

    def _serve(self) -> None:
        while True:
            request = self._requests.get()
            if isinstance(request, LogRequest):
                self._start_block(request)
            elif request.name.startswith(FORWARDED):
                self._session.request_param(request.name, request.value)

    def _start_block(self, fetch: LogRequest) -> None:
        names = [name for name, _ in fetch.block]
        try:
            self._session.start_log(fetch.block, fetch.period_ms, functools.partial(self._on_data, names))
        except RefusedError as error:
            self._note(f"{', '.join(names)} read NaN, or 0 as integers: {error}")
            self.values = self.values | dict.fromkeys(names, math.nan)

    def _on_data(self, names: list[str], timestamp: int, values: Sequence[float], arrival: float) -> None:
        self.values = self.values | dict(zip(names, values, strict=True))


def describe_drone(session: Session) -> DroneDescription:
    """Describes a connected drone. Parameters of a type that the virtual drone cannot serve are left out."""
    parameters = {}
    for name, parameter in session.param_types.items():
        value = session.get_param(name) if parameter.letter in LETTERS.values() else None
        if value is not None:
            parameters[name] = parameter._replace(default=value if parameter.letter == "f" else int(value))
    return DroneDescription(session.release, session.device, dict(session.log_types), parameters)
