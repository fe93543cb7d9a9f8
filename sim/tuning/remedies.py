"""When no buffer will do: why that is, and a change of the scenario that was flown and does work."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from cfsafe.flight.settings.control import FilterSettings, default_buffer
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.settings.vehicle import Uncertainty
from cfsafe.sim.tuning import search
from cfsafe.sim.tuning.runner import Runner
from cfsafe.sim.tuning.search import MAX_BUFFER, Tuning
from cfsafe.sim.tuning.statistics import Flights, clearance_of, completes_too_few
from cfsafe.sim.tuning.trials import Result, Trial

_RETRIED = 6  # failed flights that a change must mend before it is tuned
_SLOWEST = 0.3  # m/s
_MOST_RUNS = 60  # that validate a change


class Change(NamedTuple):
    words: str
    settings: tuple[str, ...]


class Remedy(NamedTuple):
    change: Change | None  # with the buffer that it needs; None if none of them works
    runs: int  # fresh flights that it passed
    tried: list[str]


def _fails(trial: Trial, result: Result) -> bool:
    return not result.is_safe or (trial.kind == "mission" and result.end_reason != "completed")


def _failures(tuning: Tuning) -> Flights:
    """The newest evidence first."""
    return [flight for flight in (*tuning.validation, *tuning.searched) if _fails(*flight)]


def cause(tuning: Tuning) -> str:
    """Of a tuning that recommends nothing, or whose missions do not complete."""
    failures = _failures(tuning)
    if tuning.buffer is None and tuning.is_too_deep:
        depth = -100 * min(map(clearance_of, failures), default=0.0)
        found = f"Flights enter an obstacle or a wall by up to {depth:.0f} cm"
        return f"{found}, and the largest buffer, {100 * MAX_BUFFER:g} cm, does not keep them all out"
    if tuning.buffer is None:
        failures = [flight for flight in failures if not flight[1].is_safe]
    failures = [flight for flight in failures if flight in tuning.validation] or failures
    ends = Counter("a violation" if (r.clearance or 1.0) <= 0 else r.end_reason.rstrip(".") for _, r in failures)
    end, count = ends.most_common(1)[0]
    return f"{len(failures)} flights failed, {count} of them with {end}"


def _changes(scenario: Scenario) -> Iterator[Change]:
    """Those that differ from the scenario, the least sacrifice first."""
    if usual := _back_to(FilterSettings(), scenario.filter, "filter", ("barrier", "buffer")):
        yield Change("the filter's default settings", usual)
    for share in (0.65, 0.4, 0.2):
        if (speed := round(share * scenario.mission.speed, 2)) >= _SLOWEST:
            yield Change(f"a speed limit of {speed:g} m/s", (f"mission.speed={speed}",))
    ranges = scenario.vehicle.uncertainty
    if usual := _back_to(Uncertainty(), ranges, "vehicle.uncertainty", _no_wider(ranges)):
        yield Change("a drone, a link and a room within the default ranges", usual)
    if ranges.wind_speed[1] or ranges.gust[1]:
        yield Change("still air", ("vehicle.uncertainty.wind_speed=[0,0]", "vehicle.uncertainty.gust=[0,0]"))
    if scenario.position.source != "mocap" or scenario.position.follows_marker:
        yield Change("a mocap body", ("position.source=mocap", "position.tracking=body"))


def _no_wider(ranges: Uncertainty) -> tuple[str, ...]:
    usual = msgspec.structs.asdict(Uncertainty())
    given = msgspec.structs.asdict(ranges).items()
    return tuple(name for name, (low, high) in given if usual[name][0] <= low and high <= usual[name][1])


def _back_to(usual: msgspec.Struct, given: msgspec.Struct, table: str, but: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(
        f"{table}.{name}={msgspec.json.encode(value).decode()}"
        for name, value in msgspec.structs.asdict(usual).items()
        if name not in but and getattr(given, name) != value
    )


def find(runner: Runner, tuning: Tuning, runs: int, seed: int) -> Remedy:
    """Each change first flies the flights that failed. If it mends them, it gets a short tuning of its own."""
    scenario, tried = runner.scenario, []
    failed = [trial for trial, _ in _failures(tuning)[:_RETRIED]]
    # Missions may fail for want of room, and the others for want of buffer.
    buffer = 2 * default_buffer(scenario.position.source, scenario.position.tracking) if tuning.buffer is None else 0.0
    for change in _changes(scenario):
        tried.append(change.words)
        settings = (*tuning.choice, *change.settings)
        trials = [replace(trial, settings=search.with_buffer(settings, buffer or search.GRAIN)) for trial in failed]
        results = runner.run(f"trying {change.words}", trials)
        if any(not r.is_safe if buffer else r.end_reason != "completed" for r in results):
            continue
        found = Tuning(choice=settings)
        search.find_buffer(runner, search.QUICK, found, min(runs, _MOST_RUNS), seed)
        if found.buffer is not None and not completes_too_few(found.validation):
            return Remedy(Change(change.words, found.settings), len(found.validation), tried)
    return Remedy(None, 0, tried)
