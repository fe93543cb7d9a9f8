"""Real flights, replayed by benchmarks/recordings.py through the real telemetry, estimator and conditions."""

import json
import statistics
import subprocess
import sys

import pytest

from benchmarks.recordings import has_failed
from benchmarks.replaying.recording import read_folder
from benchmarks.replaying.run import replay
from tests.support import ROOT


def run_benchmark(*arguments):
    command = [sys.executable, "-m", "benchmarks.recordings", *map(str, arguments)]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)


@pytest.mark.long
def test_no_healthy_flight_with_the_drones_stamps_gives_an_alarm_and_the_gate_is_calibrated(reference_data):
    recordings = read_folder(reference_data / "real-flights")
    runs = [(recording, replay(recording, source)) for recording in recordings for source in recording.sources]
    assert [run for recording, run in runs if has_failed(recording, run)] == []
    assert 1 < statistics.median(run.nis_mean for _, run in runs if run.nis_mean is not None) < 9


def test_the_first_flight_of_each_group_is_replayed_and_printed_as_json(reference_data, tmp_path):
    folder = reference_data / "real-flights"
    entries = json.loads((folder / "index.json").read_text("utf-8"))
    firsts = {entry["group"]: entry for entry in reversed(entries) if entry["clock"] == "drone"}
    chosen = [entry | {"file": str(folder / entry["file"])} for entry in firsts.values()]
    (tmp_path / "index.json").write_text(json.dumps(chosen))
    runs = json.loads(run_benchmark(tmp_path, "--json").stdout)
    wanted = [(entry, source) for entry in chosen for source in entry["sources"]]
    assert [(run["file"], run["source"]) for run in runs] == [(entry["file"], source) for entry, source in wanted]
    for run, (entry, source) in zip(runs, wanted, strict=True):
        assert not (entry["healthy"][source] and run["alarm"]), run
        assert run["nis_mean"] > 0


def test_a_missing_recording_is_named(tmp_path):
    entry = {"file": "gone.csv", "group": "g", "vehicle": "cf21", "sources": [], "clock": "drone", "healthy": {}}
    (tmp_path / "index.json").write_text(json.dumps([entry]))
    done = run_benchmark(tmp_path)
    assert done.returncode == 2
    assert "lists gone.csv, which is not there" in done.stderr
