"""The vehicle file: what is known about one drone, and how well."""

from typing import Annotated, Literal

from cfsafe.flight.schema import FORMAT_VERSION, Table, key
from cfsafe.flight.vectors import Vec3

Build = Literal["legacy", "plus", "upgrade", "brushless"]
Range = tuple[float, float]

_LONGEST_SHARED_DELAY = 0.03  # s
_SHORTEST_THRUST_LAG = 0.04  # s
_PROPELLER_RATIO = 0.6  # a propeller's radius over the arm's length; 0.5 to 0.6 on the shipped vehicles


class Uncertainty(Table, frozen=True):
    """Ranges, lowest then highest, from which `tune` draws each flight's twin."""

    mass_scale: Annotated[Range, key("True mass over the vehicle's")] = (0.97, 1.03)
    thrust_scale: Annotated[Range, key("True thrust over the vehicle's")] = (0.9, 1.1)
    attitude_gain: Annotated[Range, key("Tilt reached over tilt commanded")] = (0.74, 1.05)
    attitude_delay: Annotated[Range, key("Dead time of the tilt response", "s")] = (0.024, 0.1)
    attitude_total_lag: Annotated[Range, key("Time constant plus dead time of the tilt", "s")] = (0.1, 0.18)
    drag_scale: Annotated[Range, key("True drag over the vehicle's")] = (0.7, 1.3)
    latency: Annotated[Range, key("Link latency, both directions together", "s")] = (0.01, 0.04)
    packet_loss: Annotated[Range, key("Share of the time in radio fades")] = (0.0, 0.05)
    position_noise: Annotated[Range, key("Standard deviation of the position, per axis", "m")] = (
        0.0005,
        0.0025,
    )
    wind_speed: Annotated[Range, key("Steady horizontal wind, from any direction", "m/s")] = (0.0, 1.0)
    battery_voltage: Annotated[Range, key("Battery at rest before the flight", "V")] = (3.9, 4.2)
    yaw_deg: Annotated[Range, key("Heading at the start", "°")] = (-180.0, 180.0)
    start_offset: Annotated[Range, key("Error of the start position, in x and in y", "m")] = (-0.1, 0.1)
    position_bias: Annotated[Range, key("Mean size of Lighthouse's slowly varying error", "m")] = (0.01, 0.02)
    ray_gap: Annotated[Range, key("Median distance by which two stations' rays miss each other", "m")] = (0.003, 0.012)
    station_height: Annotated[Range, key("Of each station above the floor, unless `twin.stations` is set", "m")] = (
        1.8,
        3.0,
    )
    gust: Annotated[Range, key("Peak of the gusts", "m/s")] = (0.0, 1.0)
    bounce: Annotated[Range, key("Speed after meeting the floor over the speed before")] = (0.0, 0.6)
    gyro_bias_deg: Annotated[Range, key("Largest bias of the gyro on an axis", "°/s")] = (0.05, 1.0)
    motor_offset: Annotated[Range, key("Largest shift of the accelerometer with the motors", "m/s²")] = (0.2, 0.25)
    vibration: Annotated[Range, key("The IMU's noise in flight, over the usual")] = (0.5, 1.6)
    station_outage: Annotated[Range, key("Share of the flight for which each station is missing")] = (0.0, 0.4)

    def __post_init__(self) -> None:
        for name in self.__struct_fields__:
            low, high = getattr(self, name)
            if low > high:
                raise ValueError(f"`{name}` must give its lower end first, got [{low}, {high}]")


class Vehicle(Table, frozen=True):
    """The physical model of one drone."""

    name: Annotated[str, key("Shown in reports")]
    build: Annotated[Build, key("Firmware build, which must match the motors and propellers")]
    mass: Annotated[float, key("Take-off mass with decks and markers", "kg", ge=0.01, le=0.2)]
    inertia: Annotated[Vec3, key("About the body's x, y and z axes", "kg·m²")]
    arm_length: Annotated[float, key("Centre to motor", "m", ge=0.01, le=0.2)]
    drag: Annotated[tuple[float, float], key("Linear drag, horizontal then vertical", "N·s/m")]
    thrust_lag: Annotated[float, key("Time constant of a motor's force", "s", ge=0.01, le=0.3)]
    thrust_gain: Annotated[float, key("Real force over the force that the firmware's scale promises", ge=0.3, le=3)] = (
        1.0
    )
    attitude_lag: Annotated[float, key("Time constant of the tilt response", "s", ge=0.01, le=0.4)] = 0.136
    attitude_delay: Annotated[float, key("Dead time of the tilt, without the link", "s", ge=0, le=0.25)] = 0.024
    attitude_gain: Annotated[float, key("Tilt reached over tilt commanded", ge=0.4, le=1.5)] = 1.05
    position_noise: Annotated[float, key("Standard deviation of the position, per axis", "m", ge=0, le=0.05)] = 0.0015
    uncertainty: Uncertainty = Uncertainty()
    version: Annotated[int, key("Format of this file")] = FORMAT_VERSION

    def __post_init__(self) -> None:
        if min(self.inertia) <= 0:
            raise ValueError(f"`inertia` must be positive, got {list(self.inertia)}")
        if min(self.drag) < 0:
            raise ValueError(f"`drag` must not be negative, got {list(self.drag)}")

    @property
    def radius(self) -> float:
        """Metres from the drone's centre to the tips of its propellers."""
        return round((1.0 + _PROPELLER_RATIO) * self.arm_length, 4)

    @property
    def modelled_thrust_lag(self) -> float:
        """The vertical time constant that is left once the tilt's dead time is applied to all three axes."""
        return max(self.thrust_lag - self.modelled_delay, _SHORTEST_THRUST_LAG)

    @property
    def modelled_delay(self) -> float:
        """The dead time that the controller gives all three axes. Thrust has none, and would swing with a long one."""
        return min(self.attitude_delay, _LONGEST_SHARED_DELAY)

    @property
    def modelled_lag(self) -> float:
        """The tilt's time constant in the controller, with the rest of its dead time."""
        return self.attitude_lag + (self.attitude_delay - self.modelled_delay)
