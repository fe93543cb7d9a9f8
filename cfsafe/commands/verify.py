from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cfsafe.commands import log_options as flags
from cfsafe.commands.options import Exit, JsonOption, SetOption, print_json
from cfsafe.flight.errors import InputError

if TYPE_CHECKING:
    from cfsafe.flight.analysis.verification.verdict import Verification

EXAMPLE = "cfsafe verify log00 --sphere=0,0,1,0.5"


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
    from cfsafe.verification import choices_for, examine
    from cfsafe.wording import EXITS, describe

    criteria, choice = flags.parse(context)
    if len(logs) == 1:
        result = examine(logs[0], criteria, choice).verification
        if as_json:
            print_json(result)
        else:
            print(describe(result))
        raise typer.Exit(EXITS[result.verdict])

    results: dict[str, Verification | str] = {}
    for log, own_choice in zip(logs, choices_for(logs, choice), strict=True):
        try:
            results[str(log)] = examine(log, criteria, own_choice).verification
        except InputError as error:
            results[str(log)] = str(error)
    raise typer.Exit(_summarise(results, as_json))


def _summarise(results: dict[str, "Verification | str"], as_json: bool) -> Exit:
    """A log that cannot be read never counts as safe."""
    from cfsafe.flight.analysis.verification.verdict import Verdict, worst
    from cfsafe.verification import OTHER_TRACK
    from cfsafe.wording import EXITS, certified

    read = [result for result in results.values() if not isinstance(result, str)]
    unread = len(results) - len(read)
    verdict = worst([result.verdict for result in read] + [Verdict.INCONCLUSIVE] * unread)
    if as_json:
        print_json(
            {
                "verdict": verdict,
                "min_h": min((result.min_h for result in read if result.min_h is not None), default=None),
                "min_clearance": min((result.min_clearance for result in read), default=None),
                "samples": sum(result.samples for result in read),
                "logs": {log: {"error": r} if isinstance(r, str) else r for log, r in results.items()},
            }
        )
    else:
        print(f"{'verdict':13}{'sampled':>11}{'certified':>11}{'samples':>9}  log")
        for log, r in results.items():
            if isinstance(r, str):
                print(f"{'unreadable':46}{r}")
            else:
                lengths = f"{100 * r.min_clearance:8.1f} cm{certified(r.certified_clearance):>11}"
                print(f"{r.verdict:13}{lengths}{r.samples:9}  {log}")
                if r.ending:
                    print(f"{'':46}{r.ending}")
                for finding in r.findings:
                    if finding.name == OTHER_TRACK:
                        print(f"{'':46}{finding.detail}")
    return Exit.BAD_INPUT if unread and verdict is not Verdict.VIOLATED else EXITS[verdict]
