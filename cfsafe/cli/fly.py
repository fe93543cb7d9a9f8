import sys
from typing import Annotated

import typer

from cfsafe.cli.options import JsonOption, OutOption, ScenarioArgument, SetOption, UriOption, ViewOption
from cfsafe.flight.errors import InputError

EXAMPLE = "cfsafe fly sphere --uri radio://0/80/2M/E7E7E7E7E7"
_PILOTED = {"nominal.kind": "pilot", "nominal.duration": 600}


def command(
    scenario: ScenarioArgument,
    uri: UriOption = None,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask before arming.")] = False,
    pilot: Annotated[bool, typer.Option("--pilot", help="Fly by keyboard, behind the filter.")] = False,
    view: ViewOption = False,
    out: OutOption = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Pre-flight, fly, land and verify. Ctrl-C lands; a second Ctrl-C or the space bar cuts the motors."""
    from cfsafe.api.addresses import uris_for
    from cfsafe.api.debrief import debrief
    from cfsafe.api.flying import conduct
    from cfsafe.flight.settings.loading import load_scenario, with_overrides

    settings = written = load_scenario(scenario, overrides or ())
    uris = uris_for(settings, uri)
    if pilot:
        settings.require_one_drone("--pilot")
        if not sys.stdin.isatty():
            raise InputError("--pilot needs a terminal to read keys from")
        first = {"mission.waypoints": settings.mission.waypoints[:1], **_PILOTED}
        if isinstance(headings := settings.mission.heading_deg, tuple):
            first["mission.heading_deg"] = headings[0]
        settings = with_overrides(settings, first)
    flown = conduct(settings, uris, out, not yes, view, rehearsed=written)
    raise typer.Exit(debrief(flown.outcome, flown.folder, as_json, flown.log_failure))
