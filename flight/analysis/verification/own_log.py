"""One pass over our own log: the measured path, the controller's signals, and checks of the controller."""

import math
from array import array
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from flight.analysis.verification.audit import Audit
from flight.analysis.verification.logged_poses import LoggedPoses
from flight.analysis.verification.track import Track
from flight.analysis.verification.verdict import Finding
from flight.log import FlightLog, read_flight_log
from flight.records import Event
from flight.vectors import Array

SIGNALS = ("t", "V", "lateness", "compute_time", "nx", "ny", "nz", "ux", "uy", "uz")
_NOT_FILTERED = (math.nan,) * 6


@dataclass(frozen=True)
class OwnLog:
    log: FlightLog
    track: Track
    signals: Array  # a row a tick, with the columns SIGNALS
    events: list[Event]
    findings: list[Finding]
    bodies: dict[str, Track]  # that obstacles follow


def read_own_log(path: Path) -> OwnLog:
    log = read_flight_log(path)
    audit, poses, signals = Audit(log), LoggedPoses(), array("d")
    events: list[Event] = []
    for tick in log.ticks():
        inputs, decision, filtering = tick.inputs, tick.decision, tick.decision.filtering
        poses.add(tick)
        lyapunov = math.nan if decision.V is None else decision.V
        signals.extend((inputs.t, lyapunov, tick.lateness, tick.compute_time))
        signals.extend(_NOT_FILTERED if filtering is None else filtering.nominal + filtering.filtered)
        events += decision.events
        audit.check(tick)
    table = np.frombuffer(signals).reshape(-1, len(SIGNALS))
    findings = [*audit.findings(), _timing(table, log.scenario.loop.rate)]
    return OwnLog(log, poses.track(log), table, events, findings, poses.bodies())


def _timing(signals: Array, rate: float) -> Finding:
    if len(signals) < 2:
        return Finding("loop timing", False, "The log has too few ticks to tell.")
    t, late = signals[:, 0], float(np.percentile(signals[:, 2], 99))
    achieved, pause = (len(t) - 1) / max(float(t[-1] - t[0]), 1e-9), float(np.diff(t).max())
    detail = (
        f"The loop ran at {achieved:.2f} of {rate:g} Hz, 99 % of its ticks began within {1e3 * late:.2f} ms of their"
        f" time, and the longest step took {1e3 * pause:.0f} ms."
    )
    return Finding("loop timing", achieved > 0.99 * rate and late < 0.5 / rate and pause < 5.0 / rate, detail)
