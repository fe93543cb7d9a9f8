import contextlib
import sys
from typing import Annotated

import typer

from cfsafe.commands.options import JsonOption, OutOption, ScenarioArgument, SetOption, UriOption
from flight.errors import InputError, RefusedError

EXAMPLE = "cfsafe fly sphere --uri radio://0/80/2M/E7E7E7E7E7"
_PILOTED = ["nominal.kind=pilot", "nominal.duration=600"]


def command(
    scenario: ScenarioArgument,
    uri: UriOption,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask before arming.")] = False,
    pilot: Annotated[bool, typer.Option("--pilot", help="Fly by keyboard, behind the filter.")] = False,
    out: OutOption = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Pre-flight, fly, land and verify. Ctrl-C lands; a second Ctrl-C or the space bar cuts the motors."""
    from cfsafe.debrief import FLIGHT_FILES, debrief
    from cfsafe.folders import output_folder
    from cfsafe.live.cockpit import Cockpit
    from cfsafe.rehearsals import has_passed
    from firmware_bridge.hardware import connect
    from flight.guidance.user_controller import load_nominal
    from flight.log import FlightLogWriter
    from flight.loop import run_flight
    from flight.settings.loading import load_scenario, with_overrides

    settings = load_scenario(scenario, overrides or ())
    rehearsed = has_passed(settings)
    if not settings.filter.enabled:
        raise InputError("filter.enabled: the filter can only be switched off in a rehearsal")
    if pilot:
        if not sys.stdin.isatty():
            raise InputError("--pilot needs a terminal to read keys from")
        settings = with_overrides(settings, [f"mission.waypoints={[list(settings.mission.waypoints[0])]}", *_PILOTED])
    if out is not None:
        output_folder(out, "flight", keep=FLIGHT_FILES)

    with contextlib.redirect_stdout(sys.stderr):  # cflib and users' controllers print
        nominal = load_nominal(settings)  # before the drone is touched
        with connect(settings, uri) as connection:
            checklist = connection.preflight()
            print(*checklist.checks, sep="\n")
            checklist.require()
            print(f"This scenario and vehicle have {'passed' if rehearsed else 'NOT passed'} a rehearsal here.")
            if not yes:
                _ask_to_arm()
                connection.preflight().require()  # the drone may have been moved meanwhile
            folder = out or output_folder(None, "flight")
            with (
                FlightLogWriter(folder / "flight.mcap", settings, connection.info) as log,
                Cockpit(pilot) as cockpit,
            ):
                outcome = run_flight(settings, connection.rig, log, cockpit, nominal)
                log.finish(outcome)
    raise typer.Exit(debrief(outcome, folder, as_json, log.failure))


def _ask_to_arm() -> None:
    print("Arm and take off? [y/N] ", end="", flush=True)
    try:
        answer = sys.stdin.readline()
    except KeyboardInterrupt:
        answer = ""
    if answer.strip().lower() not in ("y", "yes"):
        raise RefusedError("not armed: answer y, or pass --yes")
