"""`cfsafe check`: pre-flight alone."""

import contextlib
import sys

import typer

from cfsafe.cli.options import Exit, JsonOption, ScenarioArgument, SetOption, UriOption, print_json

EXAMPLE = "cfsafe check sphere --uri radio://0/80/2M/E7E7E7E7E7"


def command(
    scenario: ScenarioArgument, uri: UriOption = None, overrides: SetOption = None, as_json: JsonOption = False
) -> None:
    """Run the pre-flight checklist alone. It never spins a motor."""
    from cfsafe.api.addresses import uris_for
    from cfsafe.firmware_bridge.fleet_connection import joint_checklist
    from cfsafe.firmware_bridge.hardware import connect
    from cfsafe.flight.planning.mission_warnings import size_warnings
    from cfsafe.flight.settings.loading import load_scenario

    settings = load_scenario(scenario, overrides or ())
    for warning in size_warnings(settings):
        print(f"warning: {warning}", file=sys.stderr)
    uris = uris_for(settings, uri)
    with contextlib.redirect_stdout(sys.stderr), connect(settings, uris) as connection:  # cflib prints
        checklists = connection.checklists()
    checklist = joint_checklist(checklists)
    if as_json:
        fields = checklist.as_json()
        if settings.drone:
            fields["drones"] = {name: drone_checklist.as_json() for name, drone_checklist in checklists.items()}
        print_json(fields)
    else:
        print(*checklist.checks, "Ready to fly." if checklist.passed else "Not ready.", sep="\n")
    raise typer.Exit(Exit.SAFE if checklist.passed else Exit.NOT_COMPLETED)
