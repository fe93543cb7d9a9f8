"""What the loop needs from the world. No call but `sleep_until` may block."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from cfsafe.flight.records import Command, DroneStatus, Pose, Requests, Sighting, Tick
from cfsafe.flight.vectors import Vec3


class Clock(Protocol):
    def now(self) -> float:
        """Monotonic seconds."""

    def sleep_until(self, deadline: float) -> None: ...


class Link(Protocol):
    @property
    def max_thrust(self) -> float:
        """N at the largest thrust that the firmware accepts, with the vehicle's `thrust_gain`."""

    def status(self) -> DroneStatus: ...

    def send(self, command: Command) -> None:
        """Replace any setpoint that has not gone out yet."""

    def request_arming(self, armed: bool) -> None: ...

    def emergency_stop(self) -> None: ...

    def isolate_estimator(self) -> None:
        """Make the drone's estimator ignore its position system. Asking again does no harm."""


class PoseSource(Protocol):
    def latest(self) -> Pose | None:
        """The newest pose, or None before the first. Called once a tick."""

    def forward(self, position: Vec3) -> None:
        """Give the drone's own estimator this position, in place of the newest pose's."""


class Operator(Protocol):
    def requests(self) -> Requests: ...

    def show(self, tick: Tick) -> None:
        """Hand over the tick for display, which happens off the loop's time."""


class Recorder(Protocol):
    @property
    def failure(self) -> str:
        """Why the log can no longer be written; empty while it can."""

    def record(self, tick: Tick) -> None: ...


@dataclass(frozen=True)
class DronePorts:
    """A connected drone, real or simulated."""

    link: Link
    poses: PoseSource
    clock: Clock
    bodies: Callable[[], dict[str, Sighting]] = dict  # that obstacles follow; called once a tick, after `poses`
