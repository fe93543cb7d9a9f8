"""Finds a user's file that hides one of our packages, as a `sim.py` beside their script does."""

import importlib.util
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
