"""The warning of late ticks, on a processor clock that the test drives, so that the machine's speed is no matter."""

import json
from types import SimpleNamespace

import pytest
import typer

import cfsafe
from cfsafe.cli.rehearse import command
from cfsafe.flight.controller import Controller
from cfsafe.sim import stopwatch
from cfsafe.sim.twin import SimWorld


@pytest.fixture
def slow(monkeypatch):
    """Makes every 100th call of a method take so long."""
    processor = SimpleNamespace(time=0.0, calls=0)
    monkeypatch.setattr(stopwatch, "thread_time", lambda: processor.time)

    def slow_down(owner, name, seconds):
        method = getattr(owner, name)

        def slowed(*arguments):
            processor.calls += 1
            if processor.calls % 100 == 0:
                processor.time += seconds
            return method(*arguments)

        monkeypatch.setattr(owner, name, slowed)

    return slow_down


def test_a_rehearsal_warns_of_ticks_that_would_have_been_late(slow, tmp_path, capsys):
    slow(Controller, "step", 0.012)
    with pytest.raises(typer.Exit) as done:
        command(out=tmp_path, as_json=True)
    (warning,) = json.loads(capsys.readouterr().out)["warnings"]
    assert done.value.exit_code == 0
    assert "would have been late: they took up to 12.0 ms" in warning
    assert not cfsafe.rehearse(overrides={"loop.rate": 50}).timing_warning


def test_the_twins_own_time_does_not_count(slow):
    slow(SimWorld, "advance", 1.0)
    assert not cfsafe.rehearse().timing_warning
