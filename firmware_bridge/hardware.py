"""Opens a Connection on the wall clock, through cflib and a mocap client."""

import sys
from collections.abc import Callable
from contextlib import ExitStack

from firmware_bridge.connection import Connection, uses_mocap
from firmware_bridge.link.cflib_session import CflibSession
from firmware_bridge.position.mocap_process import MocapProcess
from flight.settings.scenario import Scenario
from flight.timing import WallClock


def _tell(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def connect(scenario: Scenario, uri: str, progress: Callable[[str], None] = _tell) -> Connection:
    """Connect to a drone, or to `cfsafe twin`. Raises RefusedError with the cause."""
    with ExitStack() as stack:
        mocap = MocapProcess(scenario.position) if uses_mocap(scenario) else None
        if mocap is not None:
            stack.callback(mocap.close)
        session = CflibSession(uri, progress)
        stack.callback(session.close)
        connection = Connection(scenario, session, WallClock(), mocap, uri)
        connection.on_close.push(stack.pop_all())
    return connection
