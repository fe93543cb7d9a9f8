"""What to fly, and how the filter, the loop and the failsafes behave."""

from typing import Annotated, Literal

from flight.schema import Table, key
from flight.vectors import Vec3

BarrierName = Literal["hocbf1", "hocbf2", "zeroing"]
NominalKind = Literal["hoclf", "circle", "figure8", "csv", "callable", "pilot", "ram", "random"]
Pair = tuple[float, float]


class MissionSettings(Table, frozen=True):
    """The drone takes off from `start`, flies the waypoints and lands."""

    start: Annotated[Vec3, key("Where the drone stands", "m")]
    waypoints: Annotated[tuple[Vec3, ...], key("Flown in order", "m", min_length=1, max_length=1000)]
    speed: Annotated[float, key("Speed limit", "m/s", ge=0.1, le=3)] = 1.0
    landing_speed: Annotated[float, key("Speed at touch-down", "m/s", ge=0.1, le=0.8)] = 0.3


class NominalSettings(Table, frozen=True):
    """The controller behind the filter. Every kind but `hoclf` takes over at the last waypoint."""

    kind: Annotated[NominalKind, key("Which controller")] = "hoclf"
    lambdas: Annotated[Pair, key("HOCLF: λ₁, λ₂ of V̈ ≤ λ₁V + λ₂V̇", "1/s², 1/s")] = (-10.0, -11.0)
    cross_damping: Annotated[float, key("HOCLF: damping across the line to the goal", "1/s", ge=0, le=10)] = 4.0
    duration: Annotated[float, key("How long it flies; `csv` takes its file's", "s", gt=0, le=600)] = 10.0
    center: Annotated[Vec3, key("`circle`, `figure8`: centre of the figure", "m")] = (0.0, 0.0, 1.0)
    radius: Annotated[float, key("`circle`, `figure8`: half the figure's length", "m", gt=0, le=30)] = 1.0
    period: Annotated[float, key("`circle`, `figure8`: time of one lap", "s", ge=0.5)] = 8.0
    file: Annotated[str, key("`csv`: table of t, x, y, z, relative to the scenario")] = ""
    points: Annotated[
        tuple[tuple[float, float, float, float], ...],
        key(
            "`csv`: rows of t, x, y, z; filled from `file`, so that the log holds them",
            "s, m",
            max_length=60_000,
        ),
    ] = ()
    function: Annotated[str, key("`callable`: `file.py:name` or `module:name`")] = ""
    target: Annotated[Vec3, key("`ram`: the point to fly at; the first obstacle if left out", "m")] | None = None
    seed: Annotated[int, key("`random`: seed of the switching", ge=0)] = 0


class FilterSettings(Table, frozen=True):
    """The safety filter. The default barrier and buffer are the result of `cfsafe tune sphere`."""

    barrier: Annotated[BarrierName, key("Kind of barrier")] = "hocbf2"
    buffer: Annotated[float, key("Extra distance kept so that model error never reaches h = 0", "m", ge=0, le=1)] = 0.03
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


class LoopSettings(Table, frozen=True):
    """The control loop."""

    rate: Annotated[float, key("Ticks per second", "Hz", ge=50, le=200)] = 100.0


class FailsafeSettings(Table, frozen=True):
    """When a flight is cut short."""

    position_timeout: Annotated[float, key("Age at which position counts as lost", "s", ge=0.05, le=0.5)] = 0.2
    link_timeout: Annotated[float, key("Silence after which the link counts as lost", "s", ge=0.5, le=3)] = 2.0
    min_battery: Annotated[float, key("Lands after a second below this, under load", "V", ge=2.8, le=4)] = 3.2
    stall_time: Annotated[float, key("Lands after this long without progress", "s", ge=1, le=120)] = 5.0
