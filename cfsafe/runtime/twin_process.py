"""The twin on the wall clock, in a process of its own, for a guarded flight without a drone."""

import contextlib
import queue
from typing import Any, NamedTuple

import numpy as np

from cfsafe.firmware_bridge.runner import RunResult
from cfsafe.flight.errors import CfsafeError, RefusedError
from cfsafe.flight.processes.channel import (
    ChildProcess,
    Closed,
    Printed,
    ProcessChannel,
    connect_parent,
    echo,
    wait_for,
)
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import Array
from cfsafe.sim.rehearsal import Rehearsal, from_ground_truth
from cfsafe.sim.twin import SimWorld

_CLOSING_TIME = 3.0  # s
_NATNET_VERSION = "3.0"


class TwinAddresses(NamedTuple):
    """Where the twins listen, on loopback."""

    uris: list[str]  # of each drone
    natnet_port: int | None  # None if the room has no mocap


class TwinProcess:
    """The twin's process, as its parent sees it. What it prints is shown on standard error."""

    def __init__(self) -> None:
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._process = ChildProcess(__name__, self._receive)

    def start(self, scenario: Scenario, seed: int) -> TwinAddresses:
        """Has it build and serve the twins. There is no time-out, since after an install it compiles first."""
        addresses: TwinAddresses = self._ask((scenario, seed))
        return addresses

    def finish(self, result: RunResult) -> Rehearsal:
        """Stops the twins. Returns the result with their true paths, and with any crash that only they saw."""
        rehearsal: Rehearsal = self._ask(result)
        return rehearsal

    def close(self) -> None:
        self._process.end(_CLOSING_TIME)

    def _ask(self, request: object) -> Any:
        self._process.send(request)
        reply = wait_for(self._inbox)
        if isinstance(reply, Closed):
            raise RefusedError(f"the twin's process {self._process.cause_of_exit()}")
        if isinstance(reply, Exception):
            raise reply
        return reply

    def _receive(self, message: Any) -> None:
        if isinstance(message, Printed):
            echo(message)
        else:
            self._inbox.put(message)


def _serve(inbox: "queue.SimpleQueue[Any]", parent: ProcessChannel, scenario: Scenario, seed: int) -> None:
    """Runs the twins until the parent's next message."""
    from cfsafe.sim.twin.server import TwinServer

    with contextlib.ExitStack() as stack:
        world = stack.enter_context(SimWorld(scenario, seed))
        any_free_ports = [0] * len(world.twins)
        server = TwinServer(world, scenario, any_free_ports, False, _NATNET_VERSION, stack)
        parent.send_now(TwinAddresses(server.uris, server.addresses.get("natnet_port")))

        truth_pieces: list[dict[str, Array]] = []
        server.run(lambda: not inbox.empty(), truth_pieces.append)
        result = inbox.get()
        if isinstance(result, Closed):
            return
        world.watch_aftermath()
        truth_pieces.append(world.take_truths())
        truths = {name: np.concatenate([piece[name] for piece in truth_pieces]) for name in world.twins}
        parent.send_now(from_ground_truth(scenario, world, result, truths))


def main() -> None:
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    parent = connect_parent(inbox.put)
    request = inbox.get()
    if isinstance(request, Closed):
        return
    scenario, seed = request
    try:
        _serve(inbox, parent, scenario, seed)
    except (CfsafeError, OSError) as error:
        parent.send_now(error)
