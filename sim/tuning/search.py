"""The search for the smallest safe buffer.

It compares the barriers, looks for the worst case, picks a buffer, and validates that on seeds it has not seen.
"""

import math
import random
from dataclasses import dataclass, field
from typing import NamedTuple

from msgspec.structs import replace

from cfsafe.flight.settings.control import FilterSettings
from cfsafe.sim.tuning.runner import Runner
from cfsafe.sim.tuning.statistics import Flights, Tally, clearance_of, tally
from cfsafe.sim.tuning.trials import Trial, draw

MAX_BUFFER = 0.3  # m
MAX_RUNS = 100_000
BUFFER_STEP = 0.005  # m, to which a buffer is rounded up
# Of the 5 % by which a stated bound may be wrong, the share that each try at validating gets.
RISK_SHARES = (0.8, 0.1, 0.05, 0.05)

_KINDS = ("mission", "ram", "random")
_PROBE_BUFFER = 0.03  # m; clearance moves with the buffer one for one, so one value serves the search
_SLOWER = 0.75  # times the scenario's dynamics, for each barrier's second set of gains
_NEAR_TIE = 0.01  # m of wasted clearance, by which another barrier must beat the user's choice
_PARENTS = 4  # worst flights, from which each generation is made
_MUTATION_RATE = 0.25  # the chance of each uncertainty to be pushed to an end of its range
_FIRST_VALIDATION_SEED = 1_000_000  # the search stays below
_SEEDS_PER_TRY = 10**12
_BATCHES = 5  # a validation stops after the first of these that has a failure


class SearchBudget(NamedTuple):
    """How many flights each stage of the search gets."""

    per_candidate: int  # to compare the barriers
    samples: int  # drawn at random, to begin the search for the worst case
    generations: int  # of that search
    per_generation: int
    runs: int  # of the validation, unless given
    reserve: float  # times the worst intrusion found, as no search finds the very worst

    @property
    def worst_kept(self) -> int:
        """The number of worst flights that a buffer must keep clear, before it is validated."""
        return self.per_generation // 2


THOROUGH = SearchBudget(per_candidate=36, samples=240, generations=8, per_generation=24, runs=3000, reserve=1.25)
# A larger reserve makes up for the short search.
QUICK = SearchBudget(per_candidate=3, samples=12, generations=2, per_generation=6, runs=150, reserve=1.75)


class BarrierCandidate(NamedTuple):
    """A barrier with a set of gains, and how its flights went."""

    name: str
    settings: tuple[str, ...]
    tally: Tally

    @property
    def room(self) -> float:
        """The clearance in metres that it wastes when pressed, once its buffer is just enough."""
        return self.tally.pressed_clearance - min(self.tally.min_clearance, _PROBE_BUFFER)


@dataclass
class Tuning:
    """All that a search has found. Its stages fill this in, one after the other."""

    candidates: list[BarrierCandidate] = field(default_factory=list)
    choice: tuple[str, ...] = ()  # the overrides of barrier and gains
    settings: tuple[str, ...] = ()  # those with the buffer that was validated last
    buffer: float | None = None  # None: nothing is recommended
    searched: Flights = ()  # worst first
    validation: Flights = ()  # of the last try
    tries: list[tuple[float, Tally]] = field(default_factory=list)  # the buffer of each, and what it showed
    is_too_deep: bool = False  # the worst flights need more than MAX_BUFFER


def tune(runner: Runner, budget: SearchBudget, runs: int, seed: int = 0) -> Tuning:
    """Chooses a barrier and its gains, and finds their buffer."""
    candidates = _compare_barriers(runner, budget)
    tuning = Tuning(candidates, choice=_best_candidate(candidates).settings)
    find_buffer(runner, budget, tuning, runs, seed)
    return tuning


def find_buffer(runner: Runner, budget: SearchBudget, tuning: Tuning, runs: int, seed: int) -> None:
    """Fills in the rest of a tuning that has its choice. What fails a validation joins the search for the next."""
    tuning.searched = _search_worst_case(runner, budget, with_buffer(tuning.choice, _PROBE_BUFFER))
    if tally(tuning.searched).unfinished > len(tuning.searched) / 2:  # no buffer mends that
        return
    worst = tuning.searched[: budget.worst_kept]
    proposed = _next_buffer(_PROBE_BUFFER, clearance_of(worst[0]), budget.reserve)
    for attempt in range(len(RISK_SHARES)):
        buffer = _confirm_buffer(runner, budget, tuning.choice, worst, proposed)
        if buffer is None:
            tuning.is_too_deep = True
            return
        tuning.settings = with_buffer(tuning.choice, buffer)
        stage = "validating" if attempt == 0 else f"validating, try {attempt + 1}"
        tuning.validation = _fly_until_failure(runner, stage, _validation_trials(tuning.settings, runs, seed, attempt))
        tuning.tries.append((buffer, tally(tuning.validation)))
        failed = [(trial, result) for trial, result in tuning.validation if not result.is_safe]
        if not failed:
            tuning.buffer = buffer
            return
        failed.sort(key=clearance_of)
        tuning.searched = [*failed, *tuning.searched]
        worst = [*failed[: budget.worst_kept], *worst]
        least_clearance = clearance_of(failed[0])
        proposed = _next_buffer(buffer, least_clearance, budget.reserve) if least_clearance <= 0 else buffer


def validate(runner: Runner, settings: tuple[str, ...], runs: int, seed: int) -> Flights:
    """Flies a whole validation of these settings, whatever fails."""
    return _fly(runner, "validating", _validation_trials(settings, runs, seed, attempt=0))


def with_buffer(settings: tuple[str, ...], buffer: float) -> tuple[str, ...]:
    return (*settings, f"filter.buffer={buffer}")


def buffer_of(trial: Trial, usual: float) -> float:
    """The buffer that a trial sets; `usual` if it sets none."""
    given = [float(text.partition("=")[2]) for text in trial.settings if text.startswith("filter.buffer=")]
    return given[-1] if given else usual


def _draw_trials(count: int, first_seed: int, settings: tuple[str, ...]) -> list[Trial]:
    """Trials of each kind in turn."""
    return [draw(_KINDS[index % len(_KINDS)], first_seed + index, settings) for index in range(count)]


def _validation_trials(settings: tuple[str, ...], runs: int, seed: int, attempt: int) -> list[Trial]:
    """Trials whose seeds neither the search nor another try has had."""
    return _draw_trials(runs, _FIRST_VALIDATION_SEED + seed * MAX_RUNS + attempt * _SEEDS_PER_TRY, settings)


def _fly(runner: Runner, stage: str, trials: list[Trial]) -> Flights:
    return list(zip(trials, runner.run(stage, trials), strict=True))


def _fly_until_failure(runner: Runner, stage: str, trials: list[Trial]) -> Flights:
    """Flies the trials in batches, and stops after the first batch that has a failure."""
    batch_size = math.ceil(len(trials) / _BATCHES)
    flights: Flights = []
    for end in range(batch_size, len(trials) + batch_size, batch_size):
        results = runner.run(stage, trials[:end], planned=len(trials))  # it remembers the earlier batches
        flights = list(zip(trials[:end], results, strict=True))
        if not all(result.is_safe for result in results):
            break
    return flights


def _candidate_settings(given: FilterSettings) -> dict[str, tuple[str, ...]]:
    """The overrides of each barrier with the scenario's gains, and with slower ones. The scenario's own is first."""
    slower_gains = (
        f"filter.gamma={[_SLOWER * given.gamma[0], _SLOWER * given.gamma[1]]}",
        f"filter.eta={[_SLOWER * given.eta[0], given.eta[1]]}",
        f"filter.theta={[_SLOWER**2 * given.theta[0], _SLOWER * given.theta[1]]}",
    )
    settings: dict[str, tuple[str, ...]] = {}
    for barrier in sorted(("hocbf2", "zeroing", "hocbf1"), key=lambda name: name != given.barrier):
        settings[barrier] = (f"filter.barrier={barrier}",)
        settings[f"{barrier}, slower gains"] = (f"filter.barrier={barrier}", *slower_gains)
    return settings


def _compare_barriers(runner: Runner, budget: SearchBudget) -> list[BarrierCandidate]:
    """Flies each candidate on the same draws."""
    candidates = []
    for name, settings in _candidate_settings(runner.scenario.filter).items():
        trials = _draw_trials(budget.per_candidate, 0, with_buffer(settings, _PROBE_BUFFER))
        candidates.append(BarrierCandidate(name, settings, tally(_fly(runner, f"comparing {name}", trials))))
    return candidates


def _best_candidate(candidates: list[BarrierCandidate]) -> BarrierCandidate:
    """The one with the fewest unfinished flights, then the most missions done, then the least wasted clearance."""
    users_choice = candidates[0]

    def cost(candidate: BarrierCandidate) -> tuple[float, ...]:
        wasted = math.inf if math.isnan(candidate.room) else candidate.room
        if candidate is users_choice:
            wasted -= _NEAR_TIE
        return candidate.tally.unfinished, -candidate.tally.completed, wasted

    return min(candidates, key=cost)


def _search_worst_case(runner: Runner, budget: SearchBudget, settings: tuple[str, ...]) -> Flights:
    """Flies random trials, and then the worst of them again with more extreme uncertainties. Worst first."""
    flights = sorted(_fly(runner, "sampling", _draw_trials(budget.samples, 0, settings)), key=clearance_of)
    rng = random.Random(0)
    for generation in range(1, budget.generations + 1):
        parents = [trial for trial, _ in flights[:_PARENTS]]
        children = [_mutated(parents[index % _PARENTS], rng) for index in range(budget.per_generation)]
        flights += _fly(runner, f"worst case, round {generation}", children)
        flights.sort(key=clearance_of)
    return flights


def _mutated(trial: Trial, rng: random.Random) -> Trial:
    """The trial with some of its uncertainties pushed to an end of their range."""
    shares = [rng.choice((0.0, 1.0)) if rng.random() < _MUTATION_RATE else share for share in trial.shares]
    return replace(trial, shares=tuple(shares))


def _confirm_buffer(
    runner: Runner, budget: SearchBudget, choice: tuple[str, ...], worst: Flights, buffer: float
) -> float | None:
    """This buffer, or the larger one with which the worst flights stay clear. None if there is none."""
    while buffer <= MAX_BUFFER:
        trials = [replace(trial, settings=with_buffer(choice, buffer)) for trial, _ in worst]
        least_clearance = min(map(clearance_of, _fly(runner, f"confirming {100 * buffer:g} cm", trials)))
        if least_clearance > 0:
            return buffer
        buffer = _next_buffer(buffer, least_clearance, budget.reserve)
    return None


def _next_buffer(buffer: float, clearance: float, reserve: float) -> float:
    """The buffer to try, after a flight with this one had that clearance. MAX_BUFFER is tried before any beyond it."""
    intrusion = max(buffer - clearance, 0.0)
    steps = math.ceil(reserve * intrusion / BUFFER_STEP + 1e-9)
    needed = round(steps * BUFFER_STEP, 4)
    return min(needed, MAX_BUFFER) if buffer < MAX_BUFFER else needed
