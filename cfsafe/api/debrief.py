"""What follows every logged flight, real or rehearsed: its verification, its report, a summary and an exit code."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msgspec.structs import asdict

from cfsafe.api.criteria import Criteria
from cfsafe.api.examined import VerifiedFlight
from cfsafe.api.own_files import redrawn, report_purpose
from cfsafe.api.results import REPORT_NAME, Flight
from cfsafe.api.true_paths import examine_truth
from cfsafe.api.verification import examine
from cfsafe.cli.options import Exit, print_json
from cfsafe.firmware_bridge.importers import Choice
from cfsafe.flight.analysis.verification.verdict import Verdict, Verification
from cfsafe.flight.errors import InputError
from cfsafe.flight.records import Outcome
from cfsafe.reports.flight_page import write_flight_page
from cfsafe.reports.wording import describe, flight_exit
from cfsafe.sim.rehearsal import Rehearsal


@dataclass(frozen=True)
class Debriefing:
    """What was found out about a flight, and its forms for a command: text, JSON and an exit code."""

    flight: Flight
    # The first decides: the twin's true path if it is known. The last is the log. Empty if the log holds no path.
    verified: list[VerifiedFlight]
    report: Path | None  # None if it could not be written
    warnings: list[str]

    @property
    def verification(self) -> Verification | None:
        """The one that decides."""
        return self.verified[0].verification if self.verified else None

    @property
    def verdict(self) -> Verdict:
        return Verdict.INCONCLUSIVE if self.verification is None else self.verification.verdict

    @property
    def completed(self) -> bool:
        """Whether the mission was completed, and logged to its end."""
        return self.flight.outcome.completed and not self.flight.log_failure

    @property
    def exit_code(self) -> Exit:
        return flight_exit(self.verdict, self.completed)

    def show(self, as_json: bool = False, extra_json: Mapping[str, Any] | None = None) -> None:
        """Prints the warnings on standard error, and the rest on standard output."""
        for warning in self.warnings:
            print(f"warning: {warning}", file=sys.stderr)
        if as_json:
            print_json({**self._json_fields(), **(extra_json or {})})
        else:
            print(*self._lines(), sep="\n")

    def _lines(self) -> list[str]:
        outcome = self.flight.outcome
        lines = [] if self.verification is None else [describe(self.verification)]
        if len(self.verified) > 1:
            lines.append(f"The log alone is {self.verified[-1].verification.verdict}.")
        ending = _describe_ending(outcome, self.flight.touchdown_speed)
        # The first line must never be good news about a flight that went wrong.
        if outcome.crash or (not outcome.completed and self.verdict is not Verdict.VIOLATED):
            lines.insert(0, ending)
        else:
            lines.append(ending)
        return [*lines, f"Log:    {self.flight.log_path}", f"Report: {self.report or 'not written'}"]

    def _json_fields(self) -> dict[str, Any]:
        outcome = self.flight.outcome
        fields: dict[str, Any]
        if self.verified:
            fields = asdict(self.verified[0].verification)
            fields["log_verdict"] = self.verified[-1].verification.verdict
            if self.verified[0].drones:
                fields["drones"] = {name: self._drone_json_fields(name) for name in self.verified[0].drones}
        else:
            fields = {
                "verdict": Verdict.INCONCLUSIVE,
                "end_reason": outcome.end_reason,
                "completed": outcome.completed,
                "min_h": None,
                "min_clearance": None,
                "samples": 0,
            }
        if self.report is not None:
            fields["report"] = str(self.report)
        return {
            **fields,
            **asdict(outcome),
            "log": str(self.flight.log_path),
            "warnings": self.warnings,
            "completed": self.completed,
            "touchdown_speed": self.flight.touchdown_speed,
        }

    def _drone_json_fields(self, name: str) -> dict[str, Any]:
        """One of several drones, under the keys that a flight of one has."""
        drone = self.flight.drones[name]
        return {
            **asdict(self.verified[0].drones[name].verification),
            **asdict(drone.outcome),
            "log_verdict": self.verified[-1].drones[name].verification.verdict,
            "touchdown_speed": drone.touchdown_speed,
        }


def debrief(flight: Flight) -> Debriefing:
    """Verifies a flight and writes the report beside its log. Whatever keeps it from that becomes a warning."""
    warnings = list(flight.outcome.warnings)
    if flight.timing_warning:
        warnings.append(flight.timing_warning)
    if flight.log_failure:
        warnings.append(f"the log is short: {flight.log_failure}")
    verified = []
    report = None
    try:
        verified = verify_truth_and_log(flight)
        page = flight.log_path.with_name(REPORT_NAME)
        with redrawn(page, report_purpose(page, flight.log_path)) as draft:
            write_flight_page(draft, verified)
        report = page
    except (InputError, OSError) as error:
        warnings.append(f"no report: {error}")
    return Debriefing(flight, verified, report, warnings)


def verify_truth_and_log(flight: Flight) -> list[VerifiedFlight]:
    """The verification of the twin's true path, if that is known, and then that of the log."""
    logged = examine(flight.log_path, Criteria(), Choice())
    if isinstance(flight.run, Rehearsal):
        return [examine_truth(logged, flight.outcomes, flight.truths), logged]
    return [logged]


def _describe_ending(outcome: Outcome, touchdown_speed: float | None) -> str:
    if outcome.crash:
        return f"CRASHED: {outcome.crash}. The flight ended as {outcome.end_reason}: {outcome.detail}."
    if outcome.completed and outcome.mission_time is None:
        return "Completed, but the program never took off."
    if outcome.completed:
        sentences = [
            f"Mission completed in {outcome.mission_time:.2f} s.",
            f"A barrier changed the command for {outcome.barrier_share or 0.0:.0%} of it.",
        ]
    else:
        sentences = [f"NOT COMPLETED ({outcome.end_reason}): {outcome.detail}."]
    if outcome.tracking_error is not None:
        sentences.append(f"It was {100 * outcome.tracking_error:.1f} cm RMS from its path.")
    if touchdown_speed is not None:
        sentences.append(f"Touch-down at {touchdown_speed:.2f} m/s.")
    return " ".join(sentences)
