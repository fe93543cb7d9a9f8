"""One pass over cfsafe's own log: the measured path, the events, and checks of the controller."""

from array import array
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cfsafe.flight.analysis.verification.audit import Audit
from cfsafe.flight.analysis.verification.ending import bad_ending
from cfsafe.flight.analysis.verification.logged_poses import LoggedPoses, flight_time
from cfsafe.flight.analysis.verification.track import Track
from cfsafe.flight.analysis.verification.verdict import Finding
from cfsafe.flight.log import FlightLog, read_flight_log
from cfsafe.flight.records import Event, Phase
from cfsafe.flight.supervisor.table import EXPLANATIONS, FATAL
from cfsafe.flight.vectors import Array

_LONGEST_SILENCE = 0.1  # s from the last telemetry to the last thrust; after more, the drone may have flown on alone
_LAST_MOMENTS = 3.0  # s before the motors stop, in which a landing that went wrong met the floor

# What good timing is.
_LEAST_RATE_SHARE = 0.99
_LATEST_START = 0.5  # periods, for 99 % of the ticks
_LONGEST_PAUSE = 5.0  # periods


@dataclass(frozen=True)
class OwnLog:
    """What verification takes from one drone's part of a flight log."""

    log: FlightLog
    track: Track
    events: list[Event]
    findings: list[Finding]
    bodies: dict[str, Track]  # that obstacles follow
    ending: str  # empty if the drone came gently to rest on the floor
    sound_until: float  # s before which nothing had gone wrong


def read_own_logs(path: Path) -> dict[str, OwnLog]:
    """Reads each drone's part of a flight log. The keys are their names, and a lone drone's is empty."""
    return {name: _read(part) for name, part in read_flight_log(path).by_drone().items()}


def _read(log: FlightLog) -> OwnLog:
    audit = Audit(log)
    poses = LoggedPoses()
    timing = array("d")
    events: list[Event] = []
    is_powered = False
    last_powered_at = 0.0
    last_heard_at = 0.0
    for tick in log.ticks():
        poses.add(tick)
        audit.check(tick)
        timing.extend((tick.inputs.t, tick.lateness, tick.compute_time))
        events += tick.decision.events
        last_heard_at = flight_time(tick.inputs, tick.inputs.drone.stamp)
        if tick.decision.phase is not Phase.DONE:  # which sends nothing, so the motors run on if they did
            is_powered = tick.decision.command.thrust > 0
            if is_powered:
                last_powered_at = tick.inputs.t

    findings = audit.findings()
    t, lateness, compute_time = np.frombuffer(timing).reshape(-1, 3).T
    if len(t) > 1 and compute_time.any():  # in a rehearsal the clock waits for each tick
        findings.append(_loop_timing(t, lateness, log.scenario.loop.rate))
    track = poses.track(log)
    ended_unheard = last_powered_at > 0.0 and last_heard_at < last_powered_at - _LONGEST_SILENCE
    trouble_times = [event.t for event in events if event.name in EXPLANATIONS]
    return OwnLog(
        log=log,
        track=track,
        events=events,
        findings=findings,
        bodies=poses.bodies(),
        ending=bad_ending(log.outcome, track, is_powered, was_dropped=_was_dropped(events) or ended_unheard),
        sound_until=min([last_powered_at - _LAST_MOMENTS, *trouble_times]),
    )


def _was_dropped(events: list[Event]) -> bool:
    """Whether the motors were stopped, or the link was lost, between lift-off and the landing."""
    is_aloft = False
    for event in events:
        if event.name in FATAL and is_aloft:
            return True
        if event.name == "phase" and event.detail == Phase.PROVING:
            is_aloft = True
        elif event.name == "phase" and event.detail == Phase.LANDED:
            is_aloft = False
    return False


def _loop_timing(t: Array, lateness: Array, rate: float) -> Finding:
    """Checks that the loop kept its rate."""
    late = float(np.percentile(lateness, 99))
    achieved = (len(t) - 1) / max(float(t[-1] - t[0]), 1e-9)
    pause = float(np.diff(t).max())
    is_on_time = achieved > _LEAST_RATE_SHARE * rate and late < _LATEST_START / rate and pause < _LONGEST_PAUSE / rate
    detail = (
        f"The loop ran at {achieved:.2f} of {rate:g} Hz, 99 % of its ticks began within {1e3 * late:.2f} ms of their"
        f" time, and no two were more than {1e3 * pause:.0f} ms apart."
    )
    return Finding("loop timing", is_on_time, detail)
