"""`cfsafe compare`: the three barriers side by side."""

import contextlib
import sys

import typer

from cfsafe.cli.options import JsonOption, OutOption, ScenarioArgument, SeedOption, SetOption, print_json

EXAMPLE = "cfsafe compare paper --seed 3"


def command(
    scenario: ScenarioArgument = "paper",
    seed: SeedOption = 0,
    out: OutOption = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fly a scenario in the twin with each of the three barriers, and give one table and the paper's figure."""
    from cfsafe.api.comparison import BARRIERS, FIGURE, compare, exit_code, table, worst_of
    from cfsafe.api.folders import results_folder
    from cfsafe.flight.settings.loading import load_scenario

    scenarios = {name: load_scenario(scenario, [*(overrides or ()), f"filter.barrier={name}"]) for name in BARRIERS}
    scenarios[BARRIERS[0]].require_one_drone("compare")
    with (
        results_folder(out, "comparison", keep=(*BARRIERS, FIGURE)) as folder,
        contextlib.redirect_stdout(sys.stderr),  # a user's controller may print
    ):
        flights = compare(scenarios, seed, folder)
    for warning in dict.fromkeys(warning for flight in flights.values() for warning in flight.warnings):
        print(f"warning: {warning}", file=sys.stderr)
    if as_json:
        worst = worst_of(flights)
        answers = {"verdict": worst.verdict, "end_reason": worst.end_reason, "completed": worst.completed}
        print_json(answers | {"flights": flights, "seed": seed, "figure": str(folder / FIGURE)})
    else:
        print(table(flights), f"Logs:   {folder}", f"Figure: {folder / FIGURE}", sep="\n")
    raise typer.Exit(exit_code(flights))
