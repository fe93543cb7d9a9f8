"""The twin on the wall clock, in a process of its own, for a guarded flight without a drone."""

import contextlib
import queue
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from cfsafe.flight.errors import CfsafeError, RefusedError
from cfsafe.flight.processes.channel import Child, Closed, Printed, connect_parent, echo, wait_for
from cfsafe.flight.records import Outcome
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import Array

if TYPE_CHECKING:
    from cfsafe.sim.rehearsal import Rehearsal

_CLOSING_TIME = 3.0  # s


class TwinProcess:
    def __init__(self) -> None:
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._process = Child(__name__, lambda each: echo(each) if isinstance(each, Printed) else self._inbox.put(each))

    def start(self, scenario: Scenario, seed: int) -> tuple[list[str], int | None]:
        """Returns each drone's URI, and the port of its mocap, if it has one."""
        addresses: tuple[list[str], int | None] = self._ask((scenario, seed))
        return addresses

    def finish(self, outcomes: dict[str, Outcome], warnings: list[str]) -> "Rehearsal":
        """The flight as it truly was, with any crash that only the twin saw."""
        truth: Rehearsal = self._ask((outcomes, warnings))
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
    from cfsafe.sim.rehearsal import from_ground_truth
    from cfsafe.sim.twin import SimWorld
    from cfsafe.sim.twin.server import TwinServer

    with contextlib.ExitStack() as stack:
        hall, pieces = stack.enter_context(SimWorld(scenario, seed)), list[dict[str, Array]]()
        server = TwinServer(hall, scenario, [0] * len(hall.twins), False, "3.0", stack)
        yield server.uris, server.addresses.get("natnet_port")
        server.run(lambda: not inbox.empty(), pieces.append)
        if not isinstance(ending := inbox.get(), Closed):
            hall.watch_aftermath()
            pieces.append(hall.take_truths())
            truths = {name: np.concatenate([piece[name] for piece in pieces]) for name in hall.twins}
            yield from_ground_truth(scenario, hall, ending[0], truths, ending[1])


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
