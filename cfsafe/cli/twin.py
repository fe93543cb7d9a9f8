import re
import signal
import sys
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from cfsafe.api.folders import require_new
from cfsafe.cli.options import JsonOption, ScenarioArgument, SeedOption, SetOption, print_json
from cfsafe.flight.errors import InputError

EXAMPLE = "cfsafe twin sphere --port 19850 --truth truth.csv"
_PORT = 19850
_FURTHER = "Several drones take those of their `uri`, or the next ones."
_USE_THE_GUARD = "To fly such a program, run: cfsafe guard SCENARIO -- python PROGRAM.py"


def command(
    scenario: ScenarioArgument = "sphere",
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help=f"UDP port on loopback, {_PORT} by default; 0 picks one. {_FURTHER}"),
    ] = None,
    truth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the true path as CSV; of several, FILE-NAME.")
    ] = None,
    seed: SeedOption = 0,
    serial: Annotated[bool, typer.Option("--serial", help="Also answer on a pseudo-terminal.")] = False,
    natnet: Annotated[str, typer.Option(metavar="VERSION", help="NatNet of its mocap: 3.0 to 4.2.")] = "3.0",
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a virtual Crazyflie until interrupted. It flies attitude and thrust; for other commands use `guard`."""
    from cfsafe.flight.log.format import truth_name
    from cfsafe.flight.settings.loading import load_scenario
    from cfsafe.flight.vectors import Array
    from cfsafe.sim.twin import SimWorld
    from cfsafe.sim.twin.natnet import VERSIONS
    from cfsafe.sim.twin.server import TwinServer
    from cfsafe.sim.twin.truth import append_truth, open_truth

    settings, stop = load_scenario(scenario, overrides or ()), threading.Event()
    if natnet not in VERSIONS:
        raise InputError(f"--natnet: cannot play {natnet!r}; choose from {', '.join(VERSIONS)}")
    if serial:
        settings.require_one_drone("--serial")
    paths = {name: truth.with_name(truth_name(name, truth.name)) for name in settings.by_drone()} if truth else {}
    require_new(paths.values())
    with ExitStack() as stack:
        hall = stack.enter_context(SimWorld(settings, seed))
        server = TwinServer(
            hall, settings, _ports([drone.uri for drone in settings.drone] or [""], port), serial, natnet, stack
        )
        files = {name: stack.enter_context(open_truth(path)) for name, path in paths.items()}
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stop.set())
        if as_json:
            print_json(server.addresses)
        else:
            named = {name or "uri": uri for name, uri in zip(hall.twins, server.uris, strict=True)}
            named |= {key: value for key, value in server.addresses.items() if key not in ("uri", "drones")}
            print("Twin listening:", *(f"{key} {value}" for key, value in named.items()), "(Ctrl-C stops it)")
        sys.stdout.flush()
        told: set[str] = set()

        def keep(truths: dict[str, Array]) -> None:
            for name, file in files.items():
                append_truth(file, truths[name])
            for kind in sorted({kind for twin in hall.twins.values() for kind in twin.ignored} - told):
                print(f"The twin ignores {kind}. {_USE_THE_GUARD}", file=sys.stderr, flush=True)
                told.add(kind)

        server.run(stop.is_set, keep)


def _ports(uris: list[str], first: int | None) -> list[int]:
    stated = [re.fullmatch(r"udp://(?:127\.0\.0\.1|localhost):(\d{1,5})/?", uri) for uri in uris]
    ports = [int(found[1]) for found in stated if found]
    if first is not None or len(ports) < len(uris):
        ports = [0 if first == 0 else (first or _PORT) + rank for rank in range(len(uris))]
    if max(ports) > 65535:
        raise InputError(f"there is no port {max(ports)}; the last is 65535")
    return ports
