"""The interfaces through which the loop reaches the outside. While it keeps time, only `sleep_until` may block."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from msgspec import Struct

from cfsafe.flight.records import (
    Command,
    ControllerOutput,
    Decision,
    DroneStatus,
    FilterInput,
    Inputs,
    Phase,
    Pose,
    Requests,
    Sighting,
    Tick,
)
from cfsafe.flight.vectors import ZERO, Vec3


class KnownState(Struct, gc=False):
    """The part of the estimator's Belief that a landing without the loop starts from. Belief has the units."""

    position: Vec3 = ZERO
    predicted: tuple[Vec3, Vec3, Vec3] = ZERO, ZERO, ZERO
    disturbance: Vec3 = ZERO
    yaw: float = 0.0
    thrust_scale: float = 1.0
    trim: tuple[float, float] = 0.0, 0.0
    steps: Vec3 = ZERO
    is_heading_right: bool = False
    is_lost: bool = False


class Order(Struct, gc=False):
    """What one tick asks of one drone. It also tells what the loop knows, for a landing without the loop."""

    phase: Phase  # `stopped` asks for an emergency stop
    command: Command | None  # it takes the place of any that has not gone out yet
    arm: bool | None  # whether to ask the firmware to arm or to disarm; None asks for neither
    isolate: bool  # the drone's own estimator is to ignore its position system
    pose: Pose | None
    forward: Vec3 | None  # a position that the drone's own estimator is to be given, with the attitude of `pose`
    state: KnownState | None  # None if this tick has no estimate

    @property
    def thrust(self) -> float:
        """N that it commands."""
        return 0.0 if self.command is None else self.command.thrust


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

    @property
    def is_handed_over(self) -> bool:
        """Whether the loop was silent for so long that the drone is being landed without it. That is for good."""

    def status(self) -> DroneStatus:
        """The newest telemetry."""

    def send(self, order: Order) -> None:
        """Carries out a tick's order."""


class PoseSource(Protocol):
    """The position system, for one drone."""

    def latest(self) -> Pose | None:
        """The newest pose, or None before the first. Called once a tick."""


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
