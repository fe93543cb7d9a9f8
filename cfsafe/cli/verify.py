"""`cfsafe verify`: the verdict on a log."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cfsafe.cli import log_options as flags
from cfsafe.cli.options import Exit, JsonOption, SetOption, print_json
from cfsafe.flight.errors import InputError

if TYPE_CHECKING:
    from cfsafe.flight.analysis.verification.verdict import Verdict, Verification

EXAMPLE = "cfsafe verify log00 --sphere=0,0,1,0.5"
_VERDICT_WIDTH = 13  # characters in the first column of the table of several logs


def command(
    context: typer.Context,
    logs: Annotated[list[Path], typer.Argument(metavar="LOG...", help="Our own log, a uSD log, a bag or a table.")],
    scenario: flags.Scenario = None,
    sphere: flags.Spheres = None,
    cylinder: flags.Cylinders = None,
    box: flags.Boxes = None,
    capsule: flags.Capsules = None,
    region: flags.Regions = None,
    separation: flags.Apart = None,
    clock_offsets: flags.ClockOffsets = None,
    overrides: SetOption = None,
    max_acceleration: flags.Acceleration = None,
    position_uncertainty: flags.Uncertainty = None,
    track: flags.Track = None,
    body: flags.Body = None,
    columns: flags.Columns = None,
    units: flags.Units = None,
    time_units: flags.TimeUnits = None,
    up_axis: flags.UpAxis = None,
    rate: flags.Rate = None,
    start: flags.From = None,
    end: flags.To = None,
    as_json: JsonOption = False,
) -> None:
    """Was h positive throughout? Exits 0 if safe, 1 if violated, 3 if the data cannot show it."""
    from cfsafe.api.verification import as_flights, examine_flight
    from cfsafe.reports.wording import EXITS, describe

    criteria, choices = flags.parse(context)
    flights = as_flights(logs, choices, criteria)
    if len(flights) == 1:
        result = examine_flight(next(iter(flights.values())), criteria).verification
        if as_json:
            print_json(result)
        else:
            print(describe(result))
        raise typer.Exit(EXITS[result.verdict])

    results: dict[str, Verification] = {}
    errors: dict[str, str] = {}
    for name, sources in flights.items():
        try:
            results[name] = examine_flight(sources, criteria).verification
        except InputError as error:
            errors[name] = str(error)
    raise typer.Exit(_summarise(results, errors, as_json))


def _summarise(results: dict[str, "Verification"], errors: dict[str, str], as_json: bool) -> Exit:
    """Prints the verdicts on several logs, the worst first. A log that cannot be read never counts as safe."""
    from cfsafe.flight.analysis.verification.verdict import Verdict, worst
    from cfsafe.reports.wording import EXITS

    worst_first = dict(sorted(results.items(), key=lambda item: item[1].badness, reverse=True))
    verdict = worst([result.verdict for result in results.values()] + [Verdict.INCONCLUSIVE] * len(errors))
    if as_json:
        print_json(_json_fields(verdict, worst_first, errors))
    else:
        _print_table(worst_first, errors)
    return Exit.BAD_INPUT if errors and verdict is not Verdict.VIOLATED else EXITS[verdict]


def _json_fields(verdict: "Verdict", worst_first: dict[str, "Verification"], errors: dict[str, str]) -> dict[str, Any]:
    from cfsafe.reports.wording import json_verdict

    results = list(worst_first.values())
    fields: dict[str, Any] = {"verdict": verdict, "end_reason": None, "completed": None}
    if results and results[0].verdict is verdict:  # else the verdict is due to a log that cannot be read
        fields = json_verdict(results[0])
    return fields | {
        "min_h": min((result.min_h for result in results if result.min_h is not None), default=None),
        "min_clearance": min((result.min_clearance for result in results), default=None),
        "samples": sum(result.samples for result in results),
        "logs": {**worst_first, **{name: {"error": error} for name, error in errors.items()}},
    }


def _print_table(worst_first: dict[str, "Verification"], errors: dict[str, str]) -> None:
    """Prints the violated logs, then the unreadable ones, then the rest."""
    from cfsafe.flight.analysis.verification.verdict import Verdict

    print(f"{'verdict':{_VERDICT_WIDTH}}{'ended':22}{'sampled':>11}{'certified':>11}{'samples':>9}  log")
    for name, result in worst_first.items():
        if result.verdict is Verdict.VIOLATED:
            _print_row(name, result)
    for error in errors.values():
        print(f"{'unreadable':{_VERDICT_WIDTH}}{error}")
    for name, result in worst_first.items():
        if result.verdict is not Verdict.VIOLATED:
            _print_row(name, result)


def _print_row(name: str, result: "Verification") -> None:
    """Prints a log's row, and under it any remarks."""
    from cfsafe.api.verification import LEFT_OUT, OTHER_TRACK
    from cfsafe.reports.wording import certified

    clearances = f"{100 * result.min_clearance:8.1f} cm{certified(result.certified_clearance):>11}"
    print(f"{result.verdict:{_VERDICT_WIDTH}}{result.end_reason or '-':22}{clearances}{result.samples:9}  {name}")
    findings = [finding.detail for finding in result.findings if finding.name in (OTHER_TRACK, LEFT_OUT)]
    for remark in filter(None, [result.ending, *findings]):
        print(" " * _VERDICT_WIDTH + remark)
