"""Verifies a log of any format."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol, runtime_checkable

import msgspec
import numpy as np

from firmware_bridge.logs import Choice, ForeignLog, format_of, read_log, refuse_unused
from flight.analysis.verification.ending import bad_ending
from flight.analysis.verification.own_log import OwnLog, read_own_log
from flight.analysis.verification.stand_ins import screen, standstill_aloft
from flight.analysis.verification.track import Origin, Track
from flight.analysis.verification.uncertainty import position_errors
from flight.analysis.verification.verdict import Doubt, Finding, Verdict, Verification, judge, worst
from flight.errors import InputError
from flight.log.reader import is_flight_log, log_in, path_of, read_head
from flight.records import Outcome
from flight.settings.loading import load_scenario, with_overrides
from flight.settings.scenario import Scenario
from flight.settings.verification import VerifySettings
from flight.shapes import Obstacle, Shape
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


@dataclass(frozen=True)
class Examined:
    """A verdict with all that a report draws."""

    path: Path
    verification: Verification
    track: Track
    barriers: dict[str, Shape]
    own: OwnLog | None = None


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


def examine(path: Path, criteria: Criteria, choice: Choice) -> Examined:
    if not (-np.inf if criteria.start is None else criteria.start) < (np.inf if criteria.end is None else criteria.end):
        raise InputError("--from and --to must be numbers of seconds, and --from the earlier")
    own = foreign = flown = None
    track_of: Callable[[str], Track | None]
    if own_path := _own_log_at(path):
        path, own = own_path, read_own_log(own_path)
        refuse_unused(path, "a flight log of cfsafe", _unused_by_own_log(choice, own.log.scenario))
        flown, track, scenario, track_of = own, own.track, own.log.scenario, own.bodies.get
    else:
        foreign = read_log(path, choice)
        track, scenario, track_of = foreign.track, None, foreign.body
        if _is_rehearsed_truth(path):
            track = replace(track, origin=Origin.TWIN, screened=True) if track.source == "x/y/z" else track
            flown = read_own_log(path.with_name("flight.mcap"))
            scenario = None if criteria.scenario or criteria.obstacles else _exact(flown.log.scenario)
    barriers, settings = _resolve(criteria, criteria.scenario or scenario)
    if track.origin is not Origin.TWIN:
        barriers = {name: _as_measured(shape, track_of, settings) for name, shape in barriers.items()}
    try:
        track = screen(track).between(criteria.start, criteria.end)
        verification = judge(track, barriers, settings)
    except InputError as error:
        raise InputError(f"{path}: {error}" + (f"; {track.damage}" if track.damage else "")) from None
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
    return Examined(path, verification, track, barriers, own)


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


def _unused_by_own_log(choice: Choice, scenario: Scenario) -> set[str]:
    """A flag that only says what the log says too is met."""
    stated = {"units": "m", "time_units": "s", "body": scenario.position.body}
    return {name for name in choice.given() if getattr(choice, name) != stated.get(name)}


def _is_rehearsed_truth(path: Path) -> bool:
    log = path.with_name("flight.mcap")
    return path.name == "truth.csv" and log.is_file() and is_flight_log(read_head(log))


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


def examine_truth(logged: Examined, truth: Array) -> Examined:
    """The same flight, judged on the twin's exact path, and on that of any body that an obstacle follows."""
    track, exact = _true_track(truth), VerifySettings(logged.verification.assumptions.max_acceleration)
    barriers = logged.barriers | (logged.own.log.scenario.named_barriers() if logged.own else {})
    verification = judge(track, barriers, exact)
    verification.findings = logged.verification.findings
    if logged.own:
        _tell_ending(verification, logged.own.ending)
    return replace(logged, verification=verification, track=track, barriers=barriers)


def examine_rehearsal(scenario: Scenario, outcome: Outcome, truth: Array) -> Examined:
    """On the twin's exact path alone, for a rehearsal that may have written no log."""
    track, barriers = _true_track(truth), scenario.named_barriers()
    verification = judge(track, barriers, _exact(scenario).verify)
    _tell_ending(verification, bad_ending(outcome, track, is_powered=False, was_dropped=False))
    return Examined(Path("rehearsal"), verification, track, barriers)


def _true_track(truth: Array) -> Track:
    return Track("the twin's true path", truth[:, 0], truth[:, 1:4], origin=Origin.TWIN, screened=True)


def _resolve(criteria: Criteria, scenario: Scenario | None) -> tuple[dict[str, Shape], VerifySettings]:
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
    return barriers, VerifySettings(acceleration, error)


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
) -> Verification:
    """Was h positive throughout? `choice` picks the track, units and up axis of a foreign log.

    `start` and `end` limit the verdict to a stretch, in seconds from the first sample.
    """
    given = criteria_for(scenario, obstacles)
    criteria = Criteria(given.scenario, given.obstacles, (), max_acceleration, position_uncertainty, start, end)
    return examine(path_of(log), criteria, choice or Choice()).verification
