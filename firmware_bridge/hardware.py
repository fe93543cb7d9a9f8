"""Opens the connections on the wall clock, through cflib and a mocap client."""

import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from functools import partial

from cfsafe.firmware_bridge.connection import uses_mocap
from cfsafe.firmware_bridge.fleet_connection import FleetConnection
from cfsafe.firmware_bridge.link.cflib_session import CflibSession
from cfsafe.firmware_bridge.position.mocap_process import MocapProcess
from cfsafe.firmware_bridge.preflight.fleet_checks import require_dongles
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.timing import WallClock

_RATE_LIMIT = 600  # Hz; cflib rests for that period after each exchange, which leaves about 375 a second


def _to_stderr(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def connect(
    scenario: Scenario,
    uris: Sequence[str],
    progress: Callable[[str], None] = _to_stderr,
    on_arrival: Callable[[Sequence[str]], None] = lambda _: None,
) -> FleetConnection:
    """Connects to the scenario's drones, or to `cfsafe twin`. Raises RefusedError with the cause.

    `on_arrival` is called on other threads, with the names of the drones for which telemetry or a frame has come.
    """
    require_dongles(scenario, uris)
    names = list(scenario.by_drone())
    with ExitStack() as stack:
        mocap = None
        if uses_mocap(scenario):
            mocap = stack.enter_context(closing(MocapProcess(scenario.position, partial(on_arrival, names))))
        sessions = [
            stack.enter_context(closing(CflibSession(uri, progress, partial(on_arrival, [name]))))
            for name, uri in zip(names, with_rate_limits(uris), strict=True)
        ]
        connection = FleetConnection(scenario, sessions, uris, WallClock(), mocap)
        connection.on_close.push(stack.pop_all())
    return connection


def with_rate_limits(uris: Sequence[str]) -> list[str]:
    """The URIs, with a limit on the polling of each dongle if there are several. One with options stays as it is.

    cflib polls a dongle without rest, and four to six of them would fill the interpreter.
    """
    radios = [uri for uri in uris if uri.startswith("radio://")]
    limited = [uri for uri in radios if "?" not in uri] if len(radios) > 1 else []
    return [f"{uri}?rate_limit={_RATE_LIMIT}" if uri in limited else uri for uri in uris]
