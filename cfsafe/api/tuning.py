"""Runs a tuning, and writes its scenario and report."""

import itertools
import shlex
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
from cfsafe.sim.tuning.trials import overrides as trial_overrides
from cfsafe.sim.twin import SimWorld

_SCENARIO, _VEHICLE, _REPORT = _RESULTS = "tuned.toml", "tuned-vehicle.toml", "report.html"
_PURPOSE = "tuning"


def require_tunable(scenario: Scenario, validate_only: bool) -> None:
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
    scenario, out, overrides = str(scenario), Path(out), as_texts(overrides)
    settings = load_scenario(scenario, overrides)
    require_tunable(settings, validate_only)
    effort = search.QUICK if quick else search.THOROUGH
    runs = effort.runs if runs is None else runs
    if not 1 <= runs <= search.MAX_RUNS:
        raise InputError(f"--runs must be from 1 to {search.MAX_RUNS}, got {runs}")
    with SimWorld(settings):  # a missing PyBullet or a bad [twin] is told once, not by every flight
        pass
    written = WrittenScenario(scenario, overrides)
    _require_room(out, locate("scenario", scenario))
    out.mkdir(parents=True, exist_ok=True)
    with Runner(settings, out / "flights.jsonl", workers, scheduler, progress) as runner:
        if validate_only:
            tuning = search.Tuning(validation=search.validate(runner, (), runs, seed))
            if all(result.is_safe for _, result in tuning.validation):
                tuning.buffer = settings.filter.buffer
        else:
            tuning = search.tune(runner, effort, runs, seed)
        is_usable = tuning.buffer is not None and not completes_too_few(tuning.validation)
        remedy = None if is_usable or validate_only else remedies.find(runner, tuning, runs, seed)

    written.change(tuning.settings)
    texts = {} if tuning.buffer is None else dict(zip((_SCENARIO, _VEHICLE), written.texts(_VEHICLE), strict=True))
    _set_aside_unless(out, texts.get(_SCENARIO), texts.get(_VEHICLE))
    for name, text in texts.items():
        with redrawn(out / name, _PURPOSE) as draft:
            draft.write_text(text, "utf-8")
    flights = tuning.validation or tuning.searched
    found = tally(flights)
    worst = min(flights, key=lambda flight: (flight[1].is_safe, clearance_of(flight)))
    sets = [part for text in (*overrides, *trial_overrides(settings, worst[0])) for part in ("--set", text)]
    summary = TuningSummary(
        buffer=tuning.buffer,
        settings=list(tuning.settings),
        scenario=None if tuning.buffer is None else str(out / _SCENARIO),
        report=str(out / _REPORT),
        runs=found.runs,
        violations=found.violations,
        unfinished=found.unfinished,
        violation_bound=_bound(tuning, validate_only),
        completed=found.completed,
        min_clearance=found.min_clearance,
        influences=influences(tuning.validation),
        worst_flight=shlex.join(["cfsafe", "rehearse", scenario, "--seed", str(worst[0].seed), *sets]),
        worst_end_reason=worst[1].end_reason,
        tries=max(len(tuning.tries), validate_only),
        cause="" if is_usable else remedies.cause(tuning),
        caution=_caution(settings, tuning.buffer, quick or runs < search.THOROUGH.runs),
    )
    if remedy is not None:
        summary.advice, summary.remedy = _advice(remedy), list(remedy.change.settings if remedy.change else ())
    with redrawn(out / _REPORT, _PURPOSE) as draft:
        write_tuning_page(draft, summary, tuning, settings)
    return summary


def _require_room(out: Path, source: Path) -> None:
    """Before anything is flown: the results must not take the place of the input, or of anything of the user's."""
    if source.resolve() in [(out / name).resolve() for name in _RESULTS]:
        raise InputError(f"{source} is the scenario to tune, and would be replaced by the result; choose another --out")
    for name in _RESULTS:
        require_replaceable(out / name, _PURPOSE)


def _set_aside_unless(out: Path, scenario: str | None, vehicle: str | None) -> None:
    """Moves an earlier run's results to a folder of their own, unless its scenario and vehicle have these texts.

    They must neither be lost nor pass for this run's.
    """
    found = [path.read_text("utf-8") if path.exists() else None for path in (out / _SCENARIO, out / _VEHICLE)]
    if found in ([None, None], [scenario, vehicle]):
        return
    folders = (out / f"previous-{number}" for number in itertools.count(1))
    folder = next(folder for folder in folders if not folder.exists())
    folder.mkdir()
    for name in _RESULTS:
        if (out / name).exists():
            (out / name).rename(folder / name)


def _bound(tuning: search.Tuning, validate_only: bool) -> float:
    """A validation that was stopped at a failure bounds nothing."""
    if validate_only:
        found = tally(tuning.validation)
        return violation_bound(found.violations + found.unfinished, found.runs)
    if tuning.buffer is None:
        return 1.0
    return violation_bound(0, len(tuning.validation), search.RISK_SHARES[len(tuning.tries) - 1])


def _caution(scenario: Scenario, buffer: float | None, is_short: bool) -> str:
    usual = default_buffer(scenario.position.source, scenario.position.tracking)
    if buffer is None or buffer >= usual or not is_short:
        return ""
    found = f"This is less than the default of {100 * usual:g} cm, and rests on few flights."
    return f"{found} A full run, without --quick or --runs, must confirm it before a real flight"


def _advice(remedy: remedies.Remedy) -> str:
    if remedy.change is None:
        return f"No change that was tried works: {'; '.join(remedy.tried) or 'there was none to try'}"
    sets = shlex.join(part for text in remedy.change.settings for part in ("--set", text))
    return f"It works with {remedy.change.words}, which passed {remedy.runs} fresh flights: {sets}"
