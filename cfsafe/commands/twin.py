import signal
import sys
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from cfsafe.commands.options import JsonOption, ScenarioArgument, SeedOption, SetOption, print_json
from flight.errors import InputError

EXAMPLE = "cfsafe twin sphere --port 19850 --truth truth.csv"
_USE_THE_GUARD = "To fly such a program, run: cfsafe guard SCENARIO -- python PROGRAM.py"


def command(
    scenario: ScenarioArgument = "sphere",
    port: Annotated[int, typer.Option(min=0, max=65535, help="UDP port on loopback; 0 picks one.")] = 19850,
    truth: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the true path as CSV.")] = None,
    seed: SeedOption = 0,
    serial: Annotated[bool, typer.Option("--serial", help="Also answer on a pseudo-terminal.")] = False,
    natnet: Annotated[str, typer.Option(metavar="VERSION", help="NatNet of its mocap: 3.0 to 4.2.")] = "3.0",
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a virtual Crazyflie until interrupted. It flies attitude and thrust; for other commands use `guard`."""
    from flight.settings.loading import load_scenario
    from flight.vectors import Array
    from sim.twin import Twin
    from sim.twin.natnet import VERSIONS
    from sim.twin.server import TwinServer
    from sim.twin.truth import append_truth, open_truth

    settings, stop = load_scenario(scenario, overrides or ()), threading.Event()
    if natnet not in VERSIONS:
        raise InputError(f"--natnet: cannot play {natnet!r}; choose from {', '.join(VERSIONS)}")
    if truth is not None and truth.exists():
        raise InputError(f"{truth} exists and is never overwritten")
    with ExitStack() as stack:
        twin = stack.enter_context(Twin(settings, seed))
        server = TwinServer(twin, settings, port, serial, natnet, stack)
        file = stack.enter_context(open_truth(truth)) if truth else None
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stop.set())
        if as_json:
            print_json(server.addresses)
        else:
            print("Twin listening:", *(f"{k} {v}" for k, v in server.addresses.items()), "(Ctrl-C stops it)")
        sys.stdout.flush()
        told: set[str] = set()

        def keep(rows: Array) -> None:
            if file is not None:
                append_truth(file, rows)
            for kind in sorted(twin.ignored - told):
                print(f"The twin ignores {kind}. {_USE_THE_GUARD}", file=sys.stderr, flush=True)
            told.update(twin.ignored)

        server.run(stop.is_set, keep)
