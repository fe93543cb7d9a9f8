"""The interfaces through which the loop reaches the outside. No call but `sleep_until` may block."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from cfsafe.flight.records import (
    Command,
    ControllerOutput,
    Decision,
    DroneStatus,
    FilterInput,
    Inputs,
    Pose,
    Requests,
    Sighting,
    Tick,
)
from cfsafe.flight.vectors import Vec3


class Clock(Protocol):
    """The loop's time: the wall clock, or the twin's."""

    def now(self) -> float:
        """Monotonic seconds."""

    def sleep_until(self, deadline: float) -> None:
        """Returns at that reading of `now`, or at once if it has passed."""


class Link(Protocol):
    """The radio link to one drone."""

    @property
    def max_thrust(self) -> float:
        """N at the largest thrust that the firmware accepts, with the vehicle's `thrust_gain`."""

    def status(self) -> DroneStatus:
        """The newest telemetry."""

    def send(self, command: Command) -> None:
        """Sends a setpoint, in place of any that has not gone out yet."""

    def request_arming(self, armed: bool) -> None:
        """Asks the firmware to arm or disarm. `status` tells when it has."""

    def emergency_stop(self) -> None:
        """Cuts the motors."""

    def isolate_estimator(self) -> None:
        """Makes the drone's estimator ignore its position system. Asking again does no harm."""


class PoseSource(Protocol):
    """The position system, for one drone."""

    def latest(self) -> Pose | None:
        """The newest pose, or None before the first. Called once a tick."""

    def forward(self, position: Vec3) -> None:
        """Gives the drone's own estimator this position, in place of the newest pose's."""


class Operator(Protocol):
    """The person or program that watches a flight, and may steer, land or stop it."""

    def requests(self) -> Requests:
        """What the operator wants now. Called once a tick."""

    def show(self, tick: Tick) -> None:
        """Hands over the tick for display, which happens off the loop's time."""


class Recorder(Protocol):
    """The log of one drone's ticks."""

    @property
    def failure(self) -> str:
        """Why the log can no longer be written; empty while it can."""

    def record(self, tick: Tick) -> None:
        """Appends a tick."""


class ExternalController(Protocol):
    """A user's controller or policy, which gives the nominal command. It may wait for a small share of a tick."""

    last: Decision | None  # the loop sets it after each tick

    def ask(self, t: float, state: FilterInput, inputs: Inputs) -> ControllerOutput:
        """The answer in force on this tick, `t` seconds after the controller took over."""


@dataclass(frozen=True)
class DronePorts:
    """The ports of a connected drone, real or simulated."""

    link: Link
    poses: PoseSource
    clock: Clock
    # The mocap bodies that obstacles follow, by name. Called once a tick, after `poses`.
    bodies: Callable[[], dict[str, Sighting]] = dict
