"""Each client's log blocks. None of them touches the drone's, which the loop flies on."""

import functools
import math
from collections.abc import Callable, Hashable, Mapping

from cfsafe.firmware_bridge.crtp.log_service import PERIOD, LogService, Variable
from cfsafe.firmware_bridge.guard.readings import VirtualReadings
from cfsafe.firmware_bridge.guard.relay import DroneDescription, LogRequest, RadioBudget
from cfsafe.flight.settings.log import LogSettings

_MAX_CATCH_UP = 5  # periods that are made up for after a stall


class VirtualLogs:
    """Serves the clients' log blocks from the guard's readings, and from variables that it has fetched for them."""

    def __init__(
        self, readings: VirtualReadings, offer: DroneDescription, flight_log: LogSettings, note: Callable[[str], None]
    ) -> None:
        """`flight_log` is what the flight itself records, which takes its share of the radio first."""
        self.fetched: Mapping[str, float] = {}  # the newest values from the real drone
        self._budget = RadioBudget(offer, flight_log, note)
        local = readings.variables()
        remote = {name: (letter, functools.partial(self._read, name)) for name, letter in offer.variables.items()}
        self._remote_names = remote.keys() - local.keys()
        self._variables: dict[str, Variable] = {**readings.fallback_variables(), **remote, **local}
        self._new_fetches: list[LogRequest] = []
        self._start_time = math.inf  # until the first call of `due_packets`
        self._next_step_time = math.inf

    def new_service(self) -> LogService:
        """Returns the log service for one more client."""
        return LogService(self._variables, 0.0)

    def take_fetches(self) -> list[LogRequest]:
        """Returns the blocks to start on the real drone that are new since the last call."""
        fetches = self._new_fetches
        self._new_fetches = []
        return fetches

    def due_packets(self, services: Mapping[Hashable, LogService], now: float) -> list[tuple[Hashable, bytes]]:
        """Steps each client's service up to `now`, and returns the packets to send, each with its client."""
        if self._start_time > now:
            self._start_time = now
            self._next_step_time = now
        self._next_step_time = max(self._next_step_time, now - _MAX_CATCH_UP * PERIOD)
        packets = []
        while self._next_step_time <= now + 0.5 * PERIOD:
            for client, service in services.items():
                packets += [(client, packet) for packet in self._step(service)]
            self._next_step_time += PERIOD
        return packets

    def _step(self, service: LogService) -> list[bytes]:
        """Returns one period's packets. A block is held back until the real drone has sent each of its variables."""
        packets = []
        for packet in service.due(self._next_step_time - self._start_time):
            block_number = packet[1]
            names, period_ms = service.contents(block_number)
            awaited = self._remote_names.intersection(names) - self.fetched.keys() - self._budget.refused
            if awaited:
                self._new_fetches += self._budget.allocate(awaited, period_ms)
            else:
                packets.append(packet)
        return packets

    def _read(self, name: str) -> float:
        return self.fetched.get(name, math.nan)
