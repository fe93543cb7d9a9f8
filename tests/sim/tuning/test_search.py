"""The search's logic, on flights whose results follow a rule. test_tuning.py flies it on the twin."""

import json
import random

import pytest

from cfsafe import tune
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.sim.tuning import search
from cfsafe.sim.tuning.runner import Runner
from cfsafe.sim.tuning.statistics import violation_bound
from cfsafe.sim.tuning.trials import Result
from tests.support import run_cfsafe, sets


def setting(trial, name, default=None):
    return next((float(text.partition("=")[2]) for text in trial.settings if text.startswith(f"{name}=")), default)


@pytest.fixture
def tuned(monkeypatch, tmp_path):
    """Tunes `sphere` in a world in which `rule(trial, buffer)` is each flight's clearance, or its Result."""

    def run(rule):
        flown_trials = []

        def fly(_, trials):
            for key, trial in trials.items():
                flown_trials.append(trial)
                outcome = rule(trial, setting(trial, "filter.buffer"))
                yield key, outcome if isinstance(outcome, Result) else Result(outcome, "completed", 3.0, 1.0)

        monkeypatch.setattr(Runner, "_fly", fly)
        return tune("sphere", tmp_path, quick=True), flown_trials

    return run


def is_fresh(trial):
    return trial.seed >= 1_000_000


def test_a_quick_run_below_the_default_asks_for_a_full_one(tuned):
    summary, flown_trials = tuned(lambda _, buffer: buffer - 0.02)
    assert (summary.buffer, summary.tries, summary.runs) == (0.04, 1, 150)
    assert len(flown_trials) < 200
    assert "full run" in summary.caution
    assert "before a real flight" in summary.caution


def test_the_page_shows_why_that_buffer(tuned, tmp_path):
    tuned(lambda trial, buffer: buffer - (0.02 if trial.kind == "ram" else -0.1))
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "went 2.0 cm into its buffer. The buffer leaves 2.0 cm in reserve" in page
    assert '"buffer, 4 cm"' in page


def test_a_failed_validation_feeds_the_search_and_the_next_is_on_fresh_seeds(tuned):
    summary, flown_trials = tuned(
        lambda trial, buffer: buffer - (0.07 if is_fresh(trial) and trial.seed % 50 == 40 else 0.02)
    )
    assert (summary.buffer, summary.tries, summary.runs, summary.violations) == (0.125, 2, 150, 0)
    assert load_scenario(summary.scenario).filter.buffer == 0.125
    assert not summary.caution
    assert len(flown_trials) < 300
    assert not {trial.seed for trial in flown_trials[-150:]} & {trial.seed for trial in flown_trials[:-150]}
    assert summary.violation_bound > violation_bound(0, 150, 0.5)
    assert "allowing for 2 tries" in summary.evidence()


def test_all_tries_together_keep_the_stated_confidence():
    bounds = [violation_bound(0, 150, share) for share in search.RISK_SHARES]
    assert sum((1 - bound) ** 150 for bound in bounds) == pytest.approx(0.05)


def test_if_no_buffer_works_a_change_that_does_is_named(tuned):
    summary, flown_trials = tuned(lambda trial, buffer: buffer - 0.3 * setting(trial, "mission.speed", 1.5) ** 3)
    assert summary.buffer is summary.scenario is None
    assert "largest buffer, 30 cm" in summary.cause
    assert "speed limit of 0.6 m/s" in summary.advice
    assert "mission.speed=0.6" in summary.remedy
    assert flown_trials[-1].settings == tuple(summary.remedy)
    assert is_fresh(flown_trials[-1])
    assert "confidence" not in summary.evidence()


def test_crashes_that_go_on_are_not_tried_away(tuned):
    crash = Result(None, "hard_landing")
    summary, _ = tuned(lambda trial, buffer: crash if random.Random(trial.seed).random() < 0.1 else buffer)
    assert (summary.buffer, summary.tries) == (None, len(search.RISK_SHARES))
    assert "hard_landing" in summary.cause
    assert "No change that was tried works" in summary.advice


def test_a_buffer_that_closes_the_way_is_given_with_what_opens_it(tuned):
    def rule(trial, buffer):
        clearance = buffer - 0.06 * setting(trial, "mission.speed", 1.5)
        return Result(clearance, "stalled") if trial.kind == "mission" and buffer > 0.12 else clearance

    summary, _ = tuned(rule)
    assert summary.buffer > 0.12
    assert "stalled" in summary.cause
    assert "speed limit" in summary.advice


@pytest.mark.long
def test_on_the_twin_a_filter_that_cannot_brake_is_told_so(tmp_path):
    windy = "vehicle.uncertainty.wind_speed=[2.5,3]"  # its drag takes all that 5° of tilt can give
    exact = "position.source=mocap"  # in that wind Lighthouse cuts missions short, which would call for another remedy
    weak = sets(["filter.max_tilt_deg=5", "filter.braking=0", "mission.speed=3", windy, exact])
    done = run_cfsafe("tune", "sphere", "--quick", "--runs=12", "--json", "--out", tmp_path, *weak)
    result = json.loads(done.stdout)
    assert done.returncode == 1
    assert result["buffer"] is None
    assert "filter.max_tilt_deg=25.0" in result["remedy"]
