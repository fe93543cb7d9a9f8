from pathlib import Path
from typing import Annotated

import typer

from cfsafe.commands import log_options as flags
from cfsafe.commands.options import JsonOption, OutOption, SetOption, print_json
from cfsafe.flight.errors import InputError
from cfsafe.folders import output_folder, require_new

EXAMPLE = "cfsafe report logs/flight/flight.mcap logs/rehearsal/flight.mcap --figure flight.pdf"
MOST_LOGS = 6
_PICTURES = (".png", ".pdf", ".svg", ".gif")


def command(
    context: typer.Context,
    logs: Annotated[list[Path], typer.Argument(metavar="LOG...", help=f"Up to {MOST_LOGS} logs, which are overlaid.")],
    out: OutOption = None,
    figure: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also draw a PNG, PDF, SVG or animated GIF.")
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Also export the first log as CSV.")] = None,
    every_tick: Annotated[
        bool, typer.Option("--every-tick", help="Give the CSV a row a tick, not a row a position sample.")
    ] = False,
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
    """Draw a flight as one HTML page that works offline. Exits with the first log's verdict."""
    from cfsafe.reports.export import write_figure
    from cfsafe.reports.flight_page import write_flight_page
    from cfsafe.reports.spreadsheet import write_csv
    from cfsafe.verification import choices_for, examine
    from cfsafe.wording import EXITS, headline

    _check(logs, out, figure, csv, every_tick)
    criteria, choice = flags.parse(context)
    flights = [examine(log, criteria, own) for log, own in zip(logs, choices_for(logs, choice), strict=True)]
    parts = [part for flight in flights for part in flight.parts]
    tables = {csv: flights[0]} if csv else {}
    if csv and flights[0].drones:
        tables = {csv.with_stem(f"{csv.stem}-{part.name}"): part for part in flights[0].parts}
    require_new(tables)
    page = output_folder(out, "report") / "report.html"  # first, since the other files may go into its folder
    if figure is not None and figure.suffix.lower() == ".gif":
        from cfsafe.reports.animation import write_animation

        write_animation(figure, parts)
    elif figure is not None:
        write_figure(figure, parts)
    for path, part in tables.items():
        write_csv(path, part, every_tick)
    write_flight_page(page, flights)
    result = flights[0].verification
    if as_json:
        print_json({"verdict": result.verdict, "report": str(page)})
    else:
        print(f"{result.verdict.upper()}: {headline(result)}\nReport: {page}")
        for name, written in (("Figure", figure), *(("CSV", table) for table in tables)):
            if written is not None:
                print(f"{name + ':':8}{written}")
    raise typer.Exit(EXITS[result.verdict])


def _check(logs: list[Path], out: Path | None, figure: Path | None, csv: Path | None, every_tick: bool) -> None:
    """Before the logs are read, which may take minutes."""
    if len(logs) > MOST_LOGS:
        raise InputError(f"at most {MOST_LOGS} logs can be overlaid, and {len(logs)} were given")
    if figure is not None and figure.suffix.lower() not in _PICTURES:
        raise InputError(f"{figure}: a figure's name must end in one of {', '.join(_PICTURES)}")
    require_new([csv] if csv else [])
    for path in filter(None, (figure, csv)):
        if not path.parent.is_dir() and (out is None or path.parent.resolve() != out.resolve()):
            raise InputError(f"{path}: no such folder: {path.parent}")
    if every_tick and csv is None:
        raise InputError("--every-tick needs --csv")
