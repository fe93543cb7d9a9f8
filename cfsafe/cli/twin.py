"""`cfsafe twin`: a virtual Crazyflie on the wall clock."""

import re
import signal
import sys
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cfsafe.api.folders import require_new
from cfsafe.cli.options import MAX_PORT, JsonOption, ScenarioArgument, SeedOption, SetOption, print_json
from cfsafe.flight.errors import InputError

if TYPE_CHECKING:
    from cfsafe.sim.twin.server import TwinServer

EXAMPLE = "cfsafe twin sphere --port 19850 --truth truth.csv"
_DEFAULT_PORT = 19850
_PORT_HELP = (
    f"UDP port on loopback, {_DEFAULT_PORT} by default; 0 picks one."
    " Several drones take those of their `uri`, or the next ones."
)
_LOOPBACK_URI = re.compile(r"udp://(?:127\.0\.0\.1|localhost):(?P<port>\d{1,5})/?")


def command(
    scenario: ScenarioArgument = "sphere",
    port: Annotated[int | None, typer.Option(min=0, max=MAX_PORT, help=_PORT_HELP)] = None,
    truth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the true path as CSV; of several, FILE-NAME.")
    ] = None,
    seed: SeedOption = 0,
    serial: Annotated[bool, typer.Option("--serial", help="Also answer on a pseudo-terminal.")] = False,
    natnet: Annotated[str, typer.Option(metavar="VERSION", help="NatNet of its mocap: 3.0 to 4.2.")] = "3.0",
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a virtual Crazyflie until interrupted. It flies any cflib program, unfiltered; `guard` filters one."""
    from cfsafe.flight.log.format import truth_name
    from cfsafe.flight.settings.loading import load_scenario
    from cfsafe.flight.vectors import Array
    from cfsafe.sim.twin import SimWorld
    from cfsafe.sim.twin.natnet import VERSIONS
    from cfsafe.sim.twin.server import TwinServer
    from cfsafe.sim.twin.truth import append_truth, open_truth

    settings = load_scenario(scenario, overrides or ())
    if natnet not in VERSIONS:
        raise InputError(f"--natnet: cannot play {natnet!r}; choose from {', '.join(VERSIONS)}")
    if serial:
        settings.require_one_drone("--serial")
    truth_paths = {}
    if truth is not None:
        truth_paths = {name: truth.with_name(truth_name(name, truth.name)) for name in settings.by_drone()}
    require_new(truth_paths.values())
    ports = _ports([drone.uri for drone in settings.drone] or [""], port)
    with ExitStack() as stack:
        world = stack.enter_context(SimWorld(settings, seed))
        server = TwinServer(world, settings, ports, serial, natnet, stack)
        truth_files = {name: stack.enter_context(open_truth(path)) for name, path in truth_paths.items()}
        stop = threading.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stop.set())
        _print_addresses(server, list(world.twins), as_json)
        reported: set[str] = set()  # the kinds of command of which the user knows that the twin ignores them

        def save_and_warn(truths: dict[str, Array]) -> None:
            for name, file in truth_files.items():
                append_truth(file, truths[name])
            ignored = {kind for twin in world.twins.values() for kind in twin.ignored}
            for kind in sorted(ignored - reported):
                print(f"The twin ignores {kind}.", file=sys.stderr, flush=True)
                reported.add(kind)

        server.run(stop.is_set, save_and_warn)


def _print_addresses(server: "TwinServer", drones: list[str], as_json: bool) -> None:
    if as_json:
        print_json(server.addresses)
    else:
        addresses = {name or "uri": uri for name, uri in zip(drones, server.uris, strict=True)}
        addresses |= {key: value for key, value in server.addresses.items() if key not in ("uri", "drones")}
        print("Twin listening:", *(f"{key} {value}" for key, value in addresses.items()), "(Ctrl-C stops it)")
    sys.stdout.flush()  # a program that has started the twin waits for this line


def _ports(uris: list[str], first_port: int | None) -> list[int]:
    """A port for each drone: counted up from `first_port`, or else as the URIs state, or else from the default."""
    stated_ports = [int(match["port"]) for match in map(_LOOPBACK_URI.fullmatch, uris) if match]
    if first_port == 0:  # any that are free
        ports = [0] * len(uris)
    elif first_port is None and len(stated_ports) == len(uris):
        ports = stated_ports
    else:
        ports = [(first_port or _DEFAULT_PORT) + rank for rank in range(len(uris))]
    if max(ports) > MAX_PORT:
        raise InputError(f"there is no port {max(ports)}; the last is {MAX_PORT}")
    return ports
