from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cfsafe.cli import log_options as flags
from cfsafe.cli.options import Exit, JsonOption, SetOption, print_json
from cfsafe.flight.errors import InputError

if TYPE_CHECKING:
    from cfsafe.flight.analysis.verification.verdict import Verification

EXAMPLE = "cfsafe verify log00 --sphere=0,0,1,0.5"
_INDENT = 13  # characters before what a table says in words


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
    """The worst comes first. A log that cannot be read never counts as safe."""
    from cfsafe.flight.analysis.verification.verdict import Verdict, worst
    from cfsafe.reports.wording import EXITS, answers

    results = dict(sorted(results.items(), key=lambda item: item[1].badness, reverse=True))
    read = list(results.values())
    verdict = worst([result.verdict for result in read] + [Verdict.INCONCLUSIVE] * len(errors))
    if as_json:
        is_read = read and read[0].verdict is verdict
        print_json(
            (answers(read[0]) if is_read else {"verdict": verdict, "end_reason": None, "completed": None})
            | {
                "min_h": min((result.min_h for result in read if result.min_h is not None), default=None),
                "min_clearance": min((result.min_clearance for result in read), default=None),
                "samples": sum(result.samples for result in read),
                "logs": {**results, **{name: {"error": error} for name, error in errors.items()}},
            }
        )
    else:
        print(f"{'verdict':13}{'ended':22}{'sampled':>11}{'certified':>11}{'samples':>9}  log")
        rows = {name: _row(name, result) for name, result in results.items()}
        violated = [rows.pop(name) for name, result in results.items() if result.verdict is Verdict.VIOLATED]
        print(*violated, *(f"{'unreadable':{_INDENT}}{error}" for error in errors.values()), *rows.values(), sep="\n")
    return Exit.BAD_INPUT if errors and verdict is not Verdict.VIOLATED else EXITS[verdict]


def _row(name: str, result: "Verification") -> str:
    from cfsafe.api.verification import LEFT_OUT, OTHER_TRACK
    from cfsafe.reports.wording import certified

    lengths = f"{100 * result.min_clearance:8.1f} cm{certified(result.certified_clearance):>11}"
    remarks = [result.ending, *(found.detail for found in result.findings if found.name in (OTHER_TRACK, LEFT_OUT))]
    row = f"{result.verdict:13}{result.end_reason or '-':22}{lengths}{result.samples:9}  {name}"
    return "\n".join([row, *(f"{'':{_INDENT}}{remark}" for remark in remarks if remark)])
