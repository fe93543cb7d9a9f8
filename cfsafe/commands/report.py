from pathlib import Path
from typing import Annotated

import typer

from cfsafe.commands import log_options as flags
from cfsafe.commands.options import JsonOption, OutOption, SetOption, print_json
from flight.errors import InputError

EXAMPLE = "cfsafe report logs/flight/flight.mcap logs/rehearsal/flight.mcap --figure flight.pdf"


def command(
    context: typer.Context,
    logs: Annotated[list[Path], typer.Argument(metavar="LOG [LOG]", help="A second log is overlaid.")],
    out: OutOption = None,
    figure: Annotated[Path | None, typer.Option(metavar="FILE", help="Also draw a PNG, PDF or SVG.")] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Also export the first log as CSV.")] = None,
    scenario: flags.Scenario = None,
    sphere: flags.Spheres = None,
    cylinder: flags.Cylinders = None,
    overrides: SetOption = None,
    max_acceleration: flags.Acceleration = None,
    position_uncertainty: flags.Uncertainty = None,
    track: flags.Track = None,
    body: flags.Body = None,
    columns: flags.Columns = None,
    units: flags.Units = None,
    time_units: flags.TimeUnits = None,
    up_axis: flags.UpAxis = None,
    as_json: JsonOption = False,
) -> None:
    """Draw a flight as one HTML page that works offline. Exits with the first log's verdict."""
    from cfsafe.folders import output_folder
    from cfsafe.report.export import write_csv, write_figure
    from cfsafe.report.flight_page import write_flight_page
    from cfsafe.verification import examine
    from cfsafe.wording import EXITS, headline

    if len(logs) > 2:
        raise InputError("at most two logs can be overlaid")
    criteria, choice = flags.parse(context)
    flights = [examine(log, criteria, choice) for log in logs]
    if figure is not None:
        write_figure(figure, flights)
    if csv is not None:
        write_csv(csv, flights[0])
    page = output_folder(out, "report") / "report.html"
    write_flight_page(page, flights)
    result = flights[0].verification
    if as_json:
        print_json({"verdict": result.verdict, "report": str(page)})
    else:
        print(f"{result.verdict.upper()}: {headline(result)}\nReport: {page}")
    raise typer.Exit(EXITS[result.verdict])
