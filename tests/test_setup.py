"""Finding a Python, and living beside a user's modules."""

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


def test_a_script_rehearses_beside_the_users_own_sim_and_flight(tmp_path):
    for name in ("sim.py", "flight.py", "firmware_bridge/__init__.py", "configs/__init__.py"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("raise SystemExit('it ran')")
    (tmp_path / "cfsafe").mkdir()  # the clone, which Python could take for a namespace package
    (tmp_path / "mine.py").write_text("import cfsafe\nprint(cfsafe.rehearse('sphere').outcome.end_reason)")
    done = subprocess.run([sys.executable, "mine.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "completed\n", done.stderr


def test_the_editable_install_adds_no_name_but_cfsafe(tmp_path):
    names = ["cfsafe", "configs", "firmware_bridge", "flight", "sim", "tests"]
    code = f"from importlib.util import find_spec; print(*filter(find_spec, {names}))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True) == "cfsafe\n"
