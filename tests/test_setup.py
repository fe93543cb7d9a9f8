"""Finding a Python, living beside a user's modules, and repeating wall-clock tests."""

import os
import shutil
import subprocess
import sys
from importlib.metadata import version

import pytest

from tests.support import ROOT, run_cfsafe


def find_python(tmp_path, pythons, *arguments):
    """Run the script on a PATH whose only Pythons are stand-ins of these versions."""
    for tool in ("awk", "grep", "cut", "head", "ls"):
        (tmp_path / tool).symlink_to(shutil.which(tool))
    for name, number in pythons.items():
        (tmp_path / name).write_text(f"#!/bin/sh\necho {number}\n")
        (tmp_path / name).chmod(0o755)
    command, place = ["/bin/sh", ROOT / "scripts" / "find-python", *arguments], str(tmp_path)
    return subprocess.run(command, env={"PATH": place, "HOME": place}, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("pythons", "given", "chosen", "told"),
    [
        ({"python3": 312, "python3.13": 313}, "", "python3", ""),
        ({"python3": 314, "python3.12": 312}, "", "python3.12", ""),
        ({"python3": 310, "python3.11": 311}, "", "python3.11", ""),
        ({"python3": 314}, "", "python3", "compiled"),
        ({"python3": 310}, "", "", "needs Python 3.11"),
        ({"python3": 311, "python3.10": 310}, "python3.10", "", "needs Python 3.11"),
    ],
)
def test_a_usable_python_is_chosen_or_named(tmp_path, pythons, given, chosen, told):
    done = find_python(tmp_path, pythons, given)
    assert (done.stdout.strip(), done.returncode) == (chosen, 0 if chosen else 1)
    assert told in done.stderr and bool(told) == bool(done.stderr)


def test_version():
    assert run_cfsafe("--version").stdout == f"cfsafe {version('cfsafe')}\n"


@pytest.mark.parametrize("name", ["sim.py", "flight.py", "firmware_bridge/__init__.py"])
def test_a_file_that_hides_a_package_is_named_and_never_run(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("raise SystemExit('it ran')")
    (tmp_path / "mine.py").write_text("import cfsafe\ncfsafe.rehearse")
    done = subprocess.run([sys.executable, "mine.py"], cwd=tmp_path, capture_output=True, text=True)
    assert f"{tmp_path / name.split('/')[0]} hides" in done.stderr
    assert run_cfsafe("init", "lab", cwd=tmp_path).returncode == 0


def test_the_filter_does_not_mind_a_users_sim(tmp_path):
    (tmp_path / "sim.py").write_text("from cfsafe import SafetyFilter")
    assert subprocess.run([sys.executable, "sim.py"], cwd=tmp_path).returncode == 0


FAILS_ONCE = """
import pathlib, signal, time, pytest

@pytest.mark.realtime
def test_it(request):
    first = not pathlib.Path("ran").exists()
    pathlib.Path("ran").touch()
    if first and {freezes}:
        request.node.freeze_watcher.send_signal(signal.SIGSTOP)
        time.sleep(1.2)
        request.node.freeze_watcher.send_signal(signal.SIGCONT)
    time.sleep(0.3)  # stolen time is a rate, so some time must pass
    assert not first
"""


@pytest.mark.parametrize(
    ("freezes", "stolen", "outcome"),
    [(False, 0.01, b"1 failed in"), (True, 0, b"1 passed, 1 rerun"), (False, 0.5, b"1 passed, 1 rerun")],
)
@pytest.mark.long
def test_a_failed_wall_clock_test_is_repeated_only_after_a_freeze(tmp_path, freezes, stolen, outcome):
    (tmp_path / "test_it.py").write_text(FAILS_ONCE.format(freezes=freezes))
    # No real freeze may count beside ours.
    (tmp_path / "conftest.py").write_text(
        "import time, tests.freezes\n"
        f"tests.freezes.stolen_time = lambda: {stolen} * time.monotonic()\n"
        + ("" if freezes else "tests.freezes.FREEZE = 60")
    )
    command = [sys.executable, "-m", "pytest", "-q", "-p", "tests.freezes", "-W", "ignore"]
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(ROOT)}, capture_output=True)
    assert outcome in done.stdout
