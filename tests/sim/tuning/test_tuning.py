"""The statistics and the runner of a campaign, and whole tunings on the twin."""

import json
import shlex
import subprocess
import sys

import pytest
from scipy.stats import binom

from cfsafe.flight.errors import InputError
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.sim.tuning import trials
from cfsafe.sim.tuning.runner import Runner
from cfsafe.sim.tuning.statistics import completes_too_few, tally, violation_bound
from tests.support import run_cfsafe, save_scenario, sets

DRAWS = [trials.draw("mission", seed) for seed in range(6)]


def test_clopper_pearson():
    assert violation_bound(0, 3000) == pytest.approx(1 - 0.05 ** (1 / 3000))
    assert violation_bound(0, 3000) < 1e-3
    assert binom.cdf(3, 100, violation_bound(3, 100)) == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("missions", "cut_short", "is_too_few"),
    [(50, 0, False), (50, 2, False), (50, 3, True), (1000, 15, False), (1000, 16, True), (4, 1, True)],
)
def test_too_few_missions_complete_only_if_chance_does_not_explain_it(missions, cut_short, is_too_few):
    ends = ["position_lost"] * cut_short + ["completed"] * (missions - cut_short)
    assert completes_too_few([(DRAWS[0], trials.Result(0.1, end)) for end in ends]) == is_too_few


def test_a_refused_flight_is_not_safe():
    result = trials.fly(load_scenario("sphere", ["vehicle.mass=0.05"]), DRAWS[0])
    assert not result.is_safe
    assert tally([(DRAWS[0], result)]).unfinished == 1


def test_a_broken_set_up_is_an_error_of_the_run_and_is_not_remembered(tmp_path):
    (tmp_path / "mine.py").write_text("def hover(t, position, velocity): return 0, 0, 0")
    scenario = load_scenario("own-controller", [f"nominal.function={tmp_path / 'mine.py'}:hover"])
    (tmp_path / "mine.py").unlink()
    with Runner(scenario, tmp_path / "journal", workers=1) as runner, pytest.raises(InputError, match="mine"):
        runner.run("", DRAWS[:1])
    assert not (tmp_path / "journal").exists()


@pytest.mark.long
def test_same_results_for_any_workers_and_resumes(tmp_path):
    scenario = load_scenario()
    journal = tmp_path / "journal"
    reports = []
    with Runner(scenario, journal, workers=1) as runner:
        runner.run("", DRAWS[:4])
    journal.write_bytes(journal.read_bytes()[:-9])  # interrupted in mid-line
    with Runner(scenario, journal, workers=2, progress=lambda *step: reports.append(step)) as runner:
        assert runner.run("", DRAWS) == [trials.fly(scenario, trial) for trial in DRAWS]
    assert len(reports) == 3


@pytest.mark.long
def test_dask_survives_a_killed_worker():
    from distributed import Client, LocalCluster

    scenario = load_scenario()
    with LocalCluster(n_workers=0, host="127.0.0.1", scheduler_port=0, dashboard_address="127.0.0.1:0") as cluster:
        address = cluster.scheduler_address
        options = ["--host=127.0.0.1", "--nthreads=1", "--no-nanny", "--dashboard-address=127.0.0.1:0"]
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, *options]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            with Client(address) as client:
                client.wait_for_workers(2)
            with Runner(
                scenario, scheduler=address, progress=lambda _, done, __: done == 2 and workers[0].kill()
            ) as runner:
                results = runner.run("", DRAWS)
            assert workers[0].wait() == -9
        finally:
            for worker in workers:
                worker.kill()
    assert results == [trials.fly(scenario, trial) for trial in DRAWS]


@pytest.mark.long
def test_violations_are_found_and_nothing_is_recommended(tmp_path):
    reckless = ["filter.barrier=hocbf1", "filter.model_lag=false", "filter.braking=0", "filter.buffer=0"]
    done = run_cfsafe("tune", "sphere", "--validate-only", "--runs", 18, "--json", "--out", tmp_path, *sets(reckless))
    result = json.loads(done.stdout)
    assert done.returncode == 1
    assert result["violations"] > 0
    assert result["buffer"] is result["scenario"] is None
    assert not (tmp_path / "tuned.toml").exists()
    again = run_cfsafe(*shlex.split(result["worst_flight"])[1:], "--json", "--out", tmp_path / "worst")
    assert json.loads(again.stdout)["min_clearance"] == pytest.approx(result["min_clearance"], abs=1e-9)


@pytest.mark.parametrize("name", ["sphere", "trajectory", "own-controller"])
def test_the_saved_scenario_keeps_comments_and_meaning(tmp_path, name):
    changes = ["filter.buffer=0.02", "vehicle.mass=0.033", "sphere[0].radius=0.3"]
    save_scenario(name, changes, tmp_path / "tuned.toml")
    assert load_scenario(tmp_path / "tuned.toml") == load_scenario(name, changes)
    assert "# m/s" in (tmp_path / "tuned.toml").read_text()


@pytest.mark.long
def test_quick_tuning_writes_a_scenario_that_flies(tmp_path):
    done = run_cfsafe("tune", "sphere", "--quick", "--json", "--out", tmp_path)
    result = json.loads(done.stdout)
    assert (done.returncode, result["violations"], result["runs"]) == (0, 0, 150)
    assert ("full run" in result["caution"]) == (result["buffer"] < 0.08)
    assert run_cfsafe("rehearse", result["scenario"], "--out", tmp_path / "flown").returncode == 0
