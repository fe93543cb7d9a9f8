"""Arguments, flags and exit codes that several commands share."""

import json
from enum import IntEnum
from pathlib import Path
from typing import Annotated, Any

import typer

MAX_PORT = 65535


class Exit(IntEnum):
    """The exit codes of every command."""

    SAFE = 0
    VIOLATED = 1
    BAD_INPUT = 2
    INCONCLUSIVE = 3
    NOT_COMPLETED = 4  # or refused
    INTERRUPTED = 130  # as a shell gives for Ctrl-C


ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or the name of a shipped one.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Override a setting, in TOML syntax. Repeatable."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object on standard output.")]
ViewOption = Annotated[
    bool, typer.Option("--view", help="Show the flight in 3D, on a page that only this computer can open.")
]
UriOption = Annotated[
    list[str] | None,
    typer.Option(
        help="radio://, usb://, udp:// or serial:// address of the drone. Several have theirs in the scenario."
    ),
]
SeedOption = Annotated[int, typer.Option(min=0, help="Seed of the twin's noise and packet loss.")]
YesOption = Annotated[bool, typer.Option("--yes", help="Do not ask before arming.")]
OutOption = Annotated[Path | None, typer.Option(metavar="DIR", help="Output folder. Default: a new one under logs/.")]


def print_json(result: Any) -> None:
    """Prints strict JSON, in which NaN and infinity become null."""
    import msgspec

    print(json.dumps(msgspec.json.decode(msgspec.json.encode(result))))  # in ASCII, for any console
