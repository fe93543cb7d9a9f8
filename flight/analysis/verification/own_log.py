"""One pass over our own log: the measured path, the events, and checks of the controller."""

from array import array
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cfsafe.flight.analysis.verification.audit import Audit
from cfsafe.flight.analysis.verification.ending import bad_ending
from cfsafe.flight.analysis.verification.logged_poses import LoggedPoses
from cfsafe.flight.analysis.verification.track import Track
from cfsafe.flight.analysis.verification.verdict import Finding
from cfsafe.flight.log import FlightLog, read_flight_log
from cfsafe.flight.records import Event, Phase
from cfsafe.flight.supervisor.table import EXPLANATIONS, FATAL
from cfsafe.flight.vectors import Array

_UNHEARD = 0.1  # s
_LAST_MOMENTS = 3.0  # s before the motors stop, in which a landing that went wrong met the floor


@dataclass(frozen=True)
class OwnLog:
    log: FlightLog
    track: Track
    events: list[Event]
    findings: list[Finding]
    bodies: dict[str, Track]  # that obstacles follow
    ending: str  # empty if the drone came gently to rest on the floor
    sound_until: float  # s before which nothing had gone wrong


def read_own_logs(path: Path) -> dict[str, OwnLog]:
    """Each drone's part, by its name. A lone drone's is empty."""
    return {name: _read(part) for name, part in read_flight_log(path).by_drone().items()}


def _read(log: FlightLog) -> OwnLog:
    audit, poses, clock = Audit(log), LoggedPoses(), array("d")
    events: list[Event] = []
    powered_at, is_powered, heard_at = 0.0, False, 0.0
    for tick in log.ticks():
        poses.add(tick)
        audit.check(tick)
        clock.extend((tick.inputs.t, tick.lateness, tick.compute_time))
        events += tick.decision.events
        heard_at = tick.inputs.t - (tick.inputs.clock - tick.inputs.drone.stamp)
        if tick.decision.phase is not Phase.DONE:  # which sends nothing, so the motors run on if they did
            is_powered = tick.decision.command.thrust > 0
            powered_at = tick.inputs.t if is_powered else powered_at
    findings, timing = audit.findings(), np.frombuffer(clock).reshape(-1, 3)
    if len(timing) > 1 and timing[:, 2].any():  # in a rehearsal the clock waits for each tick
        findings.append(_timing(timing[:, 0], timing[:, 1], log.scenario.loop.rate))
    track = poses.track(log)
    is_unheard = powered_at > 0.0 and heard_at < powered_at - _UNHEARD  # so it may have flown on by itself
    ending = bad_ending(log.outcome, track, is_powered, _was_dropped(events) or is_unheard)
    sound_until = min([powered_at - _LAST_MOMENTS, *(event.t for event in events if event.name in EXPLANATIONS)])
    return OwnLog(log, track, events, findings, poses.bodies(), ending, sound_until)


def _was_dropped(events: list[Event]) -> bool:
    """Whether the motors were stopped, or the link was lost, between lift-off and the landing."""
    is_aloft = False
    for event in events:
        if event.name in FATAL and is_aloft:
            return True
        if event.name == "phase":
            is_aloft = event.detail == Phase.PROVING or (is_aloft and event.detail != Phase.LANDED)
    return False


def _timing(t: Array, lateness: Array, rate: float) -> Finding:
    late = float(np.percentile(lateness, 99))
    achieved, pause = (len(t) - 1) / max(float(t[-1] - t[0]), 1e-9), float(np.diff(t).max())
    detail = (
        f"The loop ran at {achieved:.2f} of {rate:g} Hz, 99 % of its ticks began within {1e3 * late:.2f} ms of their"
        f" time, and no two were more than {1e3 * pause:.0f} ms apart."
    )
    return Finding("loop timing", achieved > 0.99 * rate and late < 0.5 / rate and pause < 5.0 / rate, detail)
