"""A whole scenario, with its vehicle resolved."""

from typing import Annotated

import numpy as np

from flight.scene import MAX_OBSTACLES, Arena, Cylinder, Obstacle, Sphere
from flight.settings.control import (
    FailsafeSettings,
    FilterSettings,
    LoopSettings,
    MissionSettings,
    NominalSettings,
)
from flight.settings.position import PositionSettings, PreflightSettings
from flight.settings.schema import FORMAT_VERSION, Table, key
from flight.settings.twin import Fault, TwinSettings
from flight.settings.vehicle import Vehicle
from flight.settings.verification import VerifySettings
from flight.vectors import Vec3


class Scenario(Table, frozen=True):
    """Everything that a flight is told."""

    vehicle: Vehicle
    mission: MissionSettings
    arena: Arena
    sphere: Annotated[tuple[Sphere, ...], key("Spheres", max_length=MAX_OBSTACLES)] = ()
    cylinder: Annotated[tuple[Cylinder, ...], key("Vertical cylinders", max_length=MAX_OBSTACLES)] = ()
    nominal: NominalSettings = NominalSettings()
    filter: FilterSettings = FilterSettings()
    loop: LoopSettings = LoopSettings()
    failsafe: FailsafeSettings = FailsafeSettings()
    position: PositionSettings = PositionSettings()
    preflight: PreflightSettings = PreflightSettings()
    verify: VerifySettings = VerifySettings()
    twin: TwinSettings = TwinSettings()
    fault: tuple[Fault, ...] = ()
    version: Annotated[int, key("Format of this file")] = FORMAT_VERSION

    @property
    def obstacles(self) -> tuple[Sphere | Cylinder, ...]:
        return (*self.sphere, *self.cylinder)

    def named_barriers(self) -> dict[str, Obstacle]:
        """All that verification judges, by the names that messages and reports use."""
        return {
            **{f"sphere[{i}]": sphere for i, sphere in enumerate(self.sphere)},
            **{f"cylinder[{i}]": cylinder for i, cylinder in enumerate(self.cylinder)},
            "arena": self.arena,
        }

    def clearances_at(self, point: Vec3) -> dict[str, float]:
        """Metres from a point to each named barrier, at the start of the flight."""
        t, points = np.zeros(1), np.array([point])
        return {name: float(barrier.clearance(t, points)[0]) for name, barrier in self.named_barriers().items()}
