"""Finds what hides our packages or libraries: a `sim.py` beside a user's script, or ROS's PYTHONPATH."""

import importlib.util
import os
from pathlib import Path

_PACKAGES = ("flight", "firmware_bridge", "sim")  # each imports those before it
_OURS = Path(__file__).resolve().parents[1]


def require_ours(package: str) -> None:
    """Raise ImportError, naming the file, if this package or one that it imports is hidden."""
    for name in _PACKAGES[: _PACKAGES.index(package) + 1] if package in _PACKAGES else _PACKAGES:
        spec = importlib.util.find_spec(name)
        if spec is not None and spec.origin and Path(spec.origin).resolve().parent != _OURS / name:
            place = Path(spec.origin).parent if spec.submodule_search_locations else spec.origin
            raise ImportError(f"{place} hides cfsafe's own package `{name}`. Rename it, for example to my_{name}.")


def hidden_libraries() -> str:
    """Names those that PYTHONPATH puts before the ones that were installed with us, and says what to do."""
    import pkgutil
    import sysconfig

    home = Path(sysconfig.get_path("platlib")).resolve()
    installed = {module.name for module in pkgutil.iter_modules([str(home)])} - {"cfsafe", *_PACKAGES}
    for entry in filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep)):
        names = sorted(installed & {module.name for module in pkgutil.iter_modules([entry])})
        if names and Path(entry).resolve() != home:
            found = f"PYTHONPATH has {entry}, whose {', '.join(names[:8])} may hide the version that cfsafe needs."
            return f"{found} Sourcing ROS sets that variable; run cfsafe without it, as in: env -u PYTHONPATH cfsafe"
    return ""
