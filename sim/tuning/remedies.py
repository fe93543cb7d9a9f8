"""Explains why no buffer will do, and searches for a change of the scenario with which one does."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import msgspec
from msgspec.structs import asdict, replace

from cfsafe.flight.settings.control import FilterSettings, default_buffer
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.settings.vehicle import Uncertainty
from cfsafe.sim.tuning import search
from cfsafe.sim.tuning.runner import Runner
from cfsafe.sim.tuning.search import MAX_BUFFER, Tuning
from cfsafe.sim.tuning.statistics import Flights, clearance_of, completes_too_few
from cfsafe.sim.tuning.trials import Result

_RETRIED = 6  # failed flights that a change must mend before it is tuned
_SPEED_SHARES = (0.65, 0.4, 0.2)  # of the scenario's speed limit, that are tried
_MIN_SPEED = 0.3  # m/s
_MAX_RUNS = 60  # that validate a change
_AMPLE_BUFFER = 2  # times the default


class Change(NamedTuple):
    """A change of the scenario."""

    description: str
    settings: tuple[str, ...]


class Remedy(NamedTuple):
    """The result of the search for a change that works."""

    change: Change | None  # with the buffer that it needs; None if none of them works
    runs: int  # fresh flights that it passed
    tried: list[str]  # the description of each change


def cause(tuning: Tuning) -> str:
    """Words for why a tuning recommends nothing, or why its missions do not complete."""
    failures = _failures(tuning)
    if tuning.buffer is None and tuning.is_too_deep:
        depth = -min(map(clearance_of, failures), default=0.0)
        return (
            f"Flights enter an obstacle or a wall by up to {100 * depth:.0f} cm,"
            f" and the largest buffer, {100 * MAX_BUFFER:g} cm, does not keep them all out"
        )
    if tuning.buffer is None:
        failures = [(trial, result) for trial, result in failures if not result.is_safe]
    failures = [flight for flight in failures if flight in tuning.validation] or failures
    [(commonest, count)] = Counter(_ending(result) for _, result in failures).most_common(1)
    return f"{len(failures)} flights failed, {count} of them with {commonest}"


def find(runner: Runner, tuning: Tuning, runs: int, seed: int) -> Remedy:
    """Finds the first change that mends the flights that failed, and then passes a short tuning of its own."""
    tried = []
    for change in _changes(runner.scenario):
        tried.append(change.description)
        if not _mends_failures(runner, tuning, change):
            continue
        changed = Tuning(choice=(*tuning.choice, *change.settings))
        search.find_buffer(runner, search.QUICK, changed, min(runs, _MAX_RUNS), seed)
        if changed.buffer is not None and not completes_too_few(changed.validation):
            return Remedy(Change(change.description, changed.settings), len(changed.validation), tried)
    return Remedy(None, 0, tried)


def _failures(tuning: Tuning) -> Flights:
    """The flights that were unsafe, and the missions that were not completed. The newest evidence is first."""
    return [
        (trial, result)
        for trial, result in (*tuning.validation, *tuning.searched)
        if not result.is_safe or (trial.kind == "mission" and result.end_reason != "completed")
    ]


def _ending(result: Result) -> str:
    """Words for how a failed flight ended."""
    if result.clearance is not None and result.clearance <= 0:
        return "a violation"
    return result.end_reason.rstrip(".")


def _mends_failures(runner: Runner, tuning: Tuning, change: Change) -> bool:
    """Flies some of the failed flights again with a change, and says whether all of them pass.

    If no buffer was safe, they get an ample one and must stay clear. Otherwise the missions may have failed for want of
    space, so they get the least buffer and must complete.
    """
    position = runner.scenario.position
    was_unsafe = tuning.buffer is None
    buffer = _AMPLE_BUFFER * default_buffer(position.source, position.tracking) if was_unsafe else search.BUFFER_STEP
    settings = search.with_buffer((*tuning.choice, *change.settings), buffer)
    trials = [replace(trial, settings=settings) for trial, _ in _failures(tuning)[:_RETRIED]]
    results = runner.run(f"trying {change.description}", trials)
    if was_unsafe:
        return all(result.is_safe for result in results)
    return all(result.end_reason == "completed" for result in results)


def _changes(scenario: Scenario) -> Iterator[Change]:
    """The changes to try, the least sacrifice first. Each differs from the scenario."""
    default_filter = _resets(FilterSettings(), scenario.filter, "filter", kept=("barrier", "buffer"))
    if default_filter:
        yield Change("the filter's default settings", default_filter)
    for share in _SPEED_SHARES:
        speed = round(share * scenario.mission.speed, 2)
        if speed >= _MIN_SPEED:
            yield Change(f"a speed limit of {speed:g} m/s", (f"mission.speed={speed}",))
    ranges = scenario.vehicle.uncertainty
    default_ranges = _resets(Uncertainty(), ranges, "vehicle.uncertainty", kept=_within_defaults(ranges))
    if default_ranges:
        yield Change("a drone, a link and a room within the default ranges", default_ranges)
    if ranges.wind_speed[1] or ranges.gust[1]:
        yield Change("still air", ("vehicle.uncertainty.wind_speed=[0,0]", "vehicle.uncertainty.gust=[0,0]"))
    if scenario.position.source != "mocap" or scenario.position.follows_marker:
        yield Change("a mocap body", ("position.source=mocap", "position.tracking=body"))


def _within_defaults(ranges: Uncertainty) -> tuple[str, ...]:
    """The names of the ranges that lie within their defaults."""
    defaults = asdict(Uncertainty())
    return tuple(
        name for name, (low, high) in asdict(ranges).items() if defaults[name][0] <= low and high <= defaults[name][1]
    )


def _resets(defaults: msgspec.Struct, given: msgspec.Struct, table: str, kept: tuple[str, ...]) -> tuple[str, ...]:
    """The overrides that put a table back to its defaults, except for the keys that are `kept`."""
    return tuple(
        f"{table}.{name}={msgspec.json.encode(value).decode()}"
        for name, value in asdict(defaults).items()
        if name not in kept and getattr(given, name) != value
    )
