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
from cfsafe.flight.log.reader import is_flight_log, read_head, resolve_log
from cfsafe.flight.settings.scenario import Scenario

_TRUTH_SLACK = 0.1  # s by which the twin's truth may begin after its flight's log, or end before it


class LoggedDrone(NamedTuple):
    """One drone in a log."""

    track: Track
    body_track: Callable[[str], Track | None]  # looks up a body that an obstacle follows
    own_log: OwnLog | None = None  # that the track comes from
    foreign_log: ForeignLog | None = None  # that the track comes from
    ending_log: OwnLog | None = None  # says how the flight ended; for a rehearsal's truth, the log beside it


class LoggedFlight(NamedTuple):
    """The drones of one flight, before they are judged."""

    path: Path  # of the log, or of the first
    drones: dict[str, LoggedDrone]  # by name; a lone one's is empty
    scenario: Scenario | None = None  # that the log brings
    asked_for: str | None = None  # the one drone whose verdict is wanted; the others are only kept apart from
    left_out: tuple[str, ...] = ()  # what the logs hold or the scenario asks, and is not judged


def find_drones(sources: Sequence[Source], criteria: Criteria) -> LoggedFlight:
    """Reads the drones of one flight. One source may hold any number of them. Of several, each is one drone."""
    path, choice = sources[0]
    if len(sources) > 1:
        flight = _from_several_sources(sources, criteria)
    elif own_path := own_log_at(path):
        flight = _from_own_log(own_path, choice)
    elif rehearsal := _rehearsal_beside(path):
        flight = _from_truth(path, rehearsal, choice, criteria)
    else:
        flight = _from_foreign_file(path, choice, criteria)
    if len(flight.drones) < 2 and (criteria.separation is not None or criteria.clock_offsets is not None):
        flag = "--clock-offsets" if criteria.separation is None else "--separation"
        name = next(iter(flight.drones))
        only = f"only `{name}`" if name else "only one"
        raise InputError(f"{path}: {flag} needs at least two bodies, and has {only}")
    return flight


def own_log_at(path: Path) -> Path | None:
    """The flight log of cfsafe that this path is or holds, if there is one."""
    path = resolve_log(path)
    return path if not path.is_dir() and is_flight_log(read_head(path)) else None


def _from_own_log(path: Path, choice: Choice) -> LoggedFlight:
    logs = read_own_logs(path)
    is_lone = "" in logs
    if choice.body is not None and not is_lone and choice.body not in logs:
        raise InputError(f"{path}: holds no drone `{choice.body}`; choose with --body from: {', '.join(logs)}")
    scenario = next(iter(logs.values())).log.scenario
    # A flag that only says what the log says too is met.
    stated = {"units": "m", "time_units": "s", "body": scenario.position.body if is_lone else choice.body}
    unmet = {name for name in choice.given() if getattr(choice, name) != stated.get(name)}
    refuse_unused(path, "a flight log of cfsafe", unmet)
    drones = {name: LoggedDrone(log.track, log.bodies.get, own_log=log, ending_log=log) for name, log in logs.items()}
    return LoggedFlight(path, drones, scenario, asked_for=choice.body if choice.body in logs else None)


def _rehearsal_beside(path: Path) -> dict[str, OwnLog]:
    """Each drone's part of the flight log whose truth this file is. Empty for any other file."""
    if not path.name.startswith("truth"):
        return {}
    log_path = path.with_name(LOG_NAME)
    if not (log_path.is_file() and is_flight_log(read_head(log_path))):
        return {}
    logs = read_own_logs(log_path)
    return logs if path.name in map(truth_name, logs) else {}


def _from_truth(path: Path, rehearsal: dict[str, OwnLog], choice: Choice, criteria: Criteria) -> LoggedFlight:
    """Reads a rehearsal's truth, with the other drones' truths beside it, to be judged as that rehearsal was."""
    drones = {}
    for name, own_log in rehearsal.items():
        truth = read_log(path.with_name(truth_name(name)), choice)
        track = truth.track
        if track.source == "x/y/z":  # the twin's exact path, and no other columns that the user chose
            track = replace(track, origin=Origin.TWIN, dropouts_masked=True)
        start = truth.zero
        end = start + float(np.nanmax(track.t))
        duration = own_log.track.t.max(initial=0.0)
        if start > _TRUTH_SLACK or end < duration - _TRUTH_SLACK:
            damage = f"the truth is cut: it runs from {start:.2f} to {end:.2f} s of a flight of {duration:.2f} s"
            track = replace(track, damage=damage)
        drones[name] = LoggedDrone(track, truth.body, foreign_log=truth, ending_log=own_log)
    if criteria.scenario or criteria.obstacles:  # which replace the rehearsal's room
        return LoggedFlight(path, drones)
    return LoggedFlight(path, drones, without_uncertainty(own_log.log.scenario))


def _from_several_sources(sources: Sequence[Source], criteria: Criteria) -> LoggedFlight:
    if not criteria.judges_separation:
        raise InputError("several sets of --columns are several drones; give --separation, or a scenario that has them")
    first_path, _ = sources[0]
    return _from_foreign_logs(first_path, read_each(sources, criteria.clock_offsets), criteria)


def _from_foreign_file(path: Path, choice: Choice, criteria: Criteria) -> LoggedFlight:
    """Reads the drones that the scenario or --body names from one file of another tool."""
    planned = criteria.scenario.by_drone() if criteria.scenario and criteria.scenario.drone else {}
    bodies = [body.strip() for body in choice.body.split(",")] if choice.body else []

    def read_planned() -> dict[str, ForeignLog]:
        planned_bodies = [scenario.position.body for scenario in planned.values()]
        logs = read_bodies(path, choice, planned_bodies, criteria.clock_offsets)
        return dict(zip(planned, logs.values(), strict=True))

    if planned and not bodies:
        return _from_foreign_logs(path, read_planned(), criteria)
    if criteria.separation is not None or (planned and len(bodies) > 1):
        return _from_foreign_logs(path, read_bodies(path, choice, bodies, criteria.clock_offsets), criteria)
    lone = read_log(path, choice)
    flight = _from_foreign_logs(path, {"": lone}, criteria)
    if len(planned) < 2:
        return flight

    # One drone of several was asked for. It is kept apart from the others, if the file holds them.
    try:
        logs = read_planned()
    except InputError as error:
        cause = str(error).removeprefix(f"{path}: ")
    else:
        for name, log in logs.items():
            if log.chosen.body == lone.chosen.body:
                return _from_foreign_logs(path, logs, criteria)._replace(asked_for=name)
        cause = f"`{choice.body}` is none of the scenario's drones"
    return flight._replace(left_out=(*flight.left_out, f"The separation of the drones was not judged: {cause}."))


def _from_foreign_logs(path: Path, logs: dict[str, ForeignLog], criteria: Criteria) -> LoggedFlight:
    """Makes a flight of these logs, with a note on each body or drone that is not judged."""
    followed = criteria.scenario.followed_bodies if criteria.scenario else {}
    others = [body for log in logs.values() for body in log.unjudged_beside(logs.values()) if body not in followed]
    left_out = [f"The log also holds {listed(others)}, which was not judged."] if others else []
    if criteria.scenario and 1 < len(logs) < len(criteria.scenario.drone):
        left_out.append(f"The scenario has {len(criteria.scenario.drone)} drones, and {len(logs)} were judged.")
    drones = {name: LoggedDrone(log.track, log.body, foreign_log=log) for name, log in logs.items()}
    return LoggedFlight(path, drones, left_out=tuple(left_out))
