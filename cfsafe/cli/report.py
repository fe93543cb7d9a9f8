import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cfsafe.api.folders import output_folder, require_new
from cfsafe.cli import log_options as flags
from cfsafe.cli.options import JsonOption, OutOption, SetOption, print_json
from cfsafe.flight.errors import InputError

if TYPE_CHECKING:
    from cfsafe.api.examined import VerifiedFlight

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
    """Draw a flight as one HTML page that works offline. Exits with the worst log's verdict."""
    from cfsafe.api.own_files import redrawn, report_purpose, require_replaceable
    from cfsafe.api.verification import as_flights, examine_flight
    from cfsafe.reports.flight_page import write_flight_page
    from cfsafe.reports.spreadsheet import write_csv
    from cfsafe.reports.wording import EXITS, answers, headline

    _check(out, figure, csv, every_tick)
    criteria, choices = flags.parse(context)
    sources = as_flights(logs, choices, criteria)
    if len(sources) > MOST_LOGS:
        raise InputError(f"at most {MOST_LOGS} logs can be overlaid, and {len(sources)} were given")
    given = {name: examine_flight(own, criteria) for name, own in sources.items()}
    flights = dict(sorted(given.items(), key=lambda item: item[1].verification.badness, reverse=True))
    first, worst = next(iter(given.values())), next(iter(flights.values()))
    tables = {csv: first} if csv else {}
    if csv and first.drones:
        tables = {csv.with_stem(f"{csv.stem}-{Path(part.name).name}"): part for part in first.parts}
    require_new(tables)
    page = output_folder(out, "report") / "report.html"  # first, since the other files may go into its folder
    purpose = report_purpose(page, first.path)
    require_replaceable(page, purpose)
    if figure is not None:
        _draw(figure, [part for flight in flights.values() for part in flight.parts])
    for path, part in tables.items():
        write_csv(path, part, every_tick)
    with redrawn(page, purpose) as draft:
        write_flight_page(draft, list(flights.values()))
    if as_json:
        each = {name: answers(flight.verification) for name, flight in flights.items()}
        print_json(answers(worst.verification) | {"report": str(page), "logs": each})
    else:
        for name, flight in flights.items():
            print(headline(flight.verification) + (f" ({name})" if len(flights) > 1 else ""))
        print(f"Report: {page}")
        for name, written in (("Figure", figure), *(("CSV", table) for table in tables)):
            if written is not None:
                print(f"{name + ':':8}{written}")
    raise typer.Exit(EXITS[worst.verification.verdict])


def _draw(figure: Path, parts: list["VerifiedFlight"]) -> None:
    from cfsafe.api.own_files import FIGURE, redrawn
    from cfsafe.reports.export import write_figure

    among = [part for part in parts if part.shares_room_with(parts[0])]
    if len(among) < len(parts):
        print("warning: the figure shows the paths only of logs with the leading log's obstacles", file=sys.stderr)
    with redrawn(figure, FIGURE) as draft:
        if figure.suffix.lower() == ".gif":
            from cfsafe.reports.animation import write_animation

            write_animation(draft, among)
        else:
            write_figure(draft, parts)


def _check(out: Path | None, figure: Path | None, csv: Path | None, every_tick: bool) -> None:
    """Before the logs are read, which may take minutes."""
    from cfsafe.api.own_files import FIGURE, require_replaceable

    if figure is not None and figure.suffix.lower() not in _PICTURES:
        raise InputError(f"{figure}: a figure's name must end in one of {', '.join(_PICTURES)}")
    if figure is not None:
        require_replaceable(figure, FIGURE)
    require_new([csv] if csv else [])
    for path in filter(None, (figure, csv)):
        if not path.parent.is_dir() and (out is None or path.parent.resolve() != out.resolve()):
            raise InputError(f"{path}: no such folder: {path.parent}")
    if every_tick and csv is None:
        raise InputError("--every-tick needs --csv")
