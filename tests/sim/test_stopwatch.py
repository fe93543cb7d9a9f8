"""On a processor clock that the test drives, so nothing here depends on the machine's speed."""

import json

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
    spent = [0.0, 0]
    monkeypatch.setattr(stopwatch, "thread_time", lambda: spent[0])

    def slow_down(owner, name, seconds):
        def slowed(*arguments, method=getattr(owner, name)):  # noqa: B008
            spent[1] += 1
            spent[0] += seconds * (spent[1] % 100 == 0)
            return method(*arguments)

        monkeypatch.setattr(owner, name, slowed)

    return slow_down


def test_a_rehearsal_warns_of_ticks_that_would_have_been_late(slow, tmp_path, capsys):
    slow(Controller, "step", 0.012)
    with pytest.raises(typer.Exit) as done:
        command(out=tmp_path, as_json=True)
    (warning,) = json.loads(capsys.readouterr().out)["warnings"]
    assert done.value.exit_code == 0 and "would have been late: they took up to 12.0 ms" in warning
    assert not cfsafe.rehearse(overrides={"loop.rate": 50}).timing_warning


def test_the_twins_own_time_does_not_count(slow):
    slow(SimWorld, "advance", 1.0)
    assert not cfsafe.rehearse().timing_warning
