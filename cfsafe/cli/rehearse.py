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
    from cfsafe.api.debrief import debrief, flight_files
    from cfsafe.api.folders import output_folder
    from cfsafe.api.passed_rehearsals import remember
    from cfsafe.api.true_paths import examine_rehearsal
    from cfsafe.flight.planning.mission_checks import check_mission
    from cfsafe.sim.rehearsal import rehearse
    from cfsafe.viewer.page import Page, Playback

    for warning in check_mission(settings):
        print(f"warning, before take-off: {warning}", file=sys.stderr)
    folder = output_folder(out, "rehearsal", keep=flight_files(settings))
    try:
        with Page(settings, "rehearsal") if view else contextlib.nullcontext() as page:
            operators = Playback(page).operators if page else None
            flown = rehearse(settings, seed, folder, gui, operator=operators, own_process=True)
            if page:
                page.conclude(examine_rehearsal(settings, flown.outcomes, flown.truths).verification)
    finally:
        if out is None and not any(folder.iterdir()):
            folder.rmdir()
    code = debrief(flown.outcome, folder, as_json, flown.log_failure, flown)
    if not (page and page.wants_landing):  # which says nothing of the scenario
        remember(settings, passed=code == Exit.SAFE)
    raise typer.Exit(code)
