"""Which of the scenario's faults are in force."""

import math

from flight.settings.twin import FAULT_VALUES, Fault
from flight.vectors import Quaternion, Vec3


class Faults:
    def __init__(self, faults: tuple[Fault, ...]) -> None:
        self.pending = list(faults)
        self.active: dict[str, float] = {}  # the value of each kind in force
        self._in_force: list[Fault] = []

    def update(self, now: float, motors_started_at: float | None) -> None:
        self.active, self._in_force = {}, []
        for fault in self.pending:
            if fault.at is not None and motors_started_at is None:
                continue
            age = now if fault.at is None else now - (motors_started_at or 0.0) - fault.at
            if 0.0 <= age < (fault.duration or (0.3 if fault.kind == "link_stall" else math.inf)):
                value = FAULT_VALUES.get(fault.kind, (0.0,))[0] if fault.value is None else fault.value
                self.active[fault.kind] = value * age if fault.kind == "heading_drift" else value
                self._in_force.append(fault)

    def take(self, kind: str) -> float | None:
        """The value of a fault that strikes once."""
        for fault in self._in_force:
            if fault.kind == kind and fault in self.pending:
                self.pending.remove(fault)
        return self.active.pop(kind, None)

    def corrupt(self, position: Vec3, attitude: Quaternion) -> tuple[Vec3, Quaternion]:
        """A pose as the faulty position system reports it."""
        active = self.active
        shift = active.get("position_step", 0.0) + (self.take("position_outlier") or 0.0)
        shift += math.nan if "position_nan" in active else 0.0
        half = math.radians(active.get("heading_error", 0.0) + active.get("heading_drift", 0.0)) / 2
        sin, cos, (x, y, z, w) = math.sin(half), math.cos(half), attitude
        turned = cos * x - sin * y, cos * y + sin * x, cos * z + sin * w, cos * w - sin * z
        return (position[0] + shift, position[1], position[2]), turned
