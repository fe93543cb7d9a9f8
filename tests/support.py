"""Helpers that tests of several packages share."""

import contextlib
import json
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
CAMPAIGN = pytest.mark.long, pytest.mark.campaign
CFSAFE = [sys.executable, "-m", "cfsafe"]


def run_cfsafe(*arguments, cwd=None, timeout=240, **options):
    """Run the command as a user does. No input may ever produce a traceback."""
    command = [*CFSAFE, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=timeout, **options)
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
    from flight.settings.loading import load_scenario
    from sim.rehearsal import rehearse

    ticks = Ticks()
    return rehearse(load_scenario(scenario, overrides), seed, recorder=ticks, **options), ticks


def fault(kind, **keys):
    return "fault=[{" + ", ".join([f'kind="{kind}"', *(f"{key}={value}" for key, value in keys.items())]) + "}]"


def sets(overrides):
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
            try:
                process.wait(10)
            finally:
                process.kill()


@contextlib.contextmanager
def running_twin(*arguments):
    """`cfsafe twin` on a free port; gives its addresses."""
    with started("twin", "--port", 0, "--json", *arguments) as process:
        yield json.loads(process.stdout.readline())
