"""Which of the scenario's faults are in force."""

import math

from cfsafe.flight.settings.twin import FAULT_VALUES, Fault

NO_AXIS = -1

_DEFAULT_STALL = 0.3  # s


class Faults:
    """The schedule of faults. The parts that they strike look them up in `active`."""

    def __init__(self, faults: tuple[Fault, ...]) -> None:
        self.pending = list(faults)  # all but those that strike once, and have
        self.active: dict[str, float] = {}  # the value of each kind in force
        self._in_force: list[Fault] = []

    def update(self, now: float, motors_started_at: float | None) -> None:
        """Work out what is in force now. A fault's `at` counts from the motors' start; without one, from power-on."""
        self.active = {}
        self._in_force = []
        for fault in self.pending:
            if fault.at is None:
                age = now
            elif motors_started_at is not None:
                age = now - motors_started_at - fault.at
            else:
                continue
            if 0.0 <= age < _duration(fault):
                value = _value(fault)
                self.active[fault.kind] = value * age if fault.kind == "heading_drift" else value
                self._in_force.append(fault)

    def take(self, kind: str) -> float | None:
        """The value of a fault that strikes once, which is then over. None if it is not in force."""
        for fault in self._in_force:
            if fault.kind == kind and fault in self.pending:
                self.pending.remove(fault)
        return self.active.pop(kind, None)

    @property
    def hidden_stations(self) -> set[float]:
        """The Lighthouse stations that are hidden, numbered from 1."""
        return {_value(fault) for fault in self._in_force if fault.kind == "station_lost"}

    @property
    def stuck_axis(self) -> int:
        """The index of the axis on which the position repeats, or NO_AXIS."""
        return int(self.active["position_stuck"]) - 1 if "position_stuck" in self.active else NO_AXIS

    @property
    def heading_error(self) -> float:
        """The turn in radians, about the body's z axis, of what the position system takes for the drone."""
        return math.radians(self.active.get("heading_error", 0.0) + self.active.get("heading_drift", 0.0))


def _value(fault: Fault) -> float:
    """The size that is given, or else the default of its kind; 0 for a kind that has no size."""
    if fault.value is not None:
        return fault.value
    return FAULT_VALUES[fault.kind][0] if fault.kind in FAULT_VALUES else 0.0


def _duration(fault: Fault) -> float:
    if fault.duration:
        return fault.duration
    return _DEFAULT_STALL if fault.kind == "link_stall" else math.inf
