"""A whole scenario, with its vehicle resolved."""

from collections.abc import Mapping
from typing import Annotated

from msgspec.structs import replace

from cfsafe.flight.errors import InputError
from cfsafe.flight.geometry import (
    KINDS,
    MAX_OBSTACLES,
    MAX_REGIONS,
    Arena,
    Box,
    Capsule,
    Cylinder,
    Obstacle,
    Region,
    Separation,
    Shape,
    Sphere,
)
from cfsafe.flight.schema import FORMAT_VERSION, Table, key
from cfsafe.flight.settings.control import (
    HOVER_HEIGHT,
    FailsafeSettings,
    FilterSettings,
    LoopSettings,
    MissionSettings,
)
from cfsafe.flight.settings.drone import MAX_DRONES, DroneSettings
from cfsafe.flight.settings.guard import GuardSettings
from cfsafe.flight.settings.log import LogSettings
from cfsafe.flight.settings.nominal import NominalSettings
from cfsafe.flight.settings.position import PositionSettings, PreflightSettings
from cfsafe.flight.settings.twin import ROOM_KEYS, Fault, TwinSettings
from cfsafe.flight.settings.vehicle import Vehicle
from cfsafe.flight.settings.verification import VerifySettings
from cfsafe.flight.vectors import Vec3, add


class Scenario(Table, frozen=True):
    """All the settings of a flight: the drones, the room, the mission, the filter, and the twin's truth."""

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
    log: LogSettings = LogSettings()
    box: Annotated[tuple[Box, ...], key("Boxes", max_length=MAX_OBSTACLES)] = ()
    capsule: Annotated[tuple[Capsule, ...], key("Bars with round ends", max_length=MAX_OBSTACLES)] = ()
    region: Annotated[tuple[Region, ...], key("Formulas", max_length=MAX_REGIONS)] = ()
    guard: GuardSettings = GuardSettings()
    drone: Annotated[tuple[DroneSettings, ...], key("Several drones", max_length=MAX_DRONES)] = ()
    separation: Separation = Separation()

    def __post_init__(self) -> None:
        names = [drone.name for drone in self.drone]
        for index, fault in enumerate(self.fault):
            if fault.drone and fault.drone not in names:
                known = f"choose from {', '.join(names)}" if names else "the scenario has no [[drone]] tables"
                raise ValueError(f"fault[{index}].drone: there is no `{fault.drone}`; {known}")

    def by_drone(self) -> dict[str, "Scenario"]:
        """Each drone's own scenario, which has no `[[drone]]`, by its name. A lone drone's name is empty."""
        return {drone.name: self._of_drone(drone) for drone in self.drone} or {"": self}

    def require_one_drone(self, what: str) -> None:
        """Raises InputError if there are several drones. `what` names the command or the class that takes one."""
        if self.drone:
            raise InputError(f"{what} takes one drone, and this scenario has [[drone]] tables")

    @property
    def obstacles(self) -> tuple[Obstacle, ...]:
        return tuple(shape for kind in KINDS for shape in getattr(self, kind.kind))

    @property
    def drone_radius(self) -> float:
        """Metres to the propellers' tips of its largest drone. A margin that a file leaves out is this."""
        vehicles = [drone.vehicle or self.vehicle for drone in self.drone] or [self.vehicle]
        return max(vehicle.radius for vehicle in vehicles)

    @property
    def followed_bodies(self) -> dict[str, Obstacle]:
        """The obstacles that follow a mocap body, by the body's name."""
        return {shape.body: shape for shape in self.obstacles if shape.body}

    @property
    def detours(self) -> bool:
        """Whether guidance steers round obstacles, or leaves that to the filter."""
        return self.filter.enabled if self.nominal.detour is None else self.nominal.detour

    def without_truth(self) -> "Scenario":
        """The scenario as a controller may know it: without the twin, its faults, or how it moves a followed body."""
        shapes = {kind.kind: tuple(shape.without_truth() for shape in getattr(self, kind.kind)) for kind in KINDS}
        drones = tuple(replace(drone, twin=None) for drone in self.drone)
        return replace(self, twin=TwinSettings(), fault=(), drone=drones, **shapes)

    def named_barriers(self) -> dict[str, Shape]:
        """All that verification judges, by the names that messages and reports use."""
        named = {f"{kind.kind}[{i}]": shape for kind in KINDS for i, shape in enumerate(getattr(self, kind.kind))}
        return named | {"arena": self.arena}

    def barriers_as_seen(self, positions: Mapping[str, Vec3]) -> dict[str, Shape]:
        """The barriers as the loop knows them. One that follows a body is at its position, or left out without one."""
        seen = {name: barrier.as_seen(positions) for name, barrier in self.named_barriers().items()}
        return {name: barrier for name, barrier in seen.items() if barrier is not None}

    def clearances_at(self, point: Vec3) -> dict[str, float]:
        """Metres from a point to each barrier whose place is known beforehand, at the start of the flight."""
        return {name: barrier.clearance_at(0.0, point) for name, barrier in self.barriers_as_seen({}).items()}

    def _of_drone(self, drone: DroneSettings) -> "Scenario":
        """The scenario of one drone: its own table over the shared ones."""
        shared = self.mission
        # A mission that only hovers above its start lets each drone hover above its own.
        only_hovers = shared.waypoints == (add(shared.start, (0.0, 0.0, HOVER_HEIGHT)),)
        mission = MissionSettings(
            start=drone.start or shared.start,
            waypoints=drone.waypoints or (() if only_hovers else shared.waypoints),
            speed=shared.speed,
            landing_speed=shared.landing_speed,
            heading_deg=shared.heading_deg,
        )
        room = {name: getattr(self.twin, name) for name in ROOM_KEYS}
        return replace(
            self,
            drone=(),
            mission=mission,
            vehicle=drone.vehicle or self.vehicle,
            nominal=drone.nominal or self.nominal,
            position=replace(self.position, body=drone.body or drone.name),
            twin=replace(drone.twin or self.twin, **room),
            fault=tuple(replace(fault, drone="") for fault in self.fault if fault.drone in ("", drone.name)),
        )
