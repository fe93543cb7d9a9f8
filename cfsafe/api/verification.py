"""Verifies a log of any format."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np

from cfsafe.api.criteria import Criteria, checked_offsets, checked_separation, criteria_for, resolve
from cfsafe.api.examined import VerifiedFlight, join_drones, record_ending
from cfsafe.api.logged_drones import LoggedDrone, LoggedFlight, find_drones, own_log_at
from cfsafe.firmware_bridge.importers import Choice, ForeignLog, format_of
from cfsafe.firmware_bridge.importers.drones import Source, names_several_bodies
from cfsafe.flight.analysis.verification.dropouts import mask_dropouts, standstill_aloft
from cfsafe.flight.analysis.verification.separation import neighbour_barriers
from cfsafe.flight.analysis.verification.track import Origin, Track
from cfsafe.flight.analysis.verification.uncertainty import position_errors
from cfsafe.flight.analysis.verification.verdict import Finding, Verdict, Verification, judge
from cfsafe.flight.errors import InputError
from cfsafe.flight.geometry import Obstacle, Shape
from cfsafe.flight.log.reader import path_of
from cfsafe.flight.settings.consistency import about_drone
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.settings.verification import VerifySettings

# The names of two findings.
OTHER_TRACK = "other track"  # another track of the same drone disagrees
LEFT_OUT = "left out"  # something in the log was not judged


@runtime_checkable
class FlightResult(Protocol):
    """What `rehearse` and `fly` return."""

    @property
    def folder(self) -> Path | None: ...

    def examined(self) -> VerifiedFlight: ...


Log = Path | str | FlightResult


def examine(path: Path, criteria: Criteria, choice: Choice) -> VerifiedFlight:
    """Judges the flight in one log."""
    return examine_flight([(path, choice)], criteria)


def examine_flight(sources: Sequence[Source], criteria: Criteria) -> VerifiedFlight:
    """Judges one flight, from one log, or from a file or a set of columns for each of its drones."""
    start = -np.inf if criteria.start is None else criteria.start
    end = np.inf if criteria.end is None else criteria.end
    if not start < end:
        raise InputError("--from and --to must be numbers of seconds, and --from the earlier")
    logged = find_drones(sources, criteria)
    barriers, settings, separation = resolve(criteria, criteria.scenario or logged.scenario)
    tracks = {name: drone.track for name, drone in logged.drones.items()}
    try:
        drones = {
            name: _examine_drone(logged, name, barriers | neighbours, settings, criteria)
            for name, neighbours in neighbour_barriers(tracks, separation, settings).items()
        }
    except InputError as error:
        raise InputError(f"{logged.path}: {error}") from None
    flight = join_drones(drones) if logged.asked_for is None else drones[logged.asked_for]
    notes = [Finding(LEFT_OUT, False, note) for note in logged.left_out]
    flight.verification.findings = [*flight.verification.findings, *notes]
    return flight


def as_flights(paths: Sequence[Path], choices: Sequence[Choice], criteria: Criteria) -> dict[str, list[Source]]:
    """Groups logs into flights, and names each. There is a choice for each set of columns that was given.

    Logs are flights of their own, unless drones are to be kept apart and each log is another tool's, of one drone.
    """
    fitted = [_fit_choice_to_logs(choice, paths) for choice in choices]  # by choice, then by log
    if len(paths) > 1 and len(choices) in (1, len(paths)) and criteria.judges_separation:
        sources = [(path, fitted[index % len(choices)][index]) for index, path in enumerate(paths)]
        if all(_holds_one_drone(*source) for source in sources):
            return {" + ".join(map(str, paths)): sources}
    return {str(path): [(path, by_log[index]) for by_log in fitted] for index, path in enumerate(paths)}


def _fit_choice_to_logs(choice: Choice, paths: Sequence[Path]) -> list[Choice]:
    """The choice for each log, without the flags that cannot apply to it, provided that they apply to another."""
    applicable = [_applicable_flags(path) for path in paths]
    used = frozenset().union(*applicable)
    defaults = Choice()
    return [replace(choice, **{name: getattr(defaults, name) for name in used - flags}) for flags in applicable]


def _applicable_flags(path: Path) -> frozenset[str]:
    try:
        return frozenset() if own_log_at(path) else format_of(path).takes
    except InputError:  # reported when the log is read
        return frozenset()


def _holds_one_drone(path: Path, choice: Choice) -> bool:
    try:
        if own_log_at(path) or "," in (choice.body or ""):
            return False
        return choice.body is not None or not names_several_bodies(path, choice)
    except InputError:  # reported when the log is read
        return True


def _examine_drone(
    flight: LoggedFlight, name: str, barriers: dict[str, Shape], settings: VerifySettings, criteria: Criteria
) -> VerifiedFlight:
    """Judges one drone, and adds the findings and the ending that its log gives."""
    drone = flight.drones[name]
    is_measured = drone.track.origin is not Origin.TWIN
    if is_measured:
        barriers = {key: _as_measured(shape, drone, settings) for key, shape in barriers.items()}
    try:
        track = mask_dropouts(drone.track).between(criteria.start, criteria.end)
        verification = judge(track, barriers, settings)
    except InputError as error:
        damage = f"; {drone.track.damage}" if drone.track.damage else ""
        raise InputError(about_drone(name, str(error)) + damage) from None

    if drone.ending_log:
        is_before_trouble = criteria.end is not None and criteria.end <= drone.ending_log.sound_until
        record_ending(verification, drone.ending_log.log.outcome, drone.ending_log.ending, is_before_trouble)
    if drone.own_log:
        verification.findings = drone.own_log.findings
    if drone.foreign_log:
        verification.findings = _disagreements(drone.foreign_log, verification.verdict, criteria, barriers, settings)
        verification.findings += [Finding(LEFT_OUT, False, note) for note in drone.foreign_log.left_out]
        if is_measured:
            verification.findings += _standstills(track)
    return VerifiedFlight(flight.path, verification, track, barriers, own=drone.own_log, name=name)


def _as_measured(shape: Shape, drone: LoggedDrone, settings: VerifySettings) -> Shape:
    """Puts an obstacle that follows a body where the log saw that body. If it did not, its place is unknown."""
    if not shape.body:
        return shape
    track = drone.body_track(shape.body)
    if track is None:
        return shape.as_measured(np.empty(0), np.empty((0, 3)), 0.0)
    track = mask_dropouts(track)
    trusted = track.trusted
    errors, _ = position_errors(track, settings.position_uncertainty)
    return shape.as_measured(track.t[trusted], track.positions[trusted], float(errors.max()))


def _disagreements(
    log: ForeignLog, verdict: Verdict, criteria: Criteria, barriers: dict[str, Shape], settings: VerifySettings
) -> list[Finding]:
    """A finding for each other track of the same drone that contradicts the verdict."""
    findings = []
    for flags, track in log.other_tracks():
        try:
            other = judge(mask_dropouts(track).between(criteria.start, criteria.end), barriers, settings)
        except InputError:  # it has no position in the stretch
            continue
        is_clear = other.min_clearance > 0
        disagrees = is_clear if verdict is Verdict.VIOLATED else other.verdict is Verdict.VIOLATED
        if disagrees:
            where = f"{100 * abs(other.min_clearance):.1f} cm {'clear' if is_clear else 'inside'}"
            detail = f"{track.source} disagrees: it is {other.verdict}, {where}. Judge it with {flags}."
            findings.append(Finding(OTHER_TRACK, False, detail))
    return findings


def _standstills(track: Track) -> list[Finding]:
    """A finding on the longest standstill in the air, if there is one."""
    standstill = standstill_aloft(track)
    if standstill is None:
        return []
    start, end = standstill
    detail = (
        f"The position does not change from {start:.2f} to {end:.2f} s, above the floor."
        " This was taken for a drone that stands still; a tracker that had lost it would look the same."
    )
    return [Finding("standstill", False, detail)]


def verify(
    log: Log | Sequence[Path | str],
    scenario: Scenario | str | Path | None = None,
    obstacles: Sequence[Obstacle] = (),
    *,
    max_acceleration: float | None = None,
    position_uncertainty: float | None = None,
    choice: Choice | Sequence[Choice] | None = None,
    start: float | None = None,
    end: float | None = None,
    separation: tuple[float, float] | None = None,
    clock_offsets: Sequence[float] | None = None,
) -> Verification:
    """Judges whether h was positive throughout a log. `choice` picks the track, units and up axis of a foreign log.

    `start` and `end` limit the verdict to a stretch, in seconds from the first sample. With a `separation`,
    sideways and vertical, the bodies of a foreign log are drones that had to keep apart. Each may also have
    its own file or columns: give a list of logs, or of choices. `clock_offsets` are the seconds by which each drone's
    clock is ahead.
    """
    criteria = replace(
        criteria_for(scenario, obstacles),
        max_acceleration=max_acceleration,
        position_uncertainty=position_uncertainty,
        start=start,
        end=end,
        separation=None if separation is None else checked_separation(separation),
        clock_offsets=None if clock_offsets is None else checked_offsets(clock_offsets),
    )
    paths = list(map(path_of, log if isinstance(log, list | tuple) else [log]))
    choices = choice if isinstance(choice, Sequence) else [choice or Choice()]
    flights = list(as_flights(paths, choices, criteria).values())
    if len(flights) != 1 or not choices:
        raise InputError("verify() takes one flight: one log, or with a `separation`, a log of one drone for each")
    return examine_flight(flights[0], criteria).verification
