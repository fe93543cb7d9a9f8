"""Where position comes from, and what pre-flight demands."""

from typing import Annotated, Literal

from flight.schema import Table, key


class PositionSettings(Table, frozen=True):
    """The position source."""

    source: Annotated[Literal["lighthouse", "mocap"], key("Where position comes from")] = "lighthouse"
    system: Annotated[Literal["optitrack", "vicon", "qualisys", "vrpn"], key("Mocap system")] = "optitrack"
    host: Annotated[str, key("Address of the mocap server")] = "127.0.0.1"
    port: Annotated[int, key("Its command port, if not the system's usual one", ge=1, le=65535)] | None = None
    body: Annotated[str, key("Name of the drone's rigid body")] = "cf"
    up_axis: Annotated[Literal["z", "y"], key("The axis that points up in the mocap stream")] = "z"
    latency: Annotated[float, key("From camera exposure to arrival of a frame", "s", ge=0, le=0.1)] = 0.005


class PreflightSettings(Table, frozen=True):
    """Limits of the pre-flight checklist."""

    min_battery: Annotated[float, key("Lowest battery at rest", "V", ge=3.0, le=4.2)] = 3.7
