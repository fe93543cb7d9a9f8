"""How the twin loads its compiler and its physics."""

import subprocess
import sys

from cfsafe.flight.compiled import compiled
from cfsafe.sim.twin.bullet import load_pybullet
from tests.sim.twin.bench import twin_with
from tests.support import ROOT


def python(code):
    return subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)


def test_only_building_a_twin_needs_numba_and_its_absence_is_explained():
    done = python(
        "import sys; sys.modules['numba'] = None\n"
        "import cfsafe.firmware_bridge.connection, cfsafe.flight.loop, cfsafe.sim.twin\n"
        "from cfsafe.cli import main; sys.argv = ['cfsafe', 'twin', '--port=0']; main()"
    )
    assert done.returncode == 2
    assert done.stderr.count("\n") == 1
    assert "pip install numba" in done.stderr


def test_code_is_still_compiled_when_it_cannot_be_cached():
    assert compiled(eval("lambda x: 2 * x"))(21) == 42  # it has no file to be cached beside


def test_pybullets_default_client_is_left_to_the_user():
    with twin_with():
        assert not load_pybullet().isConnected(0)
