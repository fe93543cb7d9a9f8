"""`cfsafe scan`: the drones in reach."""

import contextlib
import sys
from typing import Annotated

import typer

from cfsafe.cli.options import Exit, JsonOption, print_json

EXAMPLE = "cfsafe scan --address E7E7E7E701"


def command(
    addresses: Annotated[
        list[str] | None,
        typer.Option("--address", metavar="HEX", help="A radio address to call. Repeatable. Default: E7E7E7E7E7."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """List the URIs of the drones in reach: by radio, by USB, and simulated ones on this machine."""
    from cfsafe.firmware_bridge.link.scan import scan

    with contextlib.redirect_stdout(sys.stderr):  # cflib prints
        found = scan(addresses or ())
    if as_json:
        print_json(found._asdict())
    else:
        print(*found.uris or ["No drone found."], sep="\n")
        for note in found.notes:
            print(note, file=sys.stderr)
    raise typer.Exit(Exit.SAFE if found.uris else Exit.NOT_COMPLETED)
