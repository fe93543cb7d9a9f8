"""Verifies a log of any format."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from firmware_bridge.logs import Choice, read_track
from flight.analysis.verification.own_log import OwnLog, read_own_log
from flight.analysis.verification.track import Track
from flight.analysis.verification.verdict import Verification, judge
from flight.errors import InputError
from flight.log.reader import is_flight_log, read_head
from flight.settings.loading import with_overrides
from flight.settings.scenario import Scenario
from flight.settings.verification import VerifySettings
from flight.shapes import Obstacle, Shape
from flight.vectors import Array


@dataclass(frozen=True)
class Criteria:
    """What to judge against. Our own logs bring their scenario, which `scenario` replaces."""

    scenario: Scenario | None = None
    obstacles: Sequence[Obstacle] = ()  # in addition to a scenario's
    overrides: Sequence[str] = ()
    max_acceleration: float | None = None
    position_uncertainty: float | None = None


@dataclass(frozen=True)
class Examined:
    """A verdict with all that a report draws."""

    path: Path
    verification: Verification
    track: Track
    barriers: dict[str, Shape]
    own: OwnLog | None = None


def examine(path: Path, criteria: Criteria, choice: Choice) -> Examined:
    path = path / "flight.mcap" if (path / "flight.mcap").is_file() else path
    head = b"" if path.is_dir() else read_head(path)
    own = read_own_log(path) if is_flight_log(head) else None
    track = own.track if own else read_track(path, head, choice)
    barriers, settings = _resolve(criteria, criteria.scenario or (own.log.scenario if own else None))
    try:
        verification = judge(track, barriers, settings)
    except InputError as error:
        raise InputError(f"{path}: {error}" + (f"; {track.damage}" if track.damage else "")) from None
    verification.findings = own.findings if own else []
    return Examined(path, verification, track, barriers, own)


def examine_truth(logged: Examined, truth: Array) -> Examined:
    """The same flight, judged on the twin's exact path."""
    track = Track("the twin's true path", truth[:, 0], truth[:, 1:4])
    exact = VerifySettings(logged.verification.assumptions.max_acceleration, 0.0)
    verification = judge(track, logged.barriers, exact)
    verification.findings = logged.verification.findings
    return replace(logged, verification=verification, track=track)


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
    if not (0 < acceleration < np.inf and 0 <= error < np.inf):
        raise InputError("the acceleration limit must be positive and the position uncertainty not negative")
    return barriers, VerifySettings(acceleration, error)


def verify(
    log: Path | str,
    scenario: Scenario | None = None,
    obstacles: Sequence[Obstacle] = (),
    *,
    max_acceleration: float | None = None,
    position_uncertainty: float | None = None,
    choice: Choice | None = None,
) -> Verification:
    """Was h positive throughout? `choice` picks the track, units and up axis of a foreign log."""
    criteria = Criteria(scenario, obstacles, (), max_acceleration, position_uncertainty)
    return examine(Path(log), criteria, choice or Choice()).verification
