"""What to fly, and how the filter, the loop and the failsafes behave."""

from typing import Annotated, Literal

from msgspec.structs import force_setattr

from cfsafe.flight.schema import Table, key
from cfsafe.flight.vectors import Vec3, add

HOVER_HEIGHT = 0.4  # m
_BARE_BUFFER = 0.03  # m, of a filter alone, whose user answers for the state that it is given
_MOCAP_BUFFER = 0.04  # m, on a rigid body
_ONBOARD_BUFFER = 0.08  # m; an onboard estimate errs by centimetres, and so does its tilt

BarrierName = Literal["hocbf1", "hocbf2", "zeroing"]
Pair = tuple[float, float]


class MissionSettings(Table, frozen=True):
    """The drone takes off from `start`, flies the waypoints and lands."""

    start: Annotated[Vec3, key("Where the drone stands", "m")]
    waypoints: Annotated[
        tuple[Vec3, ...],
        key("Flown in order. Left out, it only hovers 0.4 m above the start", "m", min_length=1, max_length=1000),
    ] = ()
    speed: Annotated[float, key("Speed limit", "m/s", ge=0.1, le=3)] = 1.0
    landing_speed: Annotated[float, key("Speed at touch-down", "m/s", ge=0.1, le=0.8)] = 0.3
    heading_deg: (
        Annotated[
            float | tuple[float, ...] | Literal["path"],
            key('Of the nose, anticlockwise from +x: one, one for each waypoint, or `"path"` to face the way', "°"),
        ]
        | None
    ) = None

    def __post_init__(self) -> None:
        if not self.waypoints:
            force_setattr(self, "waypoints", (add(self.start, (0.0, 0.0, HOVER_HEIGHT)),))


class FilterSettings(Table, frozen=True):
    """The safety filter."""

    barrier: Annotated[BarrierName, key("Kind of barrier")] = "hocbf2"
    buffer: Annotated[float, key("Kept so that error never reaches h = 0", "m", ge=0, le=1)] = _BARE_BUFFER
    gamma: Annotated[Pair, key("`zeroing` and recovery: slopes of γ₁, γ₂", "1/s")] = (4.0, 4.0)
    eta: Annotated[Pair, key("`hocbf1`: slopes of η₁, η₂, with h in metres")] = (60.0, 10.0)
    theta: Annotated[Pair, key("`hocbf2`: θ₁, θ₂", "1/s², 1/s")] = (16.0, -8.0)
    max_tilt_deg: Annotated[float, key("Tilt limit", "°", ge=5, le=45)] = 25.0
    braking: Annotated[
        float,
        key("Share of the available deceleration that the braking row counts on; 0 drops it", ge=0, le=1),
    ] = 0.45
    model_lag: Annotated[bool, key("Allow for lag; off, with `braking` 0, gives the textbook row")] = True
    enabled: Annotated[bool, key("Off drops every barrier row; `fly` refuses that")] = True


def default_buffer(source: object, tracking: object) -> float:
    """The buffer in metres for a scenario that states none. It follows the position source."""
    return _MOCAP_BUFFER if source == "mocap" and tracking != "marker" else _ONBOARD_BUFFER


def covered_error(source: str) -> float:
    """The metres of a default buffer that are meant for the estimate's usual error. Beyond them the buffer grows."""
    return 0.02 if source == "mocap" else 0.05


class LoopSettings(Table, frozen=True):
    """The control loop."""

    rate: Annotated[float, key("Ticks per second", "Hz", ge=50, le=200)] = 100.0


class FailsafeSettings(Table, frozen=True):
    """When a flight is cut short."""

    position_timeout: Annotated[float, key("Age at which position counts as lost", "s", ge=0.05, le=0.5)] = 0.3
    link_timeout: Annotated[float, key("Silence after which the link counts as lost", "s", ge=0.5, le=3)] = 2.0
    min_battery: Annotated[float, key("Lands after a second below this, under load", "V", ge=2.8, le=4)] = 3.2
    stall_time: Annotated[float, key("Lands after this long without progress", "s", ge=1, le=120)] = 5.0
    body_timeout: Annotated[
        float, key("Lands once a body that a sphere follows is hidden this long", "s", ge=0.1, le=3)
    ] = 1.0
    land_together: Annotated[bool, key("With several drones, all land when one must")] = True
