"""Runs a tuning, and writes its scenario and report."""

import itertools
import shlex
from collections.abc import Iterable
from pathlib import Path

from cfsafe.api.own_files import redrawn, require_replaceable
from cfsafe.flight.errors import InputError
from cfsafe.flight.settings.control import default_buffer
from cfsafe.flight.settings.loading import load_scenario, locate
from cfsafe.flight.settings.overrides import Overrides, as_texts
from cfsafe.flight.settings.saving import WrittenScenario
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.reports.tuning_page import TuningSummary, write_tuning_page
from cfsafe.sim.tuning import remedies, search
from cfsafe.sim.tuning.runner import Progress, Runner
from cfsafe.sim.tuning.statistics import clearance_of, completes_too_few, influences, tally, violation_bound
from cfsafe.sim.tuning.trials import Result, Trial
from cfsafe.sim.tuning.trials import overrides as trial_overrides
from cfsafe.sim.twin import SimWorld

_SCENARIO = "tuned.toml"
_VEHICLE = "tuned-vehicle.toml"
_REPORT = "report.html"
_RESULTS = (_SCENARIO, _VEHICLE, _REPORT)
_JOURNAL = "flights.jsonl"
_PURPOSE = "tuning"  # for the messages about these files


def require_tunable(scenario: Scenario, validate_only: bool) -> None:
    """Raises InputError if a buffer is to be searched for with several drones."""
    if not validate_only:
        scenario.require_one_drone("the search for a buffer, unlike --validate-only,")


def tune(
    scenario: str | Path,
    out: Path | str,
    *,
    overrides: Overrides = (),
    runs: int | None = None,
    quick: bool = False,
    validate_only: bool = False,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = lambda *_: None,
) -> TuningSummary:
    """Find and validate the smallest safe buffer. Flights already recorded in `out` are not flown again."""
    if isinstance(scenario, Scenario):
        raise InputError("tune() writes the scenario's file out again, so give its name or path, and overrides=")
    scenario = str(scenario)
    out = Path(out)
    overrides = as_texts(overrides)
    settings = load_scenario(scenario, overrides)
    require_tunable(settings, validate_only)
    budget = search.QUICK if quick else search.THOROUGH
    runs = budget.runs if runs is None else runs
    if not 1 <= runs <= search.MAX_RUNS:
        raise InputError(f"--runs must be from 1 to {search.MAX_RUNS}, got {runs}")
    with SimWorld(settings):  # a missing PyBullet or a bad [twin] is told once, not by every flight
        pass
    written = WrittenScenario(scenario, overrides)
    _require_free_names(out, locate("scenario", scenario))
    out.mkdir(parents=True, exist_ok=True)
    with Runner(settings, out / _JOURNAL, workers, scheduler, progress) as runner:
        tuning = _validate(runner, runs, seed) if validate_only else search.tune(runner, budget, runs, seed)
        is_usable = tuning.buffer is not None and not completes_too_few(tuning.validation)
        remedy = None if is_usable or validate_only else remedies.find(runner, tuning, runs, seed)

    written.change(tuning.settings)
    _write_settings(out, None if tuning.buffer is None else written)
    flights = tuning.validation or tuning.searched
    totals = tally(flights)
    worst_trial, worst_result = min(flights, key=_unsafe_and_closest_first)
    worst_overrides = _set_arguments([*overrides, *trial_overrides(settings, worst_trial)])
    summary = TuningSummary(
        buffer=tuning.buffer,
        settings=list(tuning.settings),
        scenario=None if tuning.buffer is None else str(out / _SCENARIO),
        report=str(out / _REPORT),
        runs=totals.runs,
        violations=totals.violations,
        unfinished=totals.unfinished,
        violation_bound=_failure_bound(tuning, validate_only),
        completed=totals.completed,
        min_clearance=totals.min_clearance,
        influences=influences(tuning.validation),
        worst_flight=shlex.join(["cfsafe", "rehearse", scenario, "--seed", str(worst_trial.seed), *worst_overrides]),
        worst_end_reason=worst_result.end_reason,
        tries=1 if validate_only else len(tuning.tries),
        cause="" if is_usable else remedies.cause(tuning),
        caution=_caution(settings, tuning.buffer, is_short=quick or runs < search.THOROUGH.runs),
    )
    if remedy is not None:
        summary.advice = _advice(remedy)
        summary.remedy = [] if remedy.change is None else list(remedy.change.settings)
    with redrawn(out / _REPORT, _PURPOSE) as draft:
        write_tuning_page(draft, summary, tuning, settings)
    return summary


def _validate(runner: Runner, runs: int, seed: int) -> search.Tuning:
    """Validates the scenario as it is. Its own buffer is recommended if every flight is safe."""
    flights = search.validate(runner, (), runs, seed)
    is_safe = all(result.is_safe for _, result in flights)
    return search.Tuning(validation=flights, buffer=runner.scenario.filter.buffer if is_safe else None)


def _unsafe_and_closest_first(flight: tuple[Trial, Result]) -> tuple[bool, float]:
    _, result = flight
    return result.is_safe, clearance_of(flight)


def _set_arguments(overrides: Iterable[str]) -> list[str]:
    return [part for text in overrides for part in ("--set", text)]


def _require_free_names(out: Path, source: Path) -> None:
    """Raises InputError if the results would take the place of the input, or of anything of the user's."""
    if source.resolve() in [(out / name).resolve() for name in _RESULTS]:
        raise InputError(f"{source} is the scenario to tune, and would be replaced by the result; choose another --out")
    for name in _RESULTS:
        require_replaceable(out / name, _PURPOSE)


def _write_settings(out: Path, tuned: WrittenScenario | None) -> None:
    """Writes the tuned scenario and vehicle, if there are any. An earlier run's that differ are set aside first."""
    names = _SCENARIO, _VEHICLE
    texts = {} if tuned is None else dict(zip(names, tuned.texts(_VEHICLE), strict=True))
    earlier = {name: (out / name).read_text("utf-8") for name in names if (out / name).exists()}
    if earlier and earlier != texts:
        _set_aside(out)
    for name, text in texts.items():
        with redrawn(out / name, _PURPOSE) as draft:
            draft.write_text(text, "utf-8")


def _set_aside(out: Path) -> None:
    """Moves an earlier run's results to a folder of their own. They must neither be lost nor pass for this run's."""
    folders = (out / f"previous-{number}" for number in itertools.count(1))
    folder = next(folder for folder in folders if not folder.exists())
    folder.mkdir()
    for name in _RESULTS:
        if (out / name).exists():
            (out / name).rename(folder / name)


def _failure_bound(tuning: search.Tuning, validate_only: bool) -> float:
    """The upper bound on the failure rate. A validation that was stopped at a failure bounds nothing."""
    if validate_only:
        totals = tally(tuning.validation)
        return violation_bound(totals.violations + totals.unfinished, totals.runs)
    if tuning.buffer is None:
        return 1.0
    return violation_bound(0, len(tuning.validation), search.RISK_SHARES[len(tuning.tries) - 1])


def _caution(scenario: Scenario, buffer: float | None, is_short: bool) -> str:
    """The warning about a buffer below the default that a short run has found; empty for any other."""
    default = default_buffer(scenario.position.source, scenario.position.tracking)
    if buffer is None or buffer >= default or not is_short:
        return ""
    return (
        f"This is less than the default of {100 * default:g} cm, and rests on few flights."
        " A full run, without --quick or --runs, must confirm it before a real flight"
    )


def _advice(remedy: remedies.Remedy) -> str:
    """Words for the change that works, or for those that were tried in vain."""
    if remedy.change is None:
        return f"No change that was tried works: {'; '.join(remedy.tried) or 'there was none to try'}"
    arguments = shlex.join(_set_arguments(remedy.change.settings))
    return f"It works with {remedy.change.description}, which passed {remedy.runs} fresh flights: {arguments}"
