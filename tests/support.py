"""Helpers that tests of several packages share."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CFSAFE = [sys.executable, "-m", "cfsafe"]


def run_cfsafe(*arguments, cwd=None, timeout=240, **options):
    """Run the command as a user does. No input may ever produce a traceback."""
    command = [*CFSAFE, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=timeout, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done
