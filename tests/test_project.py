"""Layout, documentation and packaging."""

import ast
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import get_args

import pytest

from cfsafe.flight.geometry import KINDS
from cfsafe.flight.settings.twin import FaultKind
from tests.settings_reference import settings_tables
from tests.support import ROOT, run_cfsafe

LAYERS = ["flight", "firmware_bridge", "sim", "cfsafe"]
FOLDERS = ["configs", "flight", "firmware_bridge", "sim"]  # that are installed inside cfsafe
# Inside flight/, a place imports only from those after it, and from the plain modules that are not listed.
TICK = ["analysis", "loop", "fleet", "controller", "tick", "components", "modes", "user_code", "planning"]
TICK += ["supervisor", "control", "estimation"]
TICK += ["log", "settings", "geometry", "theory", "tables", "processes"]
PAGES = [*sorted(ROOT.glob("*.md")), ROOT / "logs" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def imported(path):
    """What the file imports. Our own modules are named by their place in the repository, as in `flight.loop`."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            package = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for name in (package + alias.name for alias in node.names):
                assert name.split(".")[0] not in FOLDERS, f"{path}: write cfsafe.{name}"
                place = name.removeprefix("cfsafe.")
                yield place if place.split(".")[0] in FOLDERS else name


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_only_up(layer):
    forbidden = {
        *LAYERS[LAYERS.index(layer) + 1 :],
        *{"flight": ["cflib", "pybullet"], "firmware_bridge": ["pybullet"]}.get(layer, []),
    }
    assert not {name.split(".")[0] for path in (ROOT / layer).rglob("*.py") for name in imported(path)} & forbidden


def test_imports_inside_flight_run_one_way():
    def rank(module):
        return next((i for i, place in enumerate(TICK) if f"{module}.".startswith(f"flight.{place}.")), len(TICK))

    for path in (ROOT / "flight").rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        own = rank(".".join(parts))
        assert own < len(TICK) or len(parts) == 2 or path.name == "__init__.py", path
        assert not [name for name in imported(path) if name.startswith("flight.") and rank(name) < own], path


def test_only_shapes_know_their_kind():
    kinds = "|".join(kind.__name__ for kind in KINDS)
    asking = re.compile(rf"isinstance\([^)]*\b({kinds}|Arena)\b|scenario\.({kinds.lower()})\b")
    paths = [path for layer in LAYERS for path in (ROOT / layer).rglob("*.py") if path.parent.name != "geometry"]
    assert not [path for path in paths if asking.search(path.read_text())]


def test_twin_and_ground_side_know_nothing_of_each_other():
    for path in (ROOT / "sim" / "twin").rglob("*.py"):
        assert not [
            name
            for name in imported(path)
            if re.match(
                r"firmware_bridge(?!\.crtp\.)|flight\.(controller|tick|components|modes|planning|supervisor|control|estimation)",
                name,
            )
        ]
    for path in (ROOT / "firmware_bridge" / "crtp").glob("*.py"):  # which both use
        assert not [name for name in imported(path) if re.match(r"firmware_bridge(?!\.crtp\.)|flight", name)]
    for path in [*(ROOT / "flight").rglob("*.py"), *(ROOT / "firmware_bridge").rglob("*.py")]:
        assert not re.search(r"scenario\.(twin|fault)\b", path.read_text()), path


@pytest.mark.parametrize(
    ("statement", "unwanted"),
    [
        ("import cfsafe.cli.app", "numpy"),
        ("import cfsafe.flight.loop", "sympy"),
        ("from cfsafe import SafetyFilter", "scipy"),
    ],
)
def test_slow_imports_stay_out(statement, unwanted):
    loaded = subprocess.check_output([sys.executable, "-c", f"{statement}; import sys; print(*sys.modules)"], text=True)
    assert unwanted not in loaded.split()


def test_the_settings_page_matches_the_code():
    assert (ROOT / "docs" / "settings.md").read_text().endswith(settings_tables())


def test_every_fault_is_in_the_manual():
    page = (ROOT / "docs" / "failsafes.md").read_text()
    assert not [kind for kind in get_args(FaultKind) if f"`{kind}`" not in page]


def test_the_sample_flight_is_verified_as_safe():
    done = run_cfsafe("verify", ROOT / "logs" / "sample")
    assert done.returncode == 0
    assert done.stdout.startswith("SAFE")


def test_links_lead_to_files_and_headings():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text()) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], page.name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.long
def test_documented_commands_run(page, tmp_path):
    """Blocks marked `sh` or `python` run; `console` ones need hardware, a second terminal or minutes."""
    text, path = page.read_text(), f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", text, re.DOTALL):
        command = ["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(command, cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr


def lowest_versions():
    """Constraints that hold each dependency to the oldest release that pyproject.toml allows."""
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    return "\n".join(re.sub(r">=([\d.]+)[^;]*", r"==\1", line, count=1) for line in dependencies)


@pytest.mark.long
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_installs_and_rehearses_outside_the_checkout(tmp_path, source):
    """The wheel gets the lowest versions allowed, and the checkout those that are tested."""
    requirement = f"cfsafe @ git+file://localhost{ROOT}"  # the pip of Python 3.11 wants a host here
    constraints = ROOT / "constraints.txt"
    if source == "wheel":
        (constraints := tmp_path / "lowest.txt").write_text(lowest_versions())
        subprocess.run([sys.executable, "-m", "build", "--outdir", tmp_path, ROOT], check=True)  # through the sdist
        requirement = next(tmp_path.glob("*.whl"))
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    programs = tmp_path / "env" / "bin"
    subprocess.run([programs / "pip", "install", "-q", "--no-compile", "-c", constraints, requirement], check=True)
    (site,) = (tmp_path / "env").glob("lib/*/site-packages")
    (record,) = site.glob("cfsafe-*.dist-info/RECORD")
    installed = [line.partition(",")[0] for line in record.read_text().splitlines()]
    assert {name.split("/")[0] for name in installed} == {"cfsafe", record.parent.name, ".."}  # the last has bin/
    assert "cfsafe/py.typed" in installed

    for name in ("sim.py", "flight.py"):
        (tmp_path / name).write_text("raise SystemExit('the wrong module')")
    script = [programs / "python", "-c", "import cfsafe; assert cfsafe.rehearse('sphere').outcome.completed"]
    subprocess.run(script, cwd=tmp_path, check=True)
    subprocess.run([programs / "cfsafe", "rehearse", "--help"], check=True)
    subprocess.run([programs / "cfsafe", "rehearse", "--out", "round"], cwd=tmp_path, check=True)
    subprocess.run([programs / "cfsafe", "rehearse", "trajectory", "--out", "flown"], cwd=tmp_path, check=True)

    subprocess.run([programs / "pip", "uninstall", "-qy", "pybullet"], check=True)
    assert subprocess.run([programs / "cfsafe", "verify", "flown"], cwd=tmp_path).returncode == 0
    for command in (["rehearse"], ["twin", "--port=0"], ["tune", "sphere"]):
        done = subprocess.run([programs / "cfsafe", *command], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 2 and done.stderr.count("\n") == 1 and "pip install pybullet" in done.stderr
    shutil.rmtree(tmp_path / "env")
