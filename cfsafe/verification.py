"""Verifies a log of any format."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from cfsafe.criteria import Criteria, checked_separation, criteria_for, resolve, without_uncertainty
from cfsafe.examined import Examined, others_of, tell_ending, together
from cfsafe.firmware_bridge.logs import Choice, ForeignLog, format_of, read_bodies, read_log, refuse_unused
from cfsafe.flight.analysis.verification.own_log import OwnLog, read_own_logs
from cfsafe.flight.analysis.verification.stand_ins import screen, standstill_aloft
from cfsafe.flight.analysis.verification.track import Origin, Track
from cfsafe.flight.analysis.verification.uncertainty import position_errors
from cfsafe.flight.analysis.verification.verdict import Finding, Verdict, Verification, judge
from cfsafe.flight.errors import InputError
from cfsafe.flight.log.format import LOG_NAME, truth_name
from cfsafe.flight.log.reader import is_flight_log, log_in, path_of, read_head
from cfsafe.flight.settings.consistency import about
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.settings.verification import VerifySettings
from cfsafe.flight.shapes import Obstacle, Shape

OTHER_TRACK = "other track"  # the name of the finding that another track disagrees


class _Subject(NamedTuple):
    """One drone in a log."""

    track: Track
    track_of: Callable[[str], Track | None]  # a body that an obstacle follows
    own: OwnLog | None
    flown: OwnLog | None  # says how its flight ended
    foreign: ForeignLog | None = None


@runtime_checkable
class FlightResult(Protocol):
    """What `rehearse` and `fly` return."""

    @property
    def folder(self) -> Path | None: ...

    def examined(self) -> Examined: ...


Log = Path | str | FlightResult


def examine(path: Path, criteria: Criteria, choice: Choice) -> Examined:
    if not (-np.inf if criteria.start is None else criteria.start) < (np.inf if criteria.end is None else criteria.end):
        raise InputError("--from and --to must be numbers of seconds, and --from the earlier")
    own_path = _own_log_at(path)
    subjects, written = _own_subjects(own_path, choice) if own_path else _foreign_subjects(path, criteria, choice)
    path, scenario = own_path or path, criteria.scenario or written
    barriers, settings, separation = resolve(criteria, scenario)
    try:
        tracks = {name: subject.track for name, subject in subjects.items()}
        each = {
            name: _examine_one(path, name, subjects[name], barriers | others, settings, criteria)
            for name, others in others_of(tracks, separation, settings).items()
        }
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return each[choice.body] if own_path and choice.body in each else together(each)


def _own_subjects(path: Path, choice: Choice) -> tuple[dict[str, _Subject], Scenario]:
    owns = read_own_logs(path)
    if choice.body is not None and "" not in owns and choice.body not in owns:
        raise InputError(f"{path}: holds no drone `{choice.body}`; choose with --body from: {', '.join(owns)}")
    first = next(iter(owns.values())).log.scenario
    stated = {"units": "m", "time_units": "s", "body": first.position.body if "" in owns else choice.body}
    # A flag that only says what the log says too is met.
    refuse_unused(path, "a flight log of cfsafe", {n for n in choice.given() if getattr(choice, n) != stated.get(n)})
    return {name: _Subject(own.track, own.bodies.get, own, own) for name, own in owns.items()}, first


def _foreign_subjects(path: Path, criteria: Criteria, choice: Choice) -> tuple[dict[str, _Subject], Scenario | None]:
    """A rehearsal's truth is judged as that rehearsal was, with the other drones' truths beside it."""
    if rehearsed := _rehearsed_beside(path):
        subjects = {}
        for name, flown in rehearsed.items():
            log = read_log(path.with_name(truth_name(name)), choice)
            track = replace(log.track, origin=Origin.TWIN, screened=True) if log.track.source == "x/y/z" else log.track
            subjects[name] = _Subject(track, log.body, None, flown, log)
        return subjects, None if criteria.scenario or criteria.obstacles else without_uncertainty(flown.log.scenario)
    drones = criteria.scenario.by_drone() if criteria.scenario and criteria.scenario.drone else {}
    bodies = [body.strip() for body in choice.body.split(",")] if choice.body else []
    if criteria.separation is not None and (bodies or not drones):
        logs = read_bodies(path, choice, bodies)
    elif drones and not bodies:
        by_body = read_bodies(path, choice, [own.position.body for own in drones.values()])
        logs = dict(zip(drones, by_body.values(), strict=True))
    else:
        logs = {"": read_log(path, choice)}
    if criteria.separation is not None and len(logs) < 2:
        raise InputError(f"{path}: --separation needs at least two bodies, and has only `{next(iter(logs))}`")
    return {name: _Subject(log.track, log.body, None, None, log) for name, log in logs.items()}, None


def _examine_one(
    path: Path, name: str, subject: _Subject, barriers: dict[str, Shape], settings: VerifySettings, criteria: Criteria
) -> Examined:
    track, track_of, own, flown, foreign = subject
    if track.origin is not Origin.TWIN:
        barriers = {key: _as_measured(shape, track_of, settings) for key, shape in barriers.items()}
    try:
        track = screen(track).between(criteria.start, criteria.end)
        verification = judge(track, barriers, settings)
    except InputError as error:
        raise InputError(about(name, str(error)) + (f"; {track.damage}" if track.damage else "")) from None
    verification.findings = own.findings if own else []
    if flown:
        tell_ending(verification, flown.ending, criteria.end is not None and criteria.end <= flown.sound_until)
    if foreign:
        verification.findings = _disagreements(foreign, verification.verdict, criteria, barriers, settings)
        verification.findings += [Finding("left out", False, told) for told in foreign.left_out]
        if track.origin is not Origin.TWIN and (still := standstill_aloft(track)):
            detail = f"The position does not change from {still[0]:.2f} to {still[1]:.2f} s, above the floor."
            detail += " This was taken for a drone that stands still; a tracker that had lost it would look the same."
            verification.findings.append(Finding("standstill", False, detail))
    return Examined(path, verification, track, barriers, own, name)


def choices_for(paths: Sequence[Path], choice: Choice) -> list[Choice]:
    """Each of several logs is spared the flags that cannot apply to it, provided that they apply to another."""
    takes: list[frozenset[str]] = [frozenset()] * len(paths)
    for index, path in enumerate(paths):
        with contextlib.suppress(InputError):  # told when the log is read
            takes[index] = frozenset() if _own_log_at(path) else format_of(path).takes
    used = frozenset().union(*takes)
    return [replace(choice, **{name: getattr(Choice(), name) for name in used - own}) for own in takes]


def _own_log_at(path: Path) -> Path | None:
    path = log_in(path)
    return path if not path.is_dir() and is_flight_log(read_head(path)) else None


def _rehearsed_beside(path: Path) -> dict[str, OwnLog]:
    """Each drone's part of the flight whose truth this is; empty for any other file."""
    log = path.with_name(LOG_NAME) if path.name.startswith("truth") else None
    if log is None or not (log.is_file() and is_flight_log(read_head(log))):
        return {}
    owns = read_own_logs(log)
    return owns if path.name in map(truth_name, owns) else {}


def _as_measured(shape: Shape, track_of: Callable[[str], Track | None], settings: VerifySettings) -> Shape:
    """An obstacle that follows a body is where the log saw that body, and nowhere known if the log did not."""
    if not shape.body:
        return shape
    if (body := track_of(shape.body)) is None:
        return shape.as_measured(np.empty(0), np.empty((0, 3)), 0.0)
    body = screen(body)
    fresh = body.usable if body.suspect is None else body.usable & ~body.suspect
    errors, _ = position_errors(body, settings.position_uncertainty)
    return shape.as_measured(body.t[fresh], body.positions[fresh], float(errors.max()))


def _disagreements(
    log: ForeignLog, verdict: Verdict, criteria: Criteria, barriers: dict[str, Shape], settings: VerifySettings
) -> list[Finding]:
    findings = []
    for flags, track in log.other_tracks():
        with contextlib.suppress(InputError):  # it has no position in the stretch
            other = judge(screen(track).between(criteria.start, criteria.end), barriers, settings)
            is_clear = other.min_clearance > 0
            if other.verdict is Verdict.VIOLATED if verdict is not Verdict.VIOLATED else is_clear:
                where = f"{100 * abs(other.min_clearance):.1f} cm {'clear' if is_clear else 'inside'}"
                detail = f"{track.source} disagrees: it is {other.verdict}, {where}. Judge it with {flags}."
                findings.append(Finding(OTHER_TRACK, False, detail))
    return findings


def verify(
    log: Log,
    scenario: Scenario | str | Path | None = None,
    obstacles: Sequence[Obstacle] = (),
    *,
    max_acceleration: float | None = None,
    position_uncertainty: float | None = None,
    choice: Choice | None = None,
    start: float | None = None,
    end: float | None = None,
    separation: tuple[float, float] | None = None,
) -> Verification:
    """Was h positive throughout? `choice` picks the track, units and up axis of a foreign log.

    `start` and `end` limit the verdict to a stretch, in seconds from the first sample. With a `separation`,
    sideways and vertical, the bodies of a foreign log are drones that had to keep apart.
    """
    criteria = replace(
        criteria_for(scenario, obstacles),
        max_acceleration=max_acceleration,
        position_uncertainty=position_uncertainty,
        start=start,
        end=end,
        separation=None if separation is None else checked_separation(separation),
    )
    return examine(path_of(log), criteria, choice or Choice()).verification
