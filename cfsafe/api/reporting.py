"""Writes a flight's report, for a program or a notebook."""

from collections.abc import Sequence
from pathlib import Path

from cfsafe.api.criteria import criteria_for
from cfsafe.api.folders import output_folder
from cfsafe.api.own_files import redrawn, report_purpose
from cfsafe.api.verification import FlightResult, Log, examine
from cfsafe.firmware_bridge.importers import Choice
from cfsafe.flight.geometry import Obstacle
from cfsafe.flight.log.reader import path_of
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.reports.flight_page import write_flight_page


def report(
    log: Log,
    out: Path | str | None = None,
    *,
    scenario: Scenario | str | Path | None = None,
    obstacles: Sequence[Obstacle] = (),
    choice: Choice | None = None,
) -> Path:
    """Write the HTML report of a log, a flight's folder, or what `rehearse` or `fly` returned. Returns its path.

    `out` is a folder or a file that ends in .html. Left out, it is a new folder under logs/.
    """
    if isinstance(log, FlightResult) and log.folder is None:  # a rehearsal that wrote no log
        flight = log.examined()
    else:
        flight = examine(path_of(log), criteria_for(scenario, obstacles), choice or Choice())
    out = None if out is None else Path(out)
    if out is not None and out.suffix.lower() in (".html", ".htm"):
        output_folder(out.parent, "report")
        page = out
    else:
        page = output_folder(out, "report") / "report.html"
    with redrawn(page, report_purpose(page, flight.path)) as draft:
        write_flight_page(draft, [flight])
    return page
