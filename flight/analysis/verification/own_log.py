"""One pass over our own log: the measured path, the events, and checks of the controller."""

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


@dataclass(frozen=True)
class OwnLog:
    log: FlightLog
    track: Track
    events: list[Event]
    findings: list[Finding]
    bodies: dict[str, Track]  # that obstacles follow


def read_own_log(path: Path) -> OwnLog:
    log = read_flight_log(path)
    audit, poses, clock = Audit(log), LoggedPoses(), array("d")
    events: list[Event] = []
    for tick in log.ticks():
        poses.add(tick)
        audit.check(tick)
        clock.extend((tick.inputs.t, tick.lateness, tick.compute_time))
        events += tick.decision.events
    findings, timing = audit.findings(), np.frombuffer(clock).reshape(-1, 3)
    if len(timing) > 1 and timing[:, 2].any():  # in a rehearsal the clock waits for each tick
        findings.append(_timing(timing[:, 0], timing[:, 1], log.scenario.loop.rate))
    return OwnLog(log, poses.track(log), events, findings, poses.bodies())


def _timing(t: Array, lateness: Array, rate: float) -> Finding:
    late = float(np.percentile(lateness, 99))
    achieved, pause = (len(t) - 1) / max(float(t[-1] - t[0]), 1e-9), float(np.diff(t).max())
    detail = (
        f"The loop ran at {achieved:.2f} of {rate:g} Hz, 99 % of its ticks began within {1e3 * late:.2f} ms of their"
        f" time, and the longest step took {1e3 * pause:.0f} ms."
    )
    return Finding("loop timing", achieved > 0.99 * rate and late < 0.5 / rate and pause < 5.0 / rate, detail)
