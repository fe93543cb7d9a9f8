"""Which of the scenario's faults are in force."""

import math
from collections.abc import Sequence

from cfsafe.flight.settings.twin import FAULT_VALUES, Fault
from cfsafe.flight.vectors import Vec3


def _value(fault: Fault) -> float:
    return FAULT_VALUES.get(fault.kind, (0.0,))[0] if fault.value is None else fault.value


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
                value = _value(fault)
                self.active[fault.kind] = value * age if fault.kind == "heading_drift" else value
                self._in_force.append(fault)

    @property
    def hidden_stations(self) -> set[float]:
        """Numbered from 1."""
        return {_value(fault) for fault in self._in_force if fault.kind == "station_lost"}

    def take(self, kind: str) -> float | None:
        """The value of a fault that strikes once."""
        for fault in self._in_force:
            if fault.kind == kind and fault in self.pending:
                self.pending.remove(fault)
        return self.active.pop(kind, None)

    def with_stuck_axis(self, position: Vec3, before: Sequence[float]) -> Vec3:
        """The position, but with the earlier value on the axis that `position_stuck` names."""
        stuck = int(self.active["position_stuck"]) - 1
        x, y, z = (before[axis] if axis == stuck else position[axis] for axis in range(3))
        return x, y, z

    @property
    def heading_error(self) -> float:
        """The turn in radians, about the body's z axis, of what the position system takes for the drone."""
        return math.radians(self.active.get("heading_error", 0.0) + self.active.get("heading_drift", 0.0))
