"""Verifies a log of any format."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np

from cfsafe.api.criteria import Criteria, checked_offsets, checked_separation, criteria_for, resolve
from cfsafe.api.examined import VerifiedFlight, others_of, record_ending, together
from cfsafe.api.logged_drones import LoggedDrone, find_drones, own_log_at
from cfsafe.firmware_bridge.importers import Choice, ForeignLog, format_of
from cfsafe.firmware_bridge.importers.drones import Source, names_several_bodies
from cfsafe.flight.analysis.verification.dropouts import mask_dropouts, standstill_aloft
from cfsafe.flight.analysis.verification.track import Origin, Track
from cfsafe.flight.analysis.verification.uncertainty import position_errors
from cfsafe.flight.analysis.verification.verdict import Finding, Verdict, Verification, judge
from cfsafe.flight.errors import InputError
from cfsafe.flight.geometry import Obstacle, Shape
from cfsafe.flight.log.reader import path_of
from cfsafe.flight.settings.consistency import about
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.settings.verification import VerifySettings

OTHER_TRACK = "other track"  # the name of the finding that another track disagrees
LEFT_OUT = "left out"  # and of the one that something was not judged


@runtime_checkable
class FlightResult(Protocol):
    """What `rehearse` and `fly` return."""

    @property
    def folder(self) -> Path | None: ...

    def examined(self) -> VerifiedFlight: ...


Log = Path | str | FlightResult


def examine(path: Path, criteria: Criteria, choice: Choice) -> VerifiedFlight:
    return examine_flight([(path, choice)], criteria)


def examine_flight(sources: Sequence[Source], criteria: Criteria) -> VerifiedFlight:
    """One flight, from one log, or from a file or a set of columns for each of its drones."""
    if not (-np.inf if criteria.start is None else criteria.start) < (np.inf if criteria.end is None else criteria.end):
        raise InputError("--from and --to must be numbers of seconds, and --from the earlier")
    path, subjects, written, asked_for, left_out = find_drones(sources, criteria)
    barriers, settings, separation = resolve(criteria, criteria.scenario or written)
    try:
        tracks = {name: subject.track for name, subject in subjects.items()}
        each = {
            name: _examine_one(path, name, subjects[name], barriers | others, settings, criteria)
            for name, others in others_of(tracks, separation, settings).items()
        }
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    flight = together(each) if asked_for is None else each[asked_for]
    notes = [Finding(LEFT_OUT, False, told) for told in left_out]
    flight.verification.findings = [*flight.verification.findings, *notes]
    return flight


def as_flights(paths: Sequence[Path], choices: Sequence[Choice], criteria: Criteria) -> dict[str, list[Source]]:
    """The sources of each flight, by a name for it. There is a choice for each set of columns that was given.

    Logs are flights of their own, unless drones are to be kept apart and each log is another tool's, of one drone.
    """
    per_file = [_choices_for(paths, choice) for choice in choices]
    if len(paths) > 1 and len(choices) in (1, len(paths)) and criteria.judges_separation:
        sources = [(path, per_file[index % len(choices)][index]) for index, path in enumerate(paths)]
        if all(_holds_one_drone(*source) for source in sources):
            return {" + ".join(map(str, paths)): sources}
    return {str(path): [(path, own[index]) for own in per_file] for index, path in enumerate(paths)}


def _holds_one_drone(path: Path, choice: Choice) -> bool:
    try:
        if own_log_at(path) or "," in (choice.body or ""):
            return False
        return choice.body is not None or not names_several_bodies(path, choice)
    except InputError:  # told when the log is read
        return True


def _examine_one(
    path: Path, name: str, subject: LoggedDrone, barriers: dict[str, Shape], settings: VerifySettings, criteria: Criteria
) -> VerifiedFlight:
    track, track_of, own, flown, foreign = subject
    if track.origin is not Origin.TWIN:
        barriers = {key: _as_measured(shape, track_of, settings) for key, shape in barriers.items()}
    try:
        track = mask_dropouts(track).between(criteria.start, criteria.end)
        verification = judge(track, barriers, settings)
    except InputError as error:
        raise InputError(about(name, str(error)) + (f"; {track.damage}" if track.damage else "")) from None
    verification.findings = own.findings if own else []
    if flown:
        is_before = criteria.end is not None and criteria.end <= flown.sound_until
        record_ending(verification, flown.log.outcome, flown.ending, is_before)
    if foreign:
        verification.findings = _disagreements(foreign, verification.verdict, criteria, barriers, settings)
        verification.findings += [Finding(LEFT_OUT, False, told) for told in foreign.left_out]
        if track.origin is not Origin.TWIN and (still := standstill_aloft(track)):
            detail = f"The position does not change from {still[0]:.2f} to {still[1]:.2f} s, above the floor."
            detail += " This was taken for a drone that stands still; a tracker that had lost it would look the same."
            verification.findings.append(Finding("standstill", False, detail))
    return VerifiedFlight(path, verification, track, barriers, own, name)


def _choices_for(paths: Sequence[Path], choice: Choice) -> list[Choice]:
    """Each of several logs is spared the flags that cannot apply to it, provided that they apply to another."""
    takes: list[frozenset[str]] = [frozenset()] * len(paths)
    for index, path in enumerate(paths):
        with contextlib.suppress(InputError):  # told when the log is read
            takes[index] = frozenset() if own_log_at(path) else format_of(path).takes
    used = frozenset().union(*takes)
    return [replace(choice, **{name: getattr(Choice(), name) for name in used - own}) for own in takes]


def _as_measured(shape: Shape, track_of: Callable[[str], Track | None], settings: VerifySettings) -> Shape:
    """An obstacle that follows a body is where the log saw that body, and nowhere known if the log did not."""
    if not shape.body:
        return shape
    if (body := track_of(shape.body)) is None:
        return shape.as_measured(np.empty(0), np.empty((0, 3)), 0.0)
    body = mask_dropouts(body)
    fresh = body.usable if body.suspect is None else body.usable & ~body.suspect
    errors, _ = position_errors(body, settings.position_uncertainty)
    return shape.as_measured(body.t[fresh], body.positions[fresh], float(errors.max()))


def _disagreements(
    log: ForeignLog, verdict: Verdict, criteria: Criteria, barriers: dict[str, Shape], settings: VerifySettings
) -> list[Finding]:
    findings = []
    for flags, track in log.other_tracks():
        with contextlib.suppress(InputError):  # it has no position in the stretch
            other = judge(mask_dropouts(track).between(criteria.start, criteria.end), barriers, settings)
            is_clear = other.min_clearance > 0
            if other.verdict is Verdict.VIOLATED if verdict is not Verdict.VIOLATED else is_clear:
                where = f"{100 * abs(other.min_clearance):.1f} cm {'clear' if is_clear else 'inside'}"
                detail = f"{track.source} disagrees: it is {other.verdict}, {where}. Judge it with {flags}."
                findings.append(Finding(OTHER_TRACK, False, detail))
    return findings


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
    """Was h positive throughout? `choice` picks the track, units and up axis of a foreign log.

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
    paths = [path_of(each) for each in (log if isinstance(log, list | tuple) else [log])]
    choices = choice if isinstance(choice, Sequence) else [choice or Choice()]
    flights = list(as_flights(paths, choices, criteria).values())
    if len(flights) != 1 or not choices:
        raise InputError("verify() takes one flight: one log, or with a `separation`, a log of one drone for each")
    return examine_flight(flights[0], criteria).verification
