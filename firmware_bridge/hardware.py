"""Opens the connections on the wall clock, through cflib and a mocap client."""

import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing

from cfsafe.firmware_bridge.connection import uses_mocap
from cfsafe.firmware_bridge.fleet_connection import FleetConnection
from cfsafe.firmware_bridge.link.cflib_session import CflibSession
from cfsafe.firmware_bridge.position.mocap_process import MocapProcess
from cfsafe.firmware_bridge.preflight.fleet_checks import require_dongles
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.timing import WallClock


def _to_stderr(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def connect(scenario: Scenario, uris: Sequence[str], progress: Callable[[str], None] = _to_stderr) -> FleetConnection:
    """Connects to the scenario's drones, or to `cfsafe twin`. Raises RefusedError with the cause."""
    require_dongles(scenario, uris)
    with ExitStack() as stack:
        mocap = None
        if uses_mocap(scenario):
            mocap = stack.enter_context(closing(MocapProcess(scenario.position)))
        sessions = [stack.enter_context(closing(CflibSession(uri, progress))) for uri in uris]
        connection = FleetConnection(scenario, sessions, uris, WallClock(), mocap)
        connection.on_close.push(stack.pop_all())
    return connection
