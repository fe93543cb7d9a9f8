"""`cfsafe fly`: a real flight."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from cfsafe.cli.options import JsonOption, OutOption, ScenarioArgument, SetOption, UriOption, ViewOption, YesOption
from cfsafe.flight.errors import InputError

if TYPE_CHECKING:
    from cfsafe.flight.settings.scenario import Scenario

EXAMPLE = "cfsafe fly sphere --uri radio://0/80/2M/E7E7E7E7E7"
_PILOTED_DURATION = 600  # s


def command(
    scenario: ScenarioArgument,
    uri: UriOption = None,
    yes: YesOption = False,
    pilot: Annotated[bool, typer.Option("--pilot", help="Fly by keyboard, behind the filter.")] = False,
    view: ViewOption = False,
    out: OutOption = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Pre-flight, fly, land and verify. Ctrl-C lands; a second Ctrl-C or the space bar cuts the motors."""
    from cfsafe.api.addresses import uris_for
    from cfsafe.api.debrief import debrief
    from cfsafe.api.flying import run_flight
    from cfsafe.flight.settings.loading import load_scenario

    settings = load_scenario(scenario, overrides or ())
    uris = uris_for(settings, uri)
    to_fly = _piloted(settings) if pilot else settings
    flight, _ = run_flight(to_fly, uris, out, confirm=not yes, view=view, rehearsed_as=settings)
    debriefing = debrief(flight)
    debriefing.show(as_json)
    raise typer.Exit(debriefing.exit_code)


def _piloted(scenario: "Scenario") -> "Scenario":
    """The scenario in which the keyboard takes over at the first waypoint."""
    from cfsafe.flight.settings.loading import with_overrides

    scenario.require_one_drone("--pilot")
    if not sys.stdin.isatty():
        raise InputError("--pilot needs a terminal to read keys from")
    mission = scenario.mission
    overrides = {
        "mission.waypoints": mission.waypoints[:1],
        "nominal.kind": "pilot",
        "nominal.duration": _PILOTED_DURATION,
    }
    if isinstance(mission.heading_deg, tuple):
        overrides["mission.heading_deg"] = mission.heading_deg[0]
    return with_overrides(scenario, overrides)
