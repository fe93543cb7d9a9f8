"""Replaces itself by the checkout's `cfsafe` package. An editable install puts scripts/editable on the path.

With the checkout itself on the path, `flight`, `sim` and `tests` would be importable under those names. With an import
hook, a clone named `cfsafe` would hide the package from any script that lies beside that clone.
"""

import importlib.machinery
import importlib.util
import sys
from pathlib import Path

_checkout = Path(__file__).resolve().parents[3]
_spec = importlib.machinery.PathFinder.find_spec(__name__, [str(_checkout)])
sys.modules[__name__] = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(sys.modules[__name__])
