"""Compares barriers, hunts the worst case, picks a buffer, and validates it on seeds it has not seen."""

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
_PROBE_BUFFER = 0.03  # m; clearance moves with the buffer one for one, so one value serves the search
GRAIN = 0.005  # m
_VALIDATION_SEEDS = 1_000_000  # the search stays below
_SEEDS_PER_TRY = 10**12
# Of the 5 % by which a stated bound may be wrong, the share that each try at validating gets.
RISK_SHARES = (0.8, 0.1, 0.05, 0.05)
_BATCHES = 5  # a validation stops after the first of these that has a failure
_KINDS = ("mission", "ram", "random")


class Effort(NamedTuple):
    comparing: int  # flights for each candidate
    sampling: int
    generations: int
    brood: int
    runs: int  # of the validation, unless given
    reserve: float = 1.25  # times the worst intrusion found, as no search finds the very worst


THOROUGH = Effort(36, 240, 8, 24, 3000)
QUICK = Effort(3, 12, 2, 6, 150, reserve=1.75)  # a short search, for which a larger buffer makes up


class Candidate(NamedTuple):
    name: str
    settings: tuple[str, ...]
    tally: Tally

    @property
    def room(self) -> float:
        """What it gives away when pressed, once its buffer is just enough."""
        return self.tally.pressed_clearance - min(self.tally.min_clearance, _PROBE_BUFFER)


@dataclass
class Tuning:
    candidates: list[Candidate] = field(default_factory=list)
    choice: tuple[str, ...] = ()  # the overrides of barrier and gains
    settings: tuple[str, ...] = ()  # those with the buffer that was validated last
    buffer: float | None = None  # None: nothing is recommended
    searched: Flights = ()
    validation: Flights = ()  # of the last try
    tries: list[tuple[float, Tally]] = field(default_factory=list)  # the buffer of each, and what it showed
    is_too_deep: bool = False  # the worst flights need more than MAX_BUFFER


def _sample(count: int, first_seed: int, settings: tuple[str, ...]) -> list[Trial]:
    return [draw(_KINDS[i % len(_KINDS)], first_seed + i, settings) for i in range(count)]


def _fly(runner: Runner, stage: str, trials: list[Trial]) -> Flights:
    return list(zip(trials, runner.run(stage, trials), strict=True))


def with_buffer(settings: tuple[str, ...], buffer: float) -> tuple[str, ...]:
    return (*settings, f"filter.buffer={buffer}")


def buffer_of(trial: Trial, usual: float) -> float:
    given = [float(text.partition("=")[2]) for text in trial.settings if text.startswith("filter.buffer=")]
    return given[-1] if given else usual


def _gain_sets(given: FilterSettings) -> dict[str, tuple[str, ...]]:
    """Each barrier with the scenario's gains, and with the same dynamics a quarter slower."""
    (g1, g2), (e1, e2), (t1, t2) = given.gamma, given.eta, given.theta
    slower = (
        f"filter.gamma={[0.75 * g1, 0.75 * g2]}",
        f"filter.eta={[0.75 * e1, e2]}",
        f"filter.theta={[0.75**2 * t1, 0.75 * t2]}",
    )
    barriers = sorted(("hocbf2", "zeroing", "hocbf1"), key=lambda name: name != given.barrier)
    return {
        f"{barrier}{label}": (f"filter.barrier={barrier}", *gains)
        for barrier in barriers
        for label, gains in (("", ()), (", slower gains", slower))
    }


def _compare(runner: Runner, effort: Effort) -> list[Candidate]:
    """All fly the same draws. The first is the scenario's own."""
    candidates = []
    for name, settings in _gain_sets(runner.scenario.filter).items():
        trials = _sample(effort.comparing, 0, with_buffer(settings, _PROBE_BUFFER))
        candidates.append(Candidate(name, settings, tally(_fly(runner, f"comparing {name}", trials))))
    return candidates


def _best(candidates: list[Candidate]) -> Candidate:
    """The most missions done, then the least room given away. The user's choice wins a near tie."""

    def cost(candidate: Candidate) -> tuple[float, ...]:
        room = candidate.room - (2 * GRAIN if candidate is candidates[0] else 0.0)
        return candidate.tally.unfinished, -candidate.tally.completed, math.inf if math.isnan(room) else room

    return min(candidates, key=cost)


def _hunt(runner: Runner, effort: Effort, settings: tuple[str, ...]) -> Flights:
    """Sample, then breed from the worst flights by pushing uncertainties to their ends. Worst first."""
    flights = sorted(_fly(runner, "sampling", _sample(effort.sampling, 0, settings)), key=clearance_of)
    chance = random.Random(0)
    for generation in range(1, effort.generations + 1):
        brood = []
        for index in range(effort.brood):
            parent = flights[index % 4][0]
            shares = [chance.choice((0.0, 1.0)) if chance.random() < 0.25 else share for share in parent.shares]
            brood.append(replace(parent, shares=tuple(shares)))
        flights = sorted([*flights, *_fly(runner, f"worst case, round {generation}", brood)], key=clearance_of)
    return flights


def _enough(buffer: float, clearance: float, reserve: float) -> float:
    return round(math.ceil(reserve * max(buffer - clearance, 0.0) / GRAIN + 1e-9) * GRAIN, 4)


def _confirmed(runner: Runner, effort: Effort, choice: tuple[str, ...], worst: Flights, buffer: float) -> float | None:
    """This buffer, or the larger one with which these flights stay clear. None if there is none."""
    while buffer <= MAX_BUFFER:
        trials = [replace(trial, settings=with_buffer(choice, buffer)) for trial, _ in worst]
        least = min(map(clearance_of, _fly(runner, f"confirming {100 * buffer:g} cm", trials)))
        if least > 0:
            return buffer
        buffer = _larger(buffer, least, effort.reserve)
    return None


def _larger(buffer: float, clearance: float, reserve: float) -> float:
    """The reserve alone never carries it past MAX_BUFFER untried."""
    enough = _enough(buffer, clearance, reserve)
    return min(enough, MAX_BUFFER) if buffer < MAX_BUFFER else enough


def _fresh(settings: tuple[str, ...], runs: int, seed: int, attempt: int) -> list[Trial]:
    return _sample(runs, _VALIDATION_SEEDS + seed * MAX_RUNS + attempt * _SEEDS_PER_TRY, settings)


def validate(runner: Runner, settings: tuple[str, ...], runs: int, seed: int) -> Flights:
    return _fly(runner, "validating", _fresh(settings, runs, seed, 0))


def _until_failure(runner: Runner, stage: str, trials: list[Trial]) -> Flights:
    batch, flights = -(-len(trials) // _BATCHES), []
    for end in range(batch, len(trials) + batch, batch):
        flights = list(zip(trials, runner.run(stage, trials[:end], len(trials)), strict=False))
        if not all(result.is_safe for _, result in flights):
            break
    return flights


def find_buffer(runner: Runner, effort: Effort, tuning: Tuning, runs: int, seed: int) -> None:
    """Fills in the rest of a tuning that has its choice. What fails a validation joins the search for the next."""
    tuning.searched = _hunt(runner, effort, with_buffer(tuning.choice, _PROBE_BUFFER))
    if 2 * tally(tuning.searched).unfinished > len(tuning.searched):  # no buffer mends that
        return
    worst = tuning.searched[: effort.brood // 2]
    wanted = _larger(_PROBE_BUFFER, clearance_of(worst[0]), effort.reserve)
    for attempt in range(len(RISK_SHARES)):
        if (buffer := _confirmed(runner, effort, tuning.choice, worst, wanted)) is None:
            tuning.is_too_deep = True
            return
        tuning.settings = with_buffer(tuning.choice, buffer)
        stage = f"validating, try {attempt + 1}" if attempt else "validating"
        tuning.validation = _until_failure(runner, stage, _fresh(tuning.settings, runs, seed, attempt))
        tuning.tries.append((buffer, tally(tuning.validation)))
        if not (failed := sorted((f for f in tuning.validation if not f[1].is_safe), key=clearance_of)):
            tuning.buffer = buffer
            return
        tuning.searched, worst = [*failed, *tuning.searched], [*failed[: effort.brood // 2], *worst]
        depth = clearance_of(failed[0])
        wanted = _larger(buffer, depth, effort.reserve) if depth <= 0 else buffer


def tune(runner: Runner, effort: Effort, runs: int, seed: int = 0) -> Tuning:
    candidates = _compare(runner, effort)
    tuning = Tuning(candidates, _best(candidates).settings)
    find_buffer(runner, effort, tuning, runs, seed)
    return tuning
