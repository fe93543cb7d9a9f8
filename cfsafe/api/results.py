"""The result of any flight, rehearsed or real: how it ended, its verdict, its path, and its picture in a notebook."""

import base64
import io
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from html import escape
from pathlib import Path
from typing import ClassVar

import numpy as np

from cfsafe.api.criteria import Criteria
from cfsafe.api.examined import VerifiedFlight
from cfsafe.api.true_paths import examine_rehearsal
from cfsafe.api.verification import examine
from cfsafe.firmware_bridge.importers import Choice
from cfsafe.firmware_bridge.runner import DroneResult, RunResult
from cfsafe.flight.analysis.verification.separation import FleetVerification
from cfsafe.flight.analysis.verification.verdict import Verdict, Verification
from cfsafe.flight.errors import InputError
from cfsafe.flight.log import read_flight_log
from cfsafe.flight.log.format import LOG_NAME, truth_name
from cfsafe.flight.records import Outcome
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import Array, euler_angles
from cfsafe.reports.wording import gist, label, tone
from cfsafe.sim.rehearsal import Rehearsal
from cfsafe.sim.twin.truth import COLUMNS, POSITION, TIME

Table = dict[str, Array]

REPORT_NAME = "report.html"
_TABLE_COLUMNS = ("t", "x", "y", "z", "vx", "vy", "vz", "roll", "pitch", "yaw", "clearance")


def flight_files(scenario: Scenario) -> tuple[str, ...]:
    """The names of the files that a flight writes, and must not find in its folder."""
    return LOG_NAME, REPORT_NAME, truth_name(""), *(truth_name(drone.name) for drone in scenario.drone)


@dataclass(frozen=True, repr=False)
class Flight:
    """What `rehearse` and `fly` return.

    A rehearsal is judged on the twin's true path, and a real flight on the path that it measured.
    """

    scenario: Scenario
    folder: Path | None  # holds flight.mcap; None for a rehearsal that was given no folder
    run: RunResult  # a Rehearsal if the twin's truth is known
    log_verification: Verification | None = None  # of a real flight; None if its log holds no path

    columns: ClassVar[tuple[str, ...]] = COLUMNS  # of `truth`

    @property
    def outcome(self) -> Outcome:
        """How the flight ended, for all drones together."""
        return self.run.outcome

    @property
    def outcomes(self) -> Mapping[str, Outcome]:
        """How it ended for each drone, by name. A lone drone's name is empty."""
        return self.run.outcomes

    @property
    def log_failure(self) -> str:
        """Why the log is short; empty if it is whole."""
        return self.run.log_failure

    @property
    def log_path(self) -> Path:
        if self.folder is None:
            raise InputError("that rehearsal wrote no log; give rehearse() a folder")
        return self.folder / LOG_NAME

    @cached_property
    def verdict(self) -> Verdict:
        """Whether it kept clear of the barriers, whatever its outcome."""
        if isinstance(self.run, Rehearsal):
            return self.examined().verification.verdict
        return Verdict.INCONCLUSIVE if self.log_verification is None else self.log_verification.verdict

    @property
    def succeeded(self) -> bool:
        """Completed with no crash, logged whole and verified safe: what the command's exit code 0 means."""
        return self.outcome.completed and not self.log_failure and self.verdict is Verdict.SAFE

    @property
    def min_clearance(self) -> float | None:
        """The least distance from the path to h = 0, in m. None only if a real flight's log holds no path."""
        if isinstance(self.run, Rehearsal):
            return self.run.min_clearance
        return None if self.log_verification is None else self.log_verification.min_clearance

    @property
    def drones(self) -> dict[str, DroneResult]:
        """The outcome and the least clearance of each `[[drone]]`, by name. It is empty for a lone drone."""
        if isinstance(self.run, Rehearsal):
            return self.run.drones
        verified = self.log_verification.drones if isinstance(self.log_verification, FleetVerification) else {}
        clearances = {name: verification.min_clearance for name, verification in verified.items()}
        return {name: DroneResult.of(outcome, clearances.get(name)) for name, outcome in self.outcomes.items() if name}

    @property
    def truths(self) -> Mapping[str, Array]:
        """Each twin's true path, by name, as rows of `columns` at the physics rate. Only a rehearsal has it."""
        if not isinstance(self.run, Rehearsal):
            raise AttributeError("only a rehearsal knows the true path; table() gives a real flight's estimate")
        return self.run.truths

    @property
    def truth(self) -> Array:
        """The first of `truths`."""
        return next(iter(self.truths.values()))

    @property
    def touchdown_speed(self) -> float | None:
        """The speed of the hardest contact with the floor, in m/s. None if there was none, or in a real flight."""
        return self.run.touchdown_speed if isinstance(self.run, Rehearsal) else None

    @property
    def timing_warning(self) -> str:
        """Set if a rehearsal's ticks would have been late on this computer."""
        return self.run.timing_warning if isinstance(self.run, Rehearsal) else ""

    def table(self, drone: str | None = None) -> Table:
        """The path, column by column: t, x, y, z, vx, vy, vz, roll, pitch, yaw and clearance.

        It is the true path in a rehearsal, and else the estimate on each tick. With several drones, name one.
        """
        name = _chosen_drone(self.outcomes, drone)
        if isinstance(self.run, Rehearsal):
            rows = _true_rows(self.scenario, self.run.truths, name)
        else:
            rows = _logged_rows(self.log_path, name)
        return {column: np.array(values) for column, values in zip(_TABLE_COLUMNS, rows.T, strict=True)}

    def examined(self) -> VerifiedFlight:
        """Verifies the flight afresh, and gives all that a report draws."""
        if isinstance(self.run, Rehearsal):
            return examine_rehearsal(self.scenario, self.run.outcomes, self.run.truths)
        return examine(self.log_path, Criteria(), Choice())

    def __repr__(self) -> str:
        kind = "Rehearsal" if isinstance(self.run, Rehearsal) else "Flight"
        clearance = "unknown" if self.min_clearance is None else f"{100 * self.min_clearance:.1f} cm"
        return f"{kind}({self.outcome.end_reason}, least clearance {clearance})"

    def _repr_html_(self) -> str | None:
        try:
            return _as_html(self.examined(), self.outcome)
        except InputError:  # a log without a path; the notebook then shows the plain text
            return None


def _chosen_drone(names: Collection[str], drone: str | None) -> str:
    if drone is None and len(names) == 1:
        return next(iter(names))
    if drone is None or drone not in names:
        raise InputError(f"table() takes one of this flight's drones: {', '.join(names) or 'it has one, with no name'}")
    return drone


def _true_rows(scenario: Scenario, truths: Mapping[str, Array], drone: str) -> Array:
    """The table's rows for each step of a twin. The clearance counts the other drones too."""
    truth = truths[drone]
    t = truth[:, TIME]
    positions = truth[:, POSITION]
    clearances = [
        barrier.proven_clearance(t, positions, barrier.clearance(t, positions))
        for barrier in scenario.named_barriers().values()
    ]
    for name, other in truths.items():
        if name != drone:
            clearances.append(scenario.separation.clearance(positions - other[:, POSITION]))
    states = truth[:, [COLUMNS.index(column) for column in _TABLE_COLUMNS[:-1]]]
    return np.column_stack([states, np.min(clearances, axis=0)])


def _logged_rows(log: Path, drone: str) -> Array:
    """The table's rows for each tick that has an estimate. Roll and pitch are as last measured."""
    rows = []
    for tick in read_flight_log(log).by_drone()[drone].ticks():
        estimate = tick.decision.estimate
        if estimate is None:
            continue
        pose = tick.inputs.pose
        roll, pitch = euler_angles(pose.attitude)[:2] if pose else (math.nan, math.nan)
        state = (*estimate.position, *estimate.velocity, roll, pitch, estimate.yaw)
        rows.append((tick.inputs.t, *state, tick.decision.clearance))
    return np.array(rows, dtype=float).reshape(-1, len(_TABLE_COLUMNS))


def _as_html(flight: VerifiedFlight, outcome: Outcome) -> str:
    """The verdict, the ending and a figure, for a notebook."""
    from cfsafe.reports.export import write_figure
    from cfsafe.reports.page import VERDICT_COLOURS

    verification = flight.verification
    picture = io.BytesIO()
    write_figure(picture, flight.parts)
    style = f"padding: .4em .7em; color: white; background: {VERDICT_COLOURS[tone(verification)]}"
    lines = [f"Ended as {outcome.end_reason}: {outcome.detail}."]
    lines += [f"Warning: {warning}" for warning in outcome.warnings]
    return (
        f'<div style="{style}"><b>{label(verification)}</b>: {escape(gist(verification))}</div>'
        + "".join(f"<p>{escape(line)}</p>" for line in lines)
        + '<img alt="The closest approach, and the clearance over time" style="max-width: 100%"'
        + f' src="data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}">'
    )
