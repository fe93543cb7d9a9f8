"""What follows every flight, real or rehearsed: verdict, report and exit code."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from cfsafe.api.criteria import Criteria
from cfsafe.api.examined import VerifiedFlight
from cfsafe.api.own_files import redrawn, report_purpose
from cfsafe.api.true_paths import examine_truth
from cfsafe.api.verification import examine
from cfsafe.cli.options import Exit, print_json
from cfsafe.firmware_bridge.importers import Choice
from cfsafe.flight.analysis.verification.verdict import Verdict
from cfsafe.flight.errors import InputError
from cfsafe.flight.log.format import LOG_NAME, truth_name
from cfsafe.flight.records import Outcome
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.reports.flight_page import write_flight_page
from cfsafe.reports.wording import describe, flight_exit

if TYPE_CHECKING:
    from cfsafe.sim.rehearsal import Rehearsal


def flight_files(scenario: Scenario) -> tuple[str, ...]:
    """Those that a flight writes, and must not find in its folder."""
    return LOG_NAME, "report.html", truth_name(""), *(truth_name(drone.name) for drone in scenario.drone)


def debrief(
    outcome: Outcome,
    folder: Path,
    as_json: bool,
    log_failure: str = "",
    truth: "Rehearsal | None" = None,
    extra: dict[str, Any] | None = None,
) -> Exit:
    """With the twin's `truth`, the verdict is on that, and the log's own is given beside it. `extra` is for JSON."""
    log, warnings = folder / LOG_NAME, list(outcome.warnings)
    touchdown_speed = truth.touchdown_speed if truth else None
    if truth and truth.timing_warning:
        warnings.append(truth.timing_warning)
    if log_failure:
        warnings.append(f"the log is short: {log_failure}")
    fields: dict[str, Any] = {
        "verdict": Verdict.INCONCLUSIVE,
        "end_reason": outcome.end_reason,
        "completed": outcome.completed,
        "min_h": None,
        "min_clearance": None,
        "samples": 0,
    }
    lines = []
    try:
        flights = [examine(log, Criteria(), Choice())]
        if truth is not None:
            flights.insert(0, examine_truth(flights[0], truth.outcomes, truth.truths))
        fields = msgspec.structs.asdict(flights[0].verification)
        fields["log_verdict"] = flights[-1].verification.verdict
        if flights[0].drones:
            fields["drones"] = {name: _of_drone(name, flights, truth) for name in flights[0].drones}
        lines.append(describe(flights[0].verification))
        if truth is not None:
            lines.append(f"The log alone is {fields['log_verdict']}.")
        page = folder / "report.html"
        with redrawn(page, report_purpose(page, log)) as draft:
            write_flight_page(draft, flights)
        fields["report"] = str(page)
    except (InputError, OSError) as error:
        warnings.append(f"no report: {error}")

    fields |= msgspec.structs.asdict(outcome) | {"log": str(log), "warnings": warnings}
    fields |= {"completed": outcome.completed and not log_failure, "touchdown_speed": touchdown_speed}
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    if as_json:
        print_json(fields | (extra or {}))
    else:
        summary = _summary(outcome, touchdown_speed)
        # The first line must never be good news about a flight that went wrong.
        is_first = outcome.crash or not (outcome.completed or fields["verdict"] is Verdict.VIOLATED)
        print(*([summary, *lines] if is_first else [*lines, summary]), f"Log:    {log}", sep="\n")
        print(f"Report: {fields.get('report', 'not written')}")
    return flight_exit(fields["verdict"], fields["completed"])


def _of_drone(name: str, flights: list[VerifiedFlight], truth: "Rehearsal | None") -> dict[str, Any]:
    """The keys of a flight of one drone."""
    judged, logged = flights[0].drones[name], flights[-1].drones[name]
    outcome = truth.drones[name].outcome if truth else logged.own and logged.own.log.outcome
    fields = msgspec.structs.asdict(judged.verification) | (msgspec.structs.asdict(outcome) if outcome else {})
    speed = truth and truth.drones[name].touchdown_speed
    return fields | {"log_verdict": logged.verification.verdict, "touchdown_speed": speed}


def _summary(outcome: Outcome, touchdown_speed: float | None) -> str:
    landing = "" if touchdown_speed is None else f" Touch-down at {touchdown_speed:.2f} m/s."
    if outcome.tracking_error is not None:
        landing = f" It was {100 * outcome.tracking_error:.1f} cm RMS from its path.{landing}"
    if outcome.crash:
        return f"CRASHED: {outcome.crash}. The flight ended as {outcome.end_reason}: {outcome.detail}."
    if outcome.completed and outcome.mission_time is None:
        return "Completed, but the program never took off."
    if outcome.completed:
        share = f" A barrier changed the command for {outcome.barrier_share or 0.0:.0%} of it."
        return f"Mission completed in {outcome.mission_time:.2f} s.{share}{landing}"
    return f"NOT COMPLETED ({outcome.end_reason}): {outcome.detail}.{landing}"
