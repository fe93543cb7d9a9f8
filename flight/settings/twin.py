"""The truth in the twin, and the faults injected into it. The controller reads neither."""

from typing import Annotated, Literal, NamedTuple

from cfsafe.flight.schema import Table, key
from cfsafe.flight.vectors import ZERO, Vec3

MAX_STATIONS = 4  # as in the firmware's default build
ROOM_KEYS = "wind", "gust", "position_bias", "ray_gap", "stations"  # which several drones share
# These strike the ground station, and so no one drone.
GROUND_FAULTS = "false_alarm", "loop_stall", "loop_killed", "interrupt", "emergency_stop", "disk_full", "body_hidden"


class TwinSettings(Table, frozen=True):
    """The simulated drone, where it differs from the vehicle file."""

    thrust_scale: Annotated[float, key("True thrust over the vehicle's", gt=0, le=3)] = 1.0
    mass_scale: Annotated[float, key("True mass over the vehicle's", ge=0.3, le=3)] = 1.0
    drag_scale: Annotated[float, key("True drag over the vehicle's", ge=0, le=5)] = 1.0
    latency: Annotated[
        float, key("From measurement to command taking effect, both directions together", "s", ge=0, le=1)
    ] = 0.02
    packet_loss: Annotated[float, key("Share of the time in radio fades, which hold packets back", ge=0, le=1)] = 0.0
    wind: Annotated[Vec3, key("Steady wind in the world frame", "m/s")] = ZERO
    gust: Annotated[float, key("Peak of the gusts that come on top of that, from any side", "m/s", ge=0, le=10)] = 0.0
    yaw_deg: Annotated[float, key("Heading at the start", "°")] = 0.0
    start_offset: Annotated[tuple[float, float], key("True start minus `mission.start`", "m")] = (0.0, 0.0)
    battery_voltage: Annotated[float, key("Battery at rest at power-on", "V", ge=2.5, le=4.35)] = 4.15
    battery_capacity: Annotated[float, key("250 lasts about six minutes of hover", "mAh", ge=1, le=5000)] = 250.0
    bounce: Annotated[float, key("Speed after meeting the floor over the speed before", ge=0, le=0.9)] = 0.2
    attitude_lag: Annotated[float, key("Replaces the vehicle's", "s", ge=0.01, le=0.4)] | None = None
    attitude_delay: Annotated[float, key("Replaces the vehicle's", "s", ge=0, le=0.25)] | None = None
    attitude_gain: Annotated[float, key("Replaces the vehicle's", ge=0.4, le=1.5)] | None = None
    position_noise: Annotated[float, key("Replaces the vehicle's", "m", ge=0, le=0.05)] | None = None
    firmware: Annotated[str, key("Firmware release to play, which also sets the CRTP version")] = "2026.08"
    uptime: Annotated[float, key("Added to the drone's clock, to reach its wrap at 16777 s", "s", ge=0, le=1e7)] = 0.0
    params: Annotated[dict[str, float], key("Onboard parameters at power-on, by `group.name`")] = {}  # noqa: RUF012
    position_bias: Annotated[float, key("Mean size of Lighthouse's slowly varying error", "m", ge=0, le=0.2)] = 0.015
    ray_gap: Annotated[
        float, key("Median distance by which the rays of two stations miss each other", "m", ge=0, le=0.2)
    ] = 0.006
    stations: (
        Annotated[tuple[Vec3, ...], key("Lighthouse base stations; two, above the arena's corners, if left out", "m")]
        | None
    ) = None
    imperfection: Annotated[
        float, key("Scales the IMU's errors, the motors' differences and the thrust axis's tilt", ge=0, le=5)
    ] = 1.0
    gyro_bias_deg: Annotated[float, key("Largest bias of the gyro on an axis", "°/s", ge=0, le=5)] = 0.05
    motor_offset: Annotated[
        float, key("Largest shift of the accelerometer on an axis once the motors spin", "m/s²", ge=0, le=2)
    ] = 0.23
    vibration: Annotated[float, key("The IMU's noise in flight, over what is usual for the build", ge=0, le=20)] = 1.0
    station_outage: Annotated[
        float, key("Share of the flight for which each Lighthouse station is missing", ge=0, le=0.9)
    ] = 0.0

    def __post_init__(self) -> None:
        if self.stations is not None and not 1 <= len(self.stations) <= MAX_STATIONS:
            raise ValueError(f"`stations` must hold from 1 to {MAX_STATIONS} positions, got {len(self.stations)}")


FaultKind = Literal[
    "locked",
    "battery",
    "thrust_scale",
    "heading_error",
    "heading_drift",
    "position_lost",
    "position_frozen",
    "position_nan",
    "position_step",
    "position_outlier",
    "estimator_reset",
    "mocap_frame_loss",
    "mocap_wrong_body",
    "mocap_y_up",
    "mocap_upside_down",
    "packet_loss",
    "link_stall",
    "link_lost",
    "loop_stall",
    "interrupt",
    "emergency_stop",
    "disk_full",
    "mocap_body_yaw",
    "station_lost",
    "mocap_reflection",
    "body_hidden",
    "position_stuck",
    "false_alarm",
    "loop_killed",
]


class FaultValue(NamedTuple):
    """What `value` may be, for a kind of fault that has one."""

    default: float
    least: float
    greatest: float


FAULT_VALUES = {
    "battery": FaultValue(3.45, 2.0, 4.35),  # V at rest
    "thrust_scale": FaultValue(1.8, 0.01, 3.0),
    "heading_error": FaultValue(90.0, -360.0, 360.0),  # °
    "heading_drift": FaultValue(0.67, -90.0, 90.0),  # °/s
    "position_step": FaultValue(0.1, -10.0, 10.0),  # m along x
    "position_outlier": FaultValue(1.0, -10.0, 10.0),  # m along x
    "mocap_frame_loss": FaultValue(8.0, 1.0, 1e6),  # one frame in so many
    "packet_loss": FaultValue(0.3, 0.0, 1.0),
    "mocap_body_yaw": FaultValue(90.0, -360.0, 360.0),  # °
    "station_lost": FaultValue(1.0, 1.0, float(MAX_STATIONS)),  # its place in `twin.stations`, from 1
    "position_stuck": FaultValue(1.0, 1.0, 3.0),  # the axis: 1 for x, 2 for y and 3 for z
    "mocap_reflection": FaultValue(0.1, -10.0, 10.0),  # m along x from where the drone is when it appears
}


class Fault(Table, frozen=True):
    """One injected fault."""

    kind: Annotated[FaultKind, key("What goes wrong")]
    at: Annotated[float, key("Time after the motors first spin; from power-on if left out", "s", ge=0)] | None = None
    duration: Annotated[float, key("How long it lasts; for good if left out", "s", gt=0)] | None = None
    value: Annotated[float, key("Its size, in the unit of its kind")] | None = None
    drone: Annotated[str, key("With several drones, the one that it strikes; all if left out")] = ""

    def __post_init__(self) -> None:
        if self.drone and self.kind in GROUND_FAULTS:
            raise ValueError(f"`drone` means nothing for {self.kind}, which strikes the ground station")
        if self.value is None:
            return
        if self.kind not in FAULT_VALUES:
            raise ValueError(f"`value` means nothing for {self.kind}")
        _, low, high = FAULT_VALUES[self.kind]
        if not low <= self.value <= high:
            raise ValueError(f"`value` of {self.kind} must be from {low:g} to {high:g}, got {self.value}")
        if self.kind == "position_stuck" and self.value % 1:
            raise ValueError(f"`value` of position_stuck must be 1, 2 or 3, for x, y or z, got {self.value}")
        if self.kind == "station_lost" and self.value % 1:
            raise ValueError(f"`value` of station_lost must be a station's number, got {self.value}")
