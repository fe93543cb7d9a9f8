"""The commands of `cfsafe`, gathered into one program."""

import importlib
from typing import Annotated

import typer

COMMANDS = (
    "rehearse",
    "twin",
    "scan",
    "check",
    "fly",
    "guard",
    "verify",
    "replay",
    "report",
    "identify",
    "tune",
    "compare",
    "paper",
    "init",
)

app = typer.Typer(
    help="Fly a Crazyflie behind a barrier filter: rehearse, fly, verify, tune.",
    epilog="Example: cfsafe rehearse",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _name in COMMANDS:
    _module = importlib.import_module(f"cfsafe.cli.{_name}")
    app.command(_name, epilog=f"Example: {_module.EXAMPLE}")(_module.command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"cfsafe {version('cfsafe')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass
