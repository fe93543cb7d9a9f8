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
    with contextlib.redirect_stdout(sys.stderr), connect(settings, uris_for(settings, uri)) as squadron:  # cflib prints
        by_drone = squadron.checklists()
    checklist = joint_checklist(by_drone)
    if as_json:
        drones = {"drones": {name: own.as_json() for name, own in by_drone.items()}} if settings.drone else {}
        print_json(checklist.as_json() | drones)
    else:
        print(*checklist.checks, "Ready to fly." if checklist.passed else "Not ready.", sep="\n")
    raise typer.Exit(Exit.SAFE if checklist.passed else Exit.NOT_COMPLETED)
