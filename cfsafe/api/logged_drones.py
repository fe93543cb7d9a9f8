"""Finds the drones of one flight in its logs, whoever wrote them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cfsafe.api.criteria import Criteria, without_uncertainty
from cfsafe.firmware_bridge.importers import Choice, ForeignLog, read_log, refuse_unused
from cfsafe.firmware_bridge.importers.choice import listed
from cfsafe.firmware_bridge.importers.drones import Source, read_bodies, read_each
from cfsafe.flight.analysis.verification.own_log import OwnLog, read_own_logs
from cfsafe.flight.analysis.verification.track import Origin, Track
from cfsafe.flight.errors import InputError
from cfsafe.flight.log.format import LOG_NAME, truth_name
from cfsafe.flight.log.reader import is_flight_log, log_in, read_head
from cfsafe.flight.settings.scenario import Scenario

_TRUTH_SLACK = 0.1  # s by which the twin's truth may begin after its flight's log, or end before it


class LoggedDrone(NamedTuple):
    """One drone in a log."""

    track: Track
    track_of: Callable[[str], Track | None]  # a body that an obstacle follows
    own: OwnLog | None
    flown: OwnLog | None  # says how its flight ended
    foreign: ForeignLog | None = None


class LoggedFlight(NamedTuple):
    path: Path  # of the log, or of the first
    drones: dict[str, LoggedDrone]  # by name; a lone one's is empty
    scenario: Scenario | None = None  # that the log brings
    asked_for: str | None = None  # the one drone whose verdict is wanted; the others are only kept apart from
    left_out: tuple[str, ...] = ()  # what the logs hold or the scenario asks, and is not judged


def find_drones(sources: Sequence[Source], criteria: Criteria) -> LoggedFlight:
    """One source may hold any number of drones. Of several, each is one drone."""
    path, choice = sources[0]
    if len(sources) > 1:
        found = _foreign(path, _one_from_each(sources, criteria), criteria)
    elif own_path := own_log_at(path):
        found = _own(own_path, choice)
    elif rehearsed := _rehearsed_beside(path):
        found = _rehearsed(path, rehearsed, choice, criteria)
    else:
        found = _in_one_file(path, choice, criteria)
    if len(found.drones) < 2 and (criteria.separation is not None or criteria.clock_offsets is not None):
        flag = "--clock-offsets" if criteria.separation is None else "--separation"
        named = f"only `{name}`" if (name := next(iter(found.drones))) else "only one"
        raise InputError(f"{path}: {flag} needs at least two bodies, and has {named}")
    return found


def own_log_at(path: Path) -> Path | None:
    path = log_in(path)
    return path if not path.is_dir() and is_flight_log(read_head(path)) else None


def _own(path: Path, choice: Choice) -> LoggedFlight:
    owns = read_own_logs(path)
    if choice.body is not None and "" not in owns and choice.body not in owns:
        raise InputError(f"{path}: holds no drone `{choice.body}`; choose with --body from: {', '.join(owns)}")
    first = next(iter(owns.values())).log.scenario
    stated = {"units": "m", "time_units": "s", "body": first.position.body if "" in owns else choice.body}
    # A flag that only says what the log says too is met.
    refuse_unused(path, "a flight log of cfsafe", {n for n in choice.given() if getattr(choice, n) != stated.get(n)})
    drones = {name: LoggedDrone(own.track, own.bodies.get, own, own) for name, own in owns.items()}
    return LoggedFlight(path, drones, first, choice.body if choice.body in owns else None)


def _rehearsed_beside(path: Path) -> dict[str, OwnLog]:
    """Each drone's part of the flight whose truth this is; empty for any other file."""
    log = path.with_name(LOG_NAME) if path.name.startswith("truth") else None
    if log is None or not (log.is_file() and is_flight_log(read_head(log))):
        return {}
    owns = read_own_logs(log)
    return owns if path.name in map(truth_name, owns) else {}


def _rehearsed(path: Path, rehearsed: dict[str, OwnLog], choice: Choice, criteria: Criteria) -> LoggedFlight:
    """A rehearsal's truth is judged as that rehearsal was, with the other drones' truths beside it."""
    drones = {}
    for name, flown in rehearsed.items():
        log = read_log(path.with_name(truth_name(name)), choice)
        track = replace(log.track, origin=Origin.TWIN, screened=True) if log.track.source == "x/y/z" else log.track
        first, last = log.zero, log.zero + float(np.nanmax(track.t))
        logged = flown.track.t.max(initial=0.0)
        if first > _TRUTH_SLACK or last < logged - _TRUTH_SLACK:
            cut = f"the truth is cut: it runs from {first:.2f} to {last:.2f} s of a flight of {logged:.2f} s"
            track = replace(track, damage=cut)
        drones[name] = LoggedDrone(track, log.body, None, flown, log)
    is_replaced = criteria.scenario or criteria.obstacles
    return LoggedFlight(path, drones, None if is_replaced else without_uncertainty(flown.log.scenario))


def _one_from_each(sources: Sequence[Source], criteria: Criteria) -> dict[str, ForeignLog]:
    if not criteria.judges_separation:
        raise InputError("several sets of --columns are several drones; give --separation, or a scenario that has them")
    return read_each(sources, criteria.clock_offsets)


def _in_one_file(path: Path, choice: Choice, criteria: Criteria) -> LoggedFlight:
    planned = criteria.scenario.by_drone() if criteria.scenario and criteria.scenario.drone else {}
    bodies = [body.strip() for body in choice.body.split(",")] if choice.body else []

    def read_planned() -> dict[str, ForeignLog]:
        logs = read_bodies(path, choice, [own.position.body for own in planned.values()], criteria.clock_offsets)
        return dict(zip(planned, logs.values(), strict=True))

    if planned and not bodies:
        return _foreign(path, read_planned(), criteria)
    if criteria.separation is not None or (planned and len(bodies) > 1):
        return _foreign(path, read_bodies(path, choice, bodies, criteria.clock_offsets), criteria)
    lone = read_log(path, choice)
    found = _foreign(path, {"": lone}, criteria)
    if len(planned) < 2:
        return found
    cause = f"`{choice.body}` is none of the scenario's drones"
    try:
        logs = read_planned()
    except InputError as error:
        logs, cause = {}, str(error).removeprefix(f"{path}: ")
    for name, log in logs.items():
        if log.chosen.body == lone.chosen.body:
            return _foreign(path, logs, criteria)._replace(asked_for=name)
    return found._replace(left_out=(*found.left_out, f"The separation of the drones was not judged: {cause}."))


def _foreign(path: Path, logs: dict[str, ForeignLog], criteria: Criteria) -> LoggedFlight:
    followed = criteria.scenario.followed_bodies if criteria.scenario else {}
    others = [body for log in logs.values() for body in log.unjudged_beside(logs.values()) if body not in followed]
    left_out = [f"The log also holds {listed(others)}, which was not judged."] if others else []
    if criteria.scenario and 1 < len(logs) < len(criteria.scenario.drone):
        left_out.append(f"The scenario has {len(criteria.scenario.drone)} drones, and {len(logs)} were judged.")
    drones = {name: LoggedDrone(log.track, log.body, None, None, log) for name, log in logs.items()}
    return LoggedFlight(path, drones, left_out=tuple(left_out))
