"""One scenario, flown in the twin with each barrier on the same seed."""

from collections.abc import Mapping
from pathlib import Path

from msgspec import Struct

from cfsafe.api.criteria import Criteria
from cfsafe.api.examined import VerifiedFlight
from cfsafe.api.true_paths import examine_truth
from cfsafe.api.verification import examine
from cfsafe.cli.options import Exit
from cfsafe.firmware_bridge.importers import Choice
from cfsafe.flight.analysis.verification.verdict import Verdict
from cfsafe.flight.files import drafted
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.reports.comparison_figure import write_comparison
from cfsafe.reports.wording import flight_exit
from cfsafe.sim.effort import mission_effort
from cfsafe.sim.rehearsal import Rehearsal, rehearse

BARRIERS = ("hocbf1", "hocbf2", "zeroing")
FIGURE = "comparison.png"


class Compared(Struct):
    """One row of the table. Everything is of the twin's true path."""

    verdict: Verdict
    end_reason: str
    completed: bool
    crash: str  # what happened, if it struck the floor or tumbled
    min_clearance: float  # m
    min_h: float | None  # m², over the spheres
    mission_time: float | None  # s
    effort: float | None  # m/s, the integral of |acceleration| over the mission
    barrier_share: float | None  # of the mission, in which a barrier changed the command
    log: str
    warnings: list[str]


def compare(scenarios: Mapping[str, Scenario], seed: int, folder: Path) -> dict[str, Compared]:
    """Fly each scenario into a subfolder of its name, and draw them all in FIGURE."""
    rows, flights = {}, {}
    for name, scenario in scenarios.items():
        flown = rehearse(scenario, seed, folder / name)
        flights[name] = examine_truth(examine(folder / name, Criteria(), Choice()), flown.outcomes, flown.truths)
        rows[name] = _row(flown, flights[name])
    with drafted(folder / FIGURE) as draft:
        write_comparison(draft, flights, next(iter(scenarios.values())))
    return rows


def worst_of(rows: Mapping[str, Compared]) -> Compared:
    return max(rows.values(), key=lambda row: (list(Verdict).index(row.verdict), bool(row.crash), not row.completed))


def exit_code(rows: Mapping[str, Compared]) -> Exit:
    """As `rehearse` would give for the worst of them."""
    return flight_exit(worst_of(rows).verdict, all(row.completed for row in rows.values()))


def table(rows: Mapping[str, Compared]) -> str:
    def cell(value: float | None, form: str) -> str:
        return "-" if value is None else format(value, form)

    endings = {name: f"CRASHED: {row.crash}" if row.crash else row.end_reason for name, row in rows.items()}
    layout = "{:9}{:14}{:{width}}{:>14}{:>11}{:>9}{:>13}{:>15}"
    width = max(map(len, ("ended", *endings.values())))
    header = "barrier", "verdict", "ended", "clearance, m", "min h, m²", "time, s", "effort, m/s", "barrier acted"
    lines = [layout.format(*header, width=width)]
    for name, row in rows.items():
        numbers = cell(row.min_clearance, ".3f"), cell(row.min_h, ".4f"), cell(row.mission_time, ".2f")
        shares = cell(row.effort, ".2f"), cell(row.barrier_share, ".0%")
        lines.append(layout.format(name, row.verdict, endings[name], *numbers, *shares, width=width))
    return "\n".join(lines)


def _row(flown: Rehearsal, flight: VerifiedFlight) -> Compared:
    outcome, found = flown.outcome, flight.verification
    short_log = [f"the log is short: {flown.log_failure}"] if flown.log_failure else []
    return Compared(
        found.verdict,
        outcome.end_reason,
        outcome.completed and not short_log,
        outcome.crash,
        found.min_clearance,
        found.min_h,
        outcome.mission_time,
        mission_effort(outcome, flown.truth),
        outcome.barrier_share,
        str(flight.path),
        [*outcome.warnings, *short_log],
    )
