"""Verifies a log of any format."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, Protocol, runtime_checkable

import msgspec
import numpy as np

from firmware_bridge.logs import Choice, ForeignLog, format_of, read_bodies, read_log, refuse_unused
from flight.analysis.verification.ending import bad_ending
from flight.analysis.verification.own_log import OwnLog, read_own_logs
from flight.analysis.verification.separation import barrier_name, ellipsoids, joined
from flight.analysis.verification.stand_ins import screen, standstill_aloft
from flight.analysis.verification.track import Origin, Track
from flight.analysis.verification.uncertainty import position_errors
from flight.analysis.verification.verdict import Doubt, Finding, Verdict, Verification, judge, worst
from flight.errors import InputError
from flight.log.reader import is_flight_log, log_in, path_of, read_head
from flight.records import Outcome
from flight.settings.consistency import about
from flight.settings.loading import convert, load_scenario, with_overrides
from flight.settings.scenario import Scenario
from flight.settings.verification import VerifySettings
from flight.shapes import Obstacle, Separation, Shape
from flight.vectors import Array

OTHER_TRACK = "other track"  # the name of the finding that another track disagrees


@dataclass(frozen=True)
class Criteria:
    """What to judge against. Our own logs bring their scenario, which `scenario` replaces."""

    scenario: Scenario | None = None
    obstacles: Sequence[Obstacle] = ()  # in addition to a scenario's
    overrides: Sequence[str] = ()
    max_acceleration: float | None = None
    position_uncertainty: float | None = None
    start: float | None = None  # s; only this stretch is judged
    end: float | None = None
    separation: Separation | None = None  # with it, another tool's log is taken for one of several drones


@dataclass(frozen=True)
class Examined:
    """A verdict with all that a report draws. With several drones the verdict is of all, and the rest of the worst."""

    path: Path
    verification: Verification
    track: Track
    barriers: dict[str, Shape]
    own: OwnLog | None = None
    name: str = ""  # if it is of one of several drones
    drones: Mapping[str, "Examined"] = field(default_factory=dict)

    @property
    def parts(self) -> list["Examined"]:
        """What can be drawn: each drone, the one that came nearest to anything first."""
        return sorted(self.drones.values(), key=lambda part: part.verification.min_clearance) or [self]


class _Subject(NamedTuple):
    """One drone in a log."""

    track: Track
    track_of: Callable[[str], Track | None]  # a body that an obstacle follows
    own: OwnLog | None
    flown: OwnLog | None  # says how its flight ended
    foreign: ForeignLog | None = None


@runtime_checkable
class Flown(Protocol):
    """What `rehearse` and `fly` return."""

    @property
    def folder(self) -> Path | None: ...

    def examined(self) -> Examined: ...


Log = Path | str | Flown


def criteria_for(scenario: Scenario | str | Path | None, obstacles: Sequence[Obstacle] | Obstacle) -> Criteria:
    shapes = [obstacles] if isinstance(obstacles, Obstacle) else list(obstacles)
    if not all(isinstance(shape, Obstacle) for shape in shapes):
        raise InputError('obstacles are shapes, such as cfsafe.Sphere((0, 0, 1), 0.5) or cfsafe.Region("2 - z")')
    return Criteria(None if scenario is None else load_scenario(scenario), shapes)


def checked_separation(semi_axes: Sequence[float]) -> Separation:
    if len(semi_axes) != 2:
        raise InputError(f"separation: expected two numbers, sideways and vertical, got {list(semi_axes)}")
    return convert({"sideways": semi_axes[0], "vertical": semi_axes[1]}, Separation, "separation")


def examine(path: Path, criteria: Criteria, choice: Choice) -> Examined:
    if not (-np.inf if criteria.start is None else criteria.start) < (np.inf if criteria.end is None else criteria.end):
        raise InputError("--from and --to must be numbers of seconds, and --from the earlier")
    own_path = _own_log_at(path)
    subjects, written = _own_subjects(own_path, choice) if own_path else _foreign_subjects(path, criteria, choice)
    path, scenario = own_path or path, criteria.scenario or written
    barriers, settings, separation = _resolve(criteria, scenario)
    try:
        tracks = {name: subject.track for name, subject in subjects.items()}
        each = {
            name: _examine_one(path, name, subjects[name], barriers | others, settings, criteria)
            for name, others in _others(tracks, separation, settings).items()
        }
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return each[choice.body] if own_path and choice.body in each else _together(each)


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
            log = read_log(path.with_name(f"truth-{name}.csv") if name else path, choice)
            track = replace(log.track, origin=Origin.TWIN, screened=True) if log.track.source == "x/y/z" else log.track
            subjects[name] = _Subject(track, log.body, None, flown, log)
        return subjects, None if criteria.scenario or criteria.obstacles else _exact(flown.log.scenario)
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


def _others(
    tracks: Mapping[str, Track], separation: Separation, settings: VerifySettings
) -> dict[str, dict[str, Shape]]:
    """For each drone, the ellipsoids of the rest."""
    shapes = ellipsoids(tracks, separation, settings) if len(tracks) > 1 else {}
    return {name: {key: shape for key, shape in shapes.items() if key != barrier_name(name)} for name in tracks}


def _together(each: Mapping[str, Examined]) -> Examined:
    if "" in each:
        return each[""]
    verification = joined({name: own.verification for name, own in each.items()})
    whole = replace(next(iter(each.values())), verification=verification, drones=each)
    return replace(whole.parts[0], verification=verification, name="", drones=each)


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
        _tell_ending(verification, flown.ending, criteria.end is not None and criteria.end <= flown.sound_until)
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
    log = path.with_name("flight.mcap") if path.name.startswith("truth") else None
    if log is None or not (log.is_file() and is_flight_log(read_head(log))):
        return {}
    owns = read_own_logs(log)
    return owns if path.name in (f"truth-{name}.csv" if name else "truth.csv" for name in owns) else {}


def _tell_ending(verification: Verification, ending: str, is_before: bool = False) -> None:
    """A flight that crashed never passes, whatever it missed on the way. Only a stretch before the trouble can."""
    verification.ending = ending
    if ending and not is_before:
        verification.doubts.append(Doubt(None, None, ending))
        verification.verdict = worst([verification.verdict, Verdict.INCONCLUSIVE])


def _exact(scenario: Scenario) -> Scenario:
    """The log's position uncertainty is about its own poses, not about the truth."""
    return msgspec.structs.replace(scenario, verify=VerifySettings(scenario.verify.max_acceleration))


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


def examine_truth(logged: Examined, truths: Mapping[str, Array]) -> Examined:
    """The same flight, judged on the twins' exact paths, and on that of any body that an obstacle follows."""
    parts = {part.name: part for part in logged.drones.values()} or {"": logged}
    scenario = next(part.own.log.scenario for part in parts.values() if part.own)
    each = _on_truth(scenario, truths)
    for name, part in parts.items():
        each[name] = replace(each[name], path=part.path, own=part.own)
        each[name].verification.findings = part.verification.findings
        _tell_ending(each[name].verification, part.own.ending if part.own else "")
    return _together(each)


def examine_rehearsal(scenario: Scenario, outcomes: Mapping[str, Outcome], truths: Mapping[str, Array]) -> Examined:
    """On the twins' exact paths alone, for a rehearsal that may have written no log."""
    each = _on_truth(scenario, truths)
    for name, own in each.items():
        _tell_ending(own.verification, bad_ending(outcomes[name], own.track, is_powered=False, was_dropped=False))
    return _together(each)


def _on_truth(scenario: Scenario, truths: Mapping[str, Array]) -> dict[str, Examined]:
    tracks, settings, each = {name: _true_track(rows) for name, rows in truths.items()}, _exact(scenario).verify, {}
    for name, others in _others(tracks, scenario.separation, settings).items():
        barriers = scenario.named_barriers() | others
        each[name] = Examined(
            Path("rehearsal"), judge(tracks[name], barriers, settings), tracks[name], barriers, None, name
        )
    return each


def _true_track(truth: Array) -> Track:
    return Track("the twin's true path", truth[:, 0], truth[:, 1:4], origin=Origin.TWIN, screened=True)


def _resolve(criteria: Criteria, scenario: Scenario | None) -> tuple[dict[str, Shape], VerifySettings, Separation]:
    if criteria.overrides:
        if scenario is None:
            raise InputError("--set needs a scenario to change; give --scenario")
        scenario = with_overrides(scenario, criteria.overrides)
    barriers = scenario.named_barriers() if scenario else {}
    for shape in criteria.obstacles:
        kind = shape.kind
        barriers[f"{kind}[{sum(name.startswith(kind) for name in barriers)}]"] = shape
    base = scenario.verify if scenario else VerifySettings()
    acceleration = base.max_acceleration if criteria.max_acceleration is None else criteria.max_acceleration
    error = base.position_uncertainty if criteria.position_uncertainty is None else criteria.position_uncertainty
    if not (0 < acceleration < np.inf and 0 <= (error or 0.0) < np.inf):
        raise InputError("the acceleration limit must be positive and the position uncertainty not negative")
    separation = criteria.separation or (scenario.separation if scenario else Separation())
    return barriers, VerifySettings(acceleration, error), separation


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
    given = criteria_for(scenario, obstacles)
    limits = max_acceleration, position_uncertainty, start, end
    criteria = Criteria(given.scenario, given.obstacles, (), *limits, separation and checked_separation(separation))
    return examine(path_of(log), criteria, choice or Choice()).verification
