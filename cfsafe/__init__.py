"""Safe Crazyflie flight. Names load on first use, so that the filter never waits for PyBullet or cflib."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from flight.errors import CfsafeError, InputError, RefusedError
    from flight.records import Status
    from flight.safety.filter import FilterResult, SafetyFilter
    from flight.scene import Arena, Cylinder, Sphere
    from flight.settings.loading import load_scenario

_HOMES = {
    "Arena": "flight.scene",
    "CfsafeError": "flight.errors",
    "Cylinder": "flight.scene",
    "FilterResult": "flight.safety.filter",
    "InputError": "flight.errors",
    "RefusedError": "flight.errors",
    "SafetyFilter": "flight.safety.filter",
    "Sphere": "flight.scene",
    "Status": "flight.records",
    "load_scenario": "flight.settings.loading",
}
__all__ = [
    "Arena",
    "CfsafeError",
    "Cylinder",
    "FilterResult",
    "InputError",
    "RefusedError",
    "SafetyFilter",
    "Sphere",
    "Status",
    "load_scenario",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cfsafe' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)
