"""`cfsafe rehearse`: a flight of the twin."""

import contextlib
import sys
from typing import Annotated

import typer

from cfsafe.cli.options import Exit, JsonOption, OutOption, ScenarioArgument, SeedOption, SetOption, ViewOption

EXAMPLE = "cfsafe rehearse sphere --set twin.latency=0.04 --seed 3"


def command(
    scenario: ScenarioArgument = "sphere",
    seed: SeedOption = 0,
    out: OutOption = None,
    overrides: SetOption = None,
    gui: Annotated[bool, typer.Option("--gui", help="Watch the flight in PyBullet's window.")] = False,
    view: ViewOption = False,
    as_json: JsonOption = False,
) -> None:
    """Fly a scenario in the twin, and verify it on the true path."""
    from cfsafe.flight.settings.loading import load_scenario

    settings = load_scenario(scenario, overrides or ())  # first, so that a mistake is told before the slow imports
    from cfsafe.api.debrief import debrief
    from cfsafe.api.folders import results_folder
    from cfsafe.api.passed_rehearsals import remember
    from cfsafe.api.rehearsing import run_rehearsal
    from cfsafe.api.results import flight_files
    from cfsafe.flight.planning.mission_checks import check_mission
    from cfsafe.viewer.page import LivePage

    for warning in check_mission(settings):
        print(f"warning, before take-off: {warning}", file=sys.stderr)
    with (
        results_folder(out, "rehearsal", keep=flight_files(settings)) as folder,
        LivePage(settings, "rehearsal") if view else contextlib.nullcontext() as page,
    ):
        flight = run_rehearsal(settings, seed, folder, gui=gui, page=page, own_process=True)
    debriefing = debrief(flight)
    debriefing.show(as_json)
    was_landed_by_hand = page is not None and page.wants_landing
    if not was_landed_by_hand:  # which would say nothing of the scenario
        remember(settings, passed=debriefing.exit_code is Exit.SAFE)
    raise typer.Exit(debriefing.exit_code)
