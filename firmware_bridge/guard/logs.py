"""Each client's log blocks. None of them touches the drone's, which the loop flies on."""

import functools
import math
from collections.abc import Callable, Hashable, Mapping

from cfsafe.firmware_bridge.crtp.log_service import PERIOD, LogService, Variable
from cfsafe.firmware_bridge.guard.readings import Readings
from cfsafe.firmware_bridge.guard.relay import Budget, Fetch, Offer
from cfsafe.flight.settings.log import LogSettings

_MOST_CATCHING_UP = 5  # periods


class Logs:
    def __init__(self, readings: Readings, offer: Offer, own: LogSettings, tell: Callable[[str], None]) -> None:
        self.fetched: Mapping[str, float] = {}
        self._budget, served = Budget(offer, own, tell), readings.variables()
        self._onboard = offer.variables.keys() - served.keys()
        onboard = {name: (letter, functools.partial(self._read, name)) for name, letter in offer.variables.items()}
        self._table: dict[str, Variable] = {**readings.stand_ins(), **onboard, **served}
        self._fetches: list[Fetch] = []
        self._began = self._due = math.inf

    def new_service(self) -> LogService:
        return LogService(self._table, 0.0)

    def take_fetches(self) -> list[Fetch]:
        fetches, self._fetches = self._fetches, []
        return fetches

    def due(self, services: Mapping[Hashable, LogService], now: float) -> list[tuple[Hashable, bytes]]:
        """A block is held back until the drone has sent each of its own variables."""
        if self._began > now:
            self._began = self._due = now
        self._due, packets = max(self._due, now - _MOST_CATCHING_UP * PERIOD), []
        while self._due <= now + 0.5 * PERIOD:
            for key, service in services.items():
                for packet in service.due(self._due - self._began):
                    names, period = service.contents(packet[1])
                    awaited = self._onboard.intersection(names) - self.fetched.keys() - self._budget.refused
                    self._fetches += self._budget.fetch(awaited, period)
                    if not awaited:
                        packets.append((key, packet))
            self._due += PERIOD
        return packets

    def _read(self, name: str) -> float:
        return self.fetched.get(name, math.nan)
