"""Safe Crazyflie flight. Names load on first use, so that the filter never waits for PyBullet or cflib."""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

# A wheel has `flight`, `firmware_bridge`, `sim` and `configs` inside this folder. A checkout has them beside it.
_FOLDER = Path(__file__).parent
if not (_FOLDER / "flight" / "__init__.py").exists():
    __path__.append(str(_FOLDER.parent))

if TYPE_CHECKING:
    from cfsafe.firmware_bridge.logs import Choice as Choice
    from cfsafe.flight.analysis.replay import replay as replay
    from cfsafe.flight.errors import CfsafeError as CfsafeError
    from cfsafe.flight.errors import InputError as InputError
    from cfsafe.flight.errors import RefusedError as RefusedError
    from cfsafe.flight.guidance.nominals.context import Context as Context
    from cfsafe.flight.records import Setpoint as Setpoint
    from cfsafe.flight.records import Status as Status
    from cfsafe.flight.safety.filter import FilterResult as FilterResult
    from cfsafe.flight.safety.filter import SafetyFilter as SafetyFilter
    from cfsafe.flight.settings.loading import load_scenario as load_scenario
    from cfsafe.flight.shapes import Arena as Arena
    from cfsafe.flight.shapes import Box as Box
    from cfsafe.flight.shapes import Capsule as Capsule
    from cfsafe.flight.shapes import Cylinder as Cylinder
    from cfsafe.flight.shapes import Region as Region
    from cfsafe.flight.shapes import Sphere as Sphere
    from cfsafe.flying import Flight as Flight
    from cfsafe.flying import fly as fly
    from cfsafe.rehearsing import rehearse as rehearse
    from cfsafe.reporting import report as report
    from cfsafe.tuning import tune as tune
    from cfsafe.verification import verify as verify

_HOMES = {
    "Arena": "cfsafe.flight.shapes",
    "Box": "cfsafe.flight.shapes",
    "Capsule": "cfsafe.flight.shapes",
    "CfsafeError": "cfsafe.flight.errors",
    "Choice": "cfsafe.firmware_bridge.logs",
    "Context": "cfsafe.flight.guidance.nominals.context",
    "Cylinder": "cfsafe.flight.shapes",
    "FilterResult": "cfsafe.flight.safety.filter",
    "Flight": "cfsafe.flying",
    "InputError": "cfsafe.flight.errors",
    "RefusedError": "cfsafe.flight.errors",
    "Region": "cfsafe.flight.shapes",
    "SafetyFilter": "cfsafe.flight.safety.filter",
    "Setpoint": "cfsafe.flight.records",
    "Sphere": "cfsafe.flight.shapes",
    "Status": "cfsafe.flight.records",
    "fly": "cfsafe.flying",
    "load_scenario": "cfsafe.flight.settings.loading",
    "rehearse": "cfsafe.rehearsing",
    "replay": "cfsafe.flight.analysis.replay",
    "report": "cfsafe.reporting",
    "tune": "cfsafe.tuning",
    "verify": "cfsafe.verification",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cfsafe' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)
