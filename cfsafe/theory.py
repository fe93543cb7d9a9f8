"""The paper as a library, for any control-affine system and any relative degree."""

from cfsafe.flight.theory.barriers import Barrier, Hocbf1, Hocbf2, Zeroing
from cfsafe.flight.theory.control import (
    InfeasibleError,
    SafetyCondition,
    Stabilizer,
    is_compatible,
    sontag,
    stabilizable_radius,
)
from cfsafe.flight.theory.lyapunov import Hoclf
from cfsafe.flight.theory.system import LieChain, System

__all__ = [
    "Barrier",
    "Hocbf1",
    "Hocbf2",
    "Hoclf",
    "InfeasibleError",
    "LieChain",
    "SafetyCondition",
    "Stabilizer",
    "System",
    "Zeroing",
    "is_compatible",
    "sontag",
    "stabilizable_radius",
]
