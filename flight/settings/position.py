"""Where position comes from, and what pre-flight demands."""

from typing import Annotated, Literal

from cfsafe.flight.schema import Table, key


class PositionSettings(Table, frozen=True):
    """The position source."""

    source: Annotated[
        Literal["lighthouse", "mocap", "onboard"],
        key("Where position comes from; `onboard` is the drone's own estimate, whatever feeds it"),
    ] = "lighthouse"
    system: Annotated[Literal["optitrack", "vicon", "qualisys", "vrpn"], key("Mocap system")] = "optitrack"
    host: Annotated[str, key("Address of the mocap server")] = "127.0.0.1"
    port: Annotated[int, key("Its command port, if not the system's usual one", ge=1, le=65535)] | None = None
    body: Annotated[str, key("Name of the drone's rigid body")] = "cf"
    up_axis: Annotated[Literal["z", "y"], key("The axis that points up in the mocap stream")] = "z"
    latency: Annotated[float, key("From camera exposure to arrival, for frames that do not say", "s", ge=0, le=0.1)] = (
        0.005
    )
    tracking: Annotated[
        Literal["body", "marker"], key("What mocap sees of the drone: a rigid body, or one loose marker")
    ] = "body"

    def __post_init__(self) -> None:
        if self.follows_marker and self.system != "optitrack":
            raise ValueError(f'`tracking` = "marker" needs OptiTrack: the {self.system} client gives no loose markers')

    @property
    def follows_marker(self) -> bool:
        """Whether the position is that of one loose mocap marker, which has no attitude."""
        return self.source == "mocap" and self.tracking == "marker"


class PreflightSettings(Table, frozen=True):
    """Limits of the pre-flight checklist."""

    min_battery: Annotated[float, key("Lowest battery at rest", "V", ge=3.0, le=4.2)] = 3.7
    allow_no_battery: Annotated[bool, key("Fly a drone that reports no battery, such as a simulated one")] = False
    allow_other_decks: Annotated[bool, key("Fly on Lighthouse with a Flow, Z-ranger or Loco deck fitted")] = False
    allow_newer_firmware: Annotated[bool, key("Fly firmware whose CRTP version is newer than cfsafe knows")] = False
