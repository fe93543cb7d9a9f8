"""Starts the radio's process and talks to it, in the loop's process. `radio_messages` has the protocol."""

import queue
import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, Self

from msgspec.structs import replace

from cfsafe.firmware_bridge.guard.relay import DroneDescription, LogRequest, ParameterWrite
from cfsafe.firmware_bridge.handover.report import HandOver, Landing, Way
from cfsafe.firmware_bridge.link.telemetry import SampleQueue
from cfsafe.firmware_bridge.preflight.checklist import Checklist
from cfsafe.flight.errors import RefusedError
from cfsafe.flight.ports import DronePorts, Order
from cfsafe.flight.processes.channel import ChildProcess, Closed, Printed, echo, wait_for
from cfsafe.flight.records import DroneStatus, Inertial, Pose, Sighting
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.timing import WallClock, now
from cfsafe.runtime.radio_messages import (
    CatchUp,
    ConnectedReply,
    ConnectRequest,
    DescribeRequest,
    NoteMessage,
    OrderMessage,
    PortErrorMessage,
    PreflightReply,
    PreflightRequest,
    ReadingMessage,
    ReadingsRequest,
    RelayMessage,
    TakenOver,
)

_CLOSING_TIME = 120.0  # s for the radio's process to land the drones, if it must, and to put their parameters back
_STALL = 0.1  # s between ticks, after which the loop first reads what has queued up
_CATCH_UP_TIMEOUT = 0.1  # s


class RemoteDrone:
    """The Link and the PoseSource of a drone in the radio's process. They give its newest reading."""

    _reading: ReadingMessage  # there is one before the flight begins

    def __init__(
        self, name: str, max_thrust: float, send: Callable[[object], None], has_taken_over: Callable[[], bool]
    ) -> None:
        self.max_thrust = max_thrust
        self.is_connected = True  # to the radio's process
        self.error: Exception | None = None  # to be raised once
        self.notes = deque[str]()  # about a guarded program's requests, for the log
        self._name = name
        self._send = send
        self._has_taken_over = has_taken_over
        self._samples = SampleQueue()
        self._newest_sample: Inertial | None = None

    @property
    def is_handed_over(self) -> bool:
        return self._has_taken_over()

    @property
    def relayed(self) -> dict[str, float]:
        """The variables that were fetched for a guarded program."""
        return self._reading.relayed

    def take_in(self, reading: ReadingMessage) -> None:
        """Keeps a reading, and every inertial sample that is new in it."""
        for sample in reading.status.inertial:
            if sample != self._newest_sample:
                self._newest_sample = sample
                self._samples.put(sample)
        self._reading = reading

    def status(self) -> DroneStatus:
        status = self._reading.status
        return replace(status, inertial=self._samples.take(), connected=status.connected and self.is_connected)

    def latest(self) -> Pose | None:
        return self._reading.pose

    def bodies(self) -> dict[str, Sighting]:
        """Returns the sightings, or raises what one of the drone's ports has raised in the radio's process."""
        if error := self.error:
            self.error = None
            raise error
        return self._reading.bodies

    def send(self, order: Order) -> None:
        self._send(OrderMessage(self._name, order))

    def relay(self, request: LogRequest | ParameterWrite) -> None:
        """Passes on a guarded program's request."""
        self._send(RelayMessage(self._name, request))


class RadioProcess:
    """The radio's process, as the loop's sees it: the `Drones` of a real flight. Leaving its `with` block ends it."""

    def __init__(self, scenario: Scenario, uris: Sequence[str]) -> None:
        """Has it connect. Raises RefusedError with the cause."""
        self.clock = WallClock()
        self.info: dict[str, str] = {}
        self.drones: dict[str, RemoteDrone] = {}
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._has_taken_over = False
        self._has_closed = False
        self._checked_at = now()
        self._has_caught_up = threading.Event()
        self._process = ChildProcess("cfsafe.runtime.radio_process", self._receive)
        try:
            connected: ConnectedReply = self._ask(ConnectRequest(scenario, uris))
        except BaseException:
            self._process.end(_CLOSING_TIME)
            raise
        self.line = connected.line
        self.drones = {
            name: RemoteDrone(name, max_thrust, self._process.send, self._check_for_hand_over)
            for name, max_thrust in connected.max_thrusts.items()
        }
        self.ports = {name: DronePorts(drone, drone, self.clock, drone.bodies) for name, drone in self.drones.items()}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.end(_CLOSING_TIME)

    @property
    def failure(self) -> str:
        """How the process has died, if it did so before its time."""
        if self._has_closed and not self._has_taken_over:
            return f"the radio's process {self._process.cause_of_exit()}"
        return ""

    def preflight(self) -> Checklist:
        reply: PreflightReply = self._ask(PreflightRequest())
        self.info = reply.info
        return reply.checklist

    def describe_drones(self) -> list[DroneDescription]:
        """Returns each drone's variables and parameters, and lets a guarded program reach them."""
        descriptions: list[DroneDescription] = self._ask(DescribeRequest())
        return descriptions

    def start_readings(self) -> None:
        """Makes the ports live. Call it just before the flight."""
        self._ask(ReadingsRequest())
        self._checked_at = now()

    def hand_over(self) -> HandOver | None:
        """After a hand-over, waits until the drones are down, and returns what became of them. Call it once."""
        if not self._has_taken_over:
            return None
        reply = wait_for(self._replies)
        if isinstance(reply, HandOver):
            return reply
        lost = Landing(Way.OUT_OF_REACH, f"the radio's process {self._process.cause_of_exit()} during the landing")
        return HandOver(was_killed=False, silence=0.0, landings=dict.fromkeys(self.drones, lost))

    def _check_for_hand_over(self) -> bool:
        """Whether the watchdog has taken over. The loop asks before each tick.

        After a stall that news may still be in the pipe, behind old readings, so this waits for the pipe to drain.
        """
        if now() - self._checked_at > _STALL:
            self._has_caught_up.clear()
            self._process.send(CatchUp())
            if not (self._has_taken_over or self._has_closed):
                self._has_caught_up.wait(_CATCH_UP_TIMEOUT)
        self._checked_at = now()
        return self._has_taken_over

    def _ask(self, request: object) -> Any:
        self._process.send(request)
        reply = wait_for(self._replies)
        if isinstance(reply, Closed):
            raise RefusedError(f"not armed: {self.failure}")
        if isinstance(reply, Exception):
            raise reply
        return reply

    def _receive(self, message: Any) -> None:
        """Takes a message on the channel's thread."""
        match message:
            case ReadingMessage(name):
                self.drones[name].take_in(message)
            case PortErrorMessage(name, error):
                self.drones[name].error = error
            case NoteMessage(name, text):
                self.drones[name].notes.append(text)
            case Printed():
                echo(message)
            case TakenOver():
                self._has_taken_over = True
                self._has_caught_up.set()
            case CatchUp():
                self._has_caught_up.set()
            case Closed():
                self._has_closed = True
                for drone in self.drones.values():
                    drone.is_connected = False
                self._replies.put(message)
            case _:
                self._replies.put(message)
