"""`cfsafe guard`: an unchanged cflib program behind the filter."""

from typing import Annotated

import typer

from cfsafe.cli.options import (
    MAX_PORT,
    JsonOption,
    OutOption,
    ScenarioArgument,
    SeedOption,
    SetOption,
    ViewOption,
    YesOption,
)
from cfsafe.flight.errors import InputError

EXAMPLE = "cfsafe guard room.toml --uri radio://0/80/2M -- python my_script.py"


def command(
    scenario: ScenarioArgument,
    program: Annotated[
        list[str] | None,
        typer.Argument(metavar="[-- PROGRAM...]", help="Left out, a URI is printed that any cflib client can use."),
    ] = None,
    uri: Annotated[str | None, typer.Option(help="Address of the drone. Left out, the twin is flown.")] = None,
    real: Annotated[
        bool, typer.Option("--real", help="With several drones, fly those at the scenario's URIs, and not the twin.")
    ] = False,
    yes: YesOption = False,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=MAX_PORT, help="The virtual drone's UDP port on loopback; of several, the first's."),
    ] = None,
    seed: SeedOption = 0,
    view: ViewOption = False,
    out: OutOption = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fly an unchanged cflib program behind the filter. Ctrl-C lands; a second Ctrl-C cuts the motors."""
    from cfsafe.api.addresses import uris_for
    from cfsafe.api.debrief import debrief
    from cfsafe.api.guarding import guard
    from cfsafe.flight.settings.loading import load_scenario

    settings = load_scenario(scenario, overrides or ())
    if uri is not None and len(settings.drone) > 1:
        raise InputError("--uri is for one drone; with several, give each its `uri` in the scenario, and pass --real")
    uris = uris_for(settings, uri) if real or uri is not None else None
    flight, program_result = guard(
        settings,
        program or (),
        uris,
        out,
        confirm=not yes,
        view=view,
        program_keeps_stdout=not as_json,
        seed=seed,
        port=port,
    )
    debriefing = debrief(flight)
    debriefing.show(as_json, extra_json=program_result._asdict())
    raise typer.Exit(debriefing.exit_code)
