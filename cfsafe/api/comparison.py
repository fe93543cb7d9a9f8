"""Compares the barriers: flies one scenario in the twin with each of them, on the same seed."""

from collections.abc import Mapping
from pathlib import Path

from msgspec import Struct

from cfsafe.api.debrief import verify_truth_and_log
from cfsafe.api.examined import VerifiedFlight
from cfsafe.api.rehearsing import run_rehearsal
from cfsafe.api.results import Flight
from cfsafe.cli.options import Exit
from cfsafe.flight.analysis.verification.verdict import Verdict
from cfsafe.flight.files import drafted
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.reports.comparison_figure import write_comparison
from cfsafe.reports.wording import flight_exit
from cfsafe.sim.effort import mission_effort

BARRIERS = ("hocbf1", "hocbf2", "zeroing")
FIGURE = "comparison.png"


class ComparisonRow(Struct):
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


def compare(scenarios: Mapping[str, Scenario], seed: int, folder: Path) -> dict[str, ComparisonRow]:
    """Flies each scenario into a subfolder of its name, and draws them all in FIGURE."""
    rows = {}
    verified = {}
    for name, scenario in scenarios.items():
        flight = run_rehearsal(scenario, seed, folder / name)
        verified[name], _ = verify_truth_and_log(flight)
        rows[name] = _row(flight, verified[name])
    with drafted(folder / FIGURE) as draft:
        write_comparison(draft, verified, next(iter(scenarios.values())))
    return rows


def worst_of(rows: Mapping[str, ComparisonRow]) -> ComparisonRow:
    """The worst by verdict, then by whether it crashed, then by whether it was cut short."""
    return max(rows.values(), key=lambda row: (list(Verdict).index(row.verdict), bool(row.crash), not row.completed))


def exit_code(rows: Mapping[str, ComparisonRow]) -> Exit:
    """The exit code that `rehearse` would give for the worst of them."""
    return flight_exit(worst_of(rows).verdict, all(row.completed for row in rows.values()))


def table(rows: Mapping[str, ComparisonRow]) -> str:
    """The comparison as text, with a line for each barrier."""
    endings = {name: f"CRASHED: {row.crash}" if row.crash else row.end_reason for name, row in rows.items()}
    ending_width = max(map(len, ("ended", *endings.values())))
    layout = "{:9}{:14}{:{ending_width}}{:>14}{:>11}{:>9}{:>13}{:>15}"
    lines = [("barrier", "verdict", "ended", "clearance, m", "min h, m²", "time, s", "effort, m/s", "barrier acted")]
    for name, row in rows.items():
        lines.append(
            (
                name,
                row.verdict,
                endings[name],
                _cell(row.min_clearance, ".3f"),
                _cell(row.min_h, ".4f"),
                _cell(row.mission_time, ".2f"),
                _cell(row.effort, ".2f"),
                _cell(row.barrier_share, ".0%"),
            )
        )
    return "\n".join(layout.format(*cells, ending_width=ending_width) for cells in lines)


def _cell(value: float | None, format_spec: str) -> str:
    return "-" if value is None else format(value, format_spec)


def _row(flight: Flight, verified: VerifiedFlight) -> ComparisonRow:
    outcome = flight.outcome
    warnings = list(outcome.warnings)
    if flight.log_failure:
        warnings.append(f"the log is short: {flight.log_failure}")
    return ComparisonRow(
        verdict=verified.verification.verdict,
        end_reason=outcome.end_reason,
        completed=outcome.completed and not flight.log_failure,
        crash=outcome.crash,
        min_clearance=verified.verification.min_clearance,
        min_h=verified.verification.min_h,
        mission_time=outcome.mission_time,
        effort=mission_effort(outcome, flight.truth),
        barrier_share=outcome.barrier_share,
        log=str(verified.path),
        warnings=warnings,
    )
