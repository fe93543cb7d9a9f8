"""Safe Crazyflie flight. Names load on first use, so that the filter never waits for PyBullet or cflib."""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

# A wheel has `flight`, `firmware_bridge`, `sim` and `configs` inside this folder. A checkout has them beside it.
_FOLDER = Path(__file__).parent
if not (_FOLDER / "flight" / "__init__.py").exists():
    __path__.append(str(_FOLDER.parent))

if TYPE_CHECKING:
    from cfsafe.api.flying import Flight as Flight
    from cfsafe.api.flying import fly as fly
    from cfsafe.api.rehearsing import rehearse as rehearse
    from cfsafe.api.reporting import report as report
    from cfsafe.api.tuning import tune as tune
    from cfsafe.api.verification import verify as verify
    from cfsafe.firmware_bridge.importers import Choice as Choice
    from cfsafe.flight.analysis.replay import replay as replay
    from cfsafe.flight.control.filter import FilterResult as FilterResult
    from cfsafe.flight.control.filter import SafetyFilter as SafetyFilter
    from cfsafe.flight.errors import CfsafeError as CfsafeError
    from cfsafe.flight.errors import InputError as InputError
    from cfsafe.flight.errors import RefusedError as RefusedError
    from cfsafe.flight.geometry import Arena as Arena
    from cfsafe.flight.geometry import Box as Box
    from cfsafe.flight.geometry import Capsule as Capsule
    from cfsafe.flight.geometry import Cylinder as Cylinder
    from cfsafe.flight.geometry import Region as Region
    from cfsafe.flight.geometry import Sphere as Sphere
    from cfsafe.flight.records import Setpoint as Setpoint
    from cfsafe.flight.records import Status as Status
    from cfsafe.flight.settings.loading import load_scenario as load_scenario
    from cfsafe.flight.user_code.context import Context as Context

_HOMES = {
    "Arena": "cfsafe.flight.geometry",
    "Box": "cfsafe.flight.geometry",
    "Capsule": "cfsafe.flight.geometry",
    "CfsafeError": "cfsafe.flight.errors",
    "Choice": "cfsafe.firmware_bridge.importers",
    "Context": "cfsafe.flight.user_code.context",
    "Cylinder": "cfsafe.flight.geometry",
    "FilterResult": "cfsafe.flight.control.filter",
    "Flight": "cfsafe.api.flying",
    "InputError": "cfsafe.flight.errors",
    "RefusedError": "cfsafe.flight.errors",
    "Region": "cfsafe.flight.geometry",
    "SafetyFilter": "cfsafe.flight.control.filter",
    "Setpoint": "cfsafe.flight.records",
    "Sphere": "cfsafe.flight.geometry",
    "Status": "cfsafe.flight.records",
    "fly": "cfsafe.api.flying",
    "load_scenario": "cfsafe.flight.settings.loading",
    "rehearse": "cfsafe.api.rehearsing",
    "replay": "cfsafe.flight.analysis.replay",
    "report": "cfsafe.api.reporting",
    "tune": "cfsafe.api.tuning",
    "verify": "cfsafe.api.verification",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cfsafe' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)
