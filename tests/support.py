"""Helpers that tests of several packages share."""

import contextlib
import io
import json
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest

from cfsafe.cli import main

ROOT = Path(__file__).resolve().parents[1]
CAMPAIGN = pytest.mark.long, pytest.mark.campaign
# A ResourceWarning comes whenever the garbage collector runs, so it may be about any earlier test.
STRICT_WARNINGS = "error", "ignore::ResourceWarning"
LOCKSTEP = pytest.mark.usefixtures("lockstep")
BROWSER_PATIENCE = 600_000  # ms; it only ends the wait for something that a page will never show
CFSAFE = [sys.executable, "-m", "cfsafe"]


def run_cfsafe(*arguments, cwd=".", typed=""):
    """Runs the command in this process, with `typed` as its standard input. Returns what `subprocess.run` would."""
    command = ["cfsafe", *map(str, arguments)]
    with (
        contextlib.chdir(cwd),
        mock.patch.multiple(sys, argv=command, stdin=io.StringIO(typed)),
        contextlib.redirect_stdout(io.StringIO()) as stdout,
        contextlib.redirect_stderr(io.StringIO()) as stderr,
        pytest.raises(SystemExit) as ending,
    ):
        main()
    assert "Traceback" not in stderr.getvalue(), stderr.getvalue()
    return subprocess.CompletedProcess(command, ending.value.code, stdout.getvalue(), stderr.getvalue())


def run_cfsafe_process(*arguments, **options):
    """Runs the command in a process of its own, for a test of its start, its environment or the streams it shares."""
    command = [*CFSAFE, *map(str, arguments)]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done


class Ticks(list):
    """A Recorder that keeps the flight in memory."""

    failure = ""
    record = list.append

    @property
    def phases(self):
        return {tick.decision.phase for tick in self}

    @property
    def events(self):
        return [event.name for tick in self for event in tick.decision.events]


def fly(*overrides, scenario="sphere", seed=0, **options):
    """Rehearse in this process; return the rehearsal and its ticks."""
    from cfsafe.flight.settings.loading import load_scenario
    from cfsafe.sim.rehearsal import rehearse

    ticks = Ticks()
    return rehearse(load_scenario(scenario, overrides), seed, recorder=ticks, **options), ticks


def save_scenario(name, overrides, target):
    """Writes the scenario out with these changes, and its vehicle beside it, as `tune` does."""
    from cfsafe.flight.settings.saving import WrittenScenario

    scenario, vehicle = WrittenScenario(name, overrides).texts("vehicle.toml")
    target.write_text(scenario, "utf-8")
    target.with_name("vehicle.toml").write_text(vehicle, "utf-8")


def fault(kind, **keys):
    """The override that injects one fault."""
    return "fault=[{" + ", ".join([f'kind="{kind}"', *(f"{key}={value}" for key, value in keys.items())]) + "}]"


def sets(overrides):
    """The overrides as `--set` arguments."""
    return [part for override in overrides for part in ("--set", override)]


@contextlib.contextmanager
def started(*arguments, program=CFSAFE, **options):
    """A command in the background, which is ended on the way out."""
    options = {"stdout": subprocess.PIPE, "stdin": subprocess.DEVNULL} | options
    with subprocess.Popen([*program, *map(str, arguments)], text=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            process.wait()


@contextlib.contextmanager
def running_twin(*arguments):
    """`cfsafe twin` on a free port; gives its addresses."""
    with started("twin", "--port", 0, "--json", *arguments) as process:
        yield json.loads(process.stdout.readline())
