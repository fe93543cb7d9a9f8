"""The twin on the wall clock, in a process of its own, for a guarded flight without a drone."""

import contextlib
import queue
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from flight.errors import CfsafeError, RefusedError
from flight.processes.channel import Child, Closed, Printed, connect_parent, echo, wait_for
from flight.records import Outcome
from flight.settings.scenario import Scenario
from flight.vectors import Array

_CLOSING_TIME = 3.0  # s
_AFTERMATH = 2.0  # s watched after a flight that ends in the air


class Truth(NamedTuple):
    outcome: Outcome  # with any crash that only the twin saw
    rows: Array  # in flight time
    touchdown_speed: float | None


class TwinProcess:
    def __init__(self) -> None:
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._process = Child(__name__, lambda each: echo(each) if isinstance(each, Printed) else self._inbox.put(each))

    def start(self, scenario: Scenario, seed: int) -> dict[str, Any]:
        """Returns its addresses."""
        addresses: dict[str, Any] = self._ask((scenario, seed))
        return addresses

    def finish(self, outcome: Outcome) -> Truth:
        truth: Truth = self._ask(outcome)
        return truth

    def close(self) -> None:
        self._process.end(_CLOSING_TIME)

    def _ask(self, question: object) -> Any:
        self._process.send(question)
        if isinstance(reply := wait_for(self._inbox), Closed):
            raise RefusedError(f"the twin's process {self._process.fate()}")
        if isinstance(reply, Exception):
            raise reply
        return reply


def _serve(inbox: "queue.SimpleQueue[Any]", scenario: Scenario, seed: int) -> Iterator[object]:
    from sim.contacts import with_true_contacts
    from sim.twin import Twin
    from sim.twin.server import TwinServer

    with contextlib.ExitStack() as stack:
        twin = stack.enter_context(Twin(scenario, seed))
        server, pieces = TwinServer(twin, scenario, 0, False, "3.0", stack), list[Array]()
        yield server.addresses
        server.run(lambda: not inbox.empty(), pieces.append)
        if isinstance(outcome := inbox.get(), Outcome):
            twin.advance(twin.time + (0.01 if twin.drone.on_floor else _AFTERMATH))
            rows = np.concatenate([*pieces, twin.take_truth()])
            rows[:, 0] -= twin.flight_start
            yield Truth(
                with_true_contacts(outcome, twin, scenario), rows[rows[:, 0] >= 0.0], twin.drone.touchdown_speed
            )


def main() -> None:
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    parent = connect_parent(inbox.put)
    if isinstance(order := inbox.get(), Closed):
        return
    try:
        for reply in _serve(inbox, *order):
            parent.send_now(reply)
    except (CfsafeError, OSError) as error:
        parent.send_now(error)
