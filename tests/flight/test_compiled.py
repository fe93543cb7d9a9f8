"""What a user sees of the compiler."""

import inspect
import os
import subprocess
import sys

from numba.core.codegen import JITCodeLibrary

from cfsafe.flight.callee_compiler import UnoptimisedLibrary
from cfsafe.flight.compiled import COMPILING


def test_a_first_compile_says_so_once_and_a_later_start_says_nothing(tmp_path):
    program = (
        "from cfsafe.flight.control.hoclf import compiled_hoclf; compiled_hoclf()\n"
        "from cfsafe.flight.geometry.cores import compiled_nearest_core; compiled_nearest_core()"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}

    def printed():
        return subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True).stderr

    assert printed() == COMPILING + "\n"
    assert printed() == ""


def test_numba_still_has_the_private_steps_that_a_callee_skips():
    """If it renamed one, a first compile would take minutes again, or fail."""
    skipped = [name for name, value in vars(UnoptimisedLibrary).items() if inspect.isfunction(value)]
    assert skipped
    assert all(hasattr(JITCodeLibrary, name) for name in skipped)
