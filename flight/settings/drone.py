"""One of several drones."""

import re
from typing import Annotated

from cfsafe.flight.schema import Table, key
from cfsafe.flight.settings.nominal import NominalSettings
from cfsafe.flight.settings.twin import TwinSettings
from cfsafe.flight.settings.vehicle import Vehicle
from cfsafe.flight.vectors import Vec3

MAX_DRONES = 10


class DroneSettings(Table, frozen=True):
    """A `[[drone]]` table. What it leaves out comes from the scenario's other tables."""

    name: Annotated[str, key("Up to 32 letters, digits, `_` and `-`; it also names the drone's files")]
    start: Annotated[Vec3, key("Where it stands", "m")] | None = None
    waypoints: Annotated[tuple[Vec3, ...], key("Flown in order", "m", min_length=1, max_length=1000)] | None = None
    uri: Annotated[str, key("Its address, for `check`, `fly` and `guard`")] = ""
    body: Annotated[str, key("Its rigid body in mocap; its name if left out")] = ""
    vehicle: Annotated[Vehicle, key("Its vehicle: a name, a path or a table")] | None = None
    nominal: Annotated[NominalSettings, key("The keys in which it differs from `[nominal]`")] | None = None
    twin: Annotated[TwinSettings, key("The keys in which it differs from `[twin]`, but for the room's")] | None = None

    def __post_init__(self) -> None:
        if not re.fullmatch(r"\w[\w-]{0,31}", self.name):
            raise ValueError(
                f"`name` must be 1 to 32 letters, digits, _ and -, as it names files; got {self.name!r:.50}"
            )
