"""Safe Crazyflie flight. Names load on first use, so that the filter never waits for PyBullet or cflib."""

import importlib
from typing import TYPE_CHECKING, Any

from cfsafe import shadows

if TYPE_CHECKING:
    from cfsafe.flying import Flight as Flight
    from cfsafe.flying import fly as fly
    from cfsafe.rehearsing import rehearse as rehearse
    from cfsafe.reporting import report as report
    from cfsafe.tuning import tune as tune
    from cfsafe.verification import verify as verify
    from firmware_bridge.logs import Choice as Choice
    from flight.analysis.replay import replay as replay
    from flight.errors import CfsafeError as CfsafeError
    from flight.errors import InputError as InputError
    from flight.errors import RefusedError as RefusedError
    from flight.guidance.nominals.context import Context as Context
    from flight.records import Setpoint as Setpoint
    from flight.records import Status as Status
    from flight.safety.filter import FilterResult as FilterResult
    from flight.safety.filter import SafetyFilter as SafetyFilter
    from flight.settings.loading import load_scenario as load_scenario
    from flight.shapes import Arena as Arena
    from flight.shapes import Box as Box
    from flight.shapes import Capsule as Capsule
    from flight.shapes import Cylinder as Cylinder
    from flight.shapes import Region as Region
    from flight.shapes import Sphere as Sphere

_HOMES = {
    "Arena": "flight.shapes",
    "Box": "flight.shapes",
    "Capsule": "flight.shapes",
    "CfsafeError": "flight.errors",
    "Choice": "firmware_bridge.logs",
    "Context": "flight.guidance.nominals.context",
    "Cylinder": "flight.shapes",
    "FilterResult": "flight.safety.filter",
    "Flight": "cfsafe.flying",
    "InputError": "flight.errors",
    "RefusedError": "flight.errors",
    "Region": "flight.shapes",
    "SafetyFilter": "flight.safety.filter",
    "Setpoint": "flight.records",
    "Sphere": "flight.shapes",
    "Status": "flight.records",
    "fly": "cfsafe.flying",
    "load_scenario": "flight.settings.loading",
    "rehearse": "cfsafe.rehearsing",
    "replay": "flight.analysis.replay",
    "report": "cfsafe.reporting",
    "tune": "cfsafe.tuning",
    "verify": "cfsafe.verification",
}
# The last of our packages that these need. The other names that live here need them all.
_LAST_NEEDED = {"verify": "firmware_bridge", "report": "firmware_bridge"}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cfsafe' has no attribute {name!r}")
    shadows.require_ours(_LAST_NEEDED.get(name) or _HOMES[name].split(".")[0])
    try:
        return getattr(importlib.import_module(_HOMES[name]), name)
    except Exception as error:
        if hidden := shadows.hidden_libraries():
            error.add_note(hidden)
        raise
