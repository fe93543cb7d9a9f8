"""`cfsafe report`: a page, a figure or a table of a log."""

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
_MAX_LOGS = 6
_FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".gif")


def command(
    context: typer.Context,
    logs: Annotated[list[Path], typer.Argument(metavar="LOG...", help=f"Up to {_MAX_LOGS} logs, which are overlaid.")],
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
    from cfsafe.reports.wording import EXITS, headline, json_verdict

    _check_outputs(out, figure, csv, every_tick)
    criteria, choices = flags.parse(context)
    sources = as_flights(logs, choices, criteria)
    if len(sources) > _MAX_LOGS:
        raise InputError(f"at most {_MAX_LOGS} logs can be overlaid, and {len(sources)} were given")
    as_given = {name: examine_flight(flight_sources, criteria) for name, flight_sources in sources.items()}
    worst_first = dict(sorted(as_given.items(), key=lambda item: item[1].verification.badness, reverse=True))
    first = next(iter(as_given.values()))
    worst = next(iter(worst_first.values()))

    csv_files = {} if csv is None else _csv_files(csv, first)
    require_new(csv_files)
    page = output_folder(out, "report") / "report.html"  # first, since the other files may go into its folder
    purpose = report_purpose(page, first.path)
    require_replaceable(page, purpose)
    if figure is not None:
        _draw(figure, [part for flight in worst_first.values() for part in flight.parts])
    for path, part in csv_files.items():
        write_csv(path, part, every_tick)
    with redrawn(page, purpose) as draft:
        write_flight_page(draft, list(worst_first.values()))

    if as_json:
        by_log = {name: json_verdict(flight.verification) for name, flight in worst_first.items()}
        print_json(json_verdict(worst.verification) | {"report": str(page), "logs": by_log})
    else:
        for name, flight in worst_first.items():
            print(headline(flight.verification) + (f" ({name})" if len(worst_first) > 1 else ""))
        print(f"Report: {page}")
        if figure is not None:
            print(f"Figure: {figure}")
        for path in csv_files:
            print(f"CSV:    {path}")
    raise typer.Exit(EXITS[worst.verification.verdict])


def _csv_files(csv: Path, flight: "VerifiedFlight") -> dict[Path, "VerifiedFlight"]:
    """The file for each of the flight's drones. With several, each has its drone's name added."""
    if not flight.drones:
        return {csv: flight}
    return {csv.with_stem(f"{csv.stem}-{Path(part.name).name}"): part for part in flight.parts}


def _draw(figure: Path, parts: list["VerifiedFlight"]) -> None:
    from cfsafe.api.own_files import FIGURE, redrawn
    from cfsafe.reports.export import write_figure

    in_same_room = [part for part in parts if part.shares_room_with(parts[0])]
    if len(in_same_room) < len(parts):
        print("warning: the figure shows the paths only of logs with the leading log's obstacles", file=sys.stderr)
    with redrawn(figure, FIGURE) as draft:
        if figure.suffix.lower() == ".gif":
            from cfsafe.reports.animation import write_animation

            write_animation(draft, in_same_room)
        else:
            write_figure(draft, parts)


def _check_outputs(out: Path | None, figure: Path | None, csv: Path | None, every_tick: bool) -> None:
    """Refuses files that could not be written, before the logs are read, which may take minutes."""
    from cfsafe.api.own_files import FIGURE, require_replaceable

    if figure is not None and figure.suffix.lower() not in _FIGURE_SUFFIXES:
        raise InputError(f"{figure}: a figure's name must end in one of {', '.join(_FIGURE_SUFFIXES)}")
    if figure is not None:
        require_replaceable(figure, FIGURE)
    require_new([csv] if csv else [])
    for path in filter(None, (figure, csv)):
        is_in_out = out is not None and path.parent.resolve() == out.resolve()  # which will be created
        if not path.parent.is_dir() and not is_in_out:
            raise InputError(f"{path}: no such folder: {path.parent}")
    if every_tick and csv is None:
        raise InputError("--every-tick needs --csv")
