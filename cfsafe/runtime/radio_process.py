"""The process that owns the radios and reads mocap. It runs no controller, and nothing that a user wrote.

It passes readings to the loop's process and orders to the drones. When the orders stop, its watchdog lands the drones.
One thread decides everything, and the others only fill its inbox. `radio_messages` has the protocol.
"""

import _thread
import contextlib
import functools
import os
import queue
import secrets
import signal
import threading
from collections.abc import Iterable, Sequence
from multiprocessing import AuthenticationError
from multiprocessing.connection import Listener
from typing import Any, NamedTuple

from cfsafe.firmware_bridge import hardware
from cfsafe.firmware_bridge.fleet_connection import FleetConnection
from cfsafe.firmware_bridge.guard.relay import Relay, describe_drone
from cfsafe.firmware_bridge.handover.report import HandOver
from cfsafe.firmware_bridge.handover.watchdog import STEP_PERIOD
from cfsafe.flight.errors import CfsafeError, RefusedError
from cfsafe.flight.processes.channel import Closed, connect_parent, wait_for
from cfsafe.flight.timing import now
from cfsafe.runtime.radio_messages import (
    CatchUp,
    ConnectedReply,
    ConnectRequest,
    DescribeRequest,
    EmergencyStop,
    LineAddress,
    NoneInFlight,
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
from cfsafe.runtime.scheduling import favour_the_loop

_READING_PERIOD = 0.03  # s, the longest between two readings of a drone that has no news
_MAX_UNREAD = 2.0  # s of the loop's silence after which no readings are queued for it
_KEY_SIZE = 32  # bytes


class _Arrival(NamedTuple):
    """Telemetry or a mocap frame has come for these drones."""

    drones: Sequence[str]


class _ProgramLine:
    """The line to the program that started the flight. It takes one caller, who must know the key."""

    def __init__(self, inbox: "queue.SimpleQueue[Any]") -> None:
        key = secrets.token_bytes(_KEY_SIZE)
        self._listener = Listener(authkey=key)
        self.address = LineAddress(str(self._listener.address), key)
        self._connection: Any = None
        threading.Thread(target=self._serve, args=[inbox], name="program line", daemon=True).start()

    def tell(self, message: object) -> bool:
        """Sends a message, and returns whether the program is there to get it."""
        connection = self._connection
        if connection is None:
            return False
        try:
            connection.send(message)
        except OSError:
            return False
        return True

    def _serve(self, inbox: "queue.SimpleQueue[Any]") -> None:
        with contextlib.suppress(OSError, EOFError, AuthenticationError):
            with self._listener:
                self._connection = self._listener.accept()
            while True:
                inbox.put(self._connection.recv())


class _Radio:
    """Serves the loop's process for one flight."""

    def __init__(self) -> None:
        self.may_abort = False  # whether the loop's end interrupts what this process is doing, as in pre-flight
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._relays: dict[str, Relay] = {}
        self._failed_drones: set[str] = set()
        self._read_at: dict[str, float] = {}
        self._loop_heard_at = now()
        self._has_loop_ended = False
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._on_signal)
        self.loop = connect_parent(self._receive)

    def run(self) -> None:
        request: ConnectRequest = self._next_request()
        self.may_abort = True
        if self._has_loop_ended:  # while this process was starting, and could not yet be aborted
            return
        with hardware.connect(request.scenario, request.uris, on_arrival=self._on_arrival) as drones:
            line = _ProgramLine(self._inbox)
            max_thrusts = {name: ports.link.max_thrust for name, ports in drones.ports.items()}
            self.loop.send(ConnectedReply(max_thrusts, line.address))
            try:
                self._prepare(drones)
                self._fly(drones, line)
            finally:
                if not (drones.watchdog.is_flight_open or drones.watchdog.has_taken_over):
                    line.tell(NoneInFlight())
        # Only now, since the drones' parameters have been put back, and their radios are free.
        if hand_over := drones.hand_over():
            self.loop.send(hand_over)
            if not line.tell(hand_over):
                _tell_terminal(hand_over)

    def _prepare(self, drones: FleetConnection) -> None:
        """Answers the loop's requests, until it asks for readings."""
        while not isinstance(request := self._next_request(), ReadingsRequest):
            if isinstance(request, PreflightRequest):
                checklist = drones.preflight()
                self.loop.send(PreflightReply(checklist, drones.info))
            elif isinstance(request, DescribeRequest):
                for name, connection in drones.connections.items():
                    self._relays[name] = Relay(connection.session, functools.partial(self._send_note, name))
                self.loop.send([describe_drone(connection.session) for connection in drones.connections.values()])
            elif isinstance(request, EmergencyStop):
                drones.watchdog.emergency_stop()
        self.may_abort = False
        favour_the_loop()
        self._send_readings(drones, drones.ports)
        self.loop.send(None)

    def _fly(self, drones: FleetConnection, line: _ProgramLine) -> None:
        """Runs until the loop has ended the flight and gone, or the watchdog has landed the drones."""
        watchdog = drones.watchdog
        step_at = now()
        while not watchdog.is_done:
            with_news = self._take_messages(drones, until=step_at)
            if now() >= step_at:
                step_at = now() + STEP_PERIOD
                had_taken_over = watchdog.has_taken_over
                watchdog.step()
                if watchdog.has_taken_over and not had_taken_over:
                    self.loop.send(TakenOver())
                    line.tell(TakenOver())
                with_news.update(name for name, read_at in self._read_at.items() if now() - read_at > _READING_PERIOD)
            if not watchdog.has_taken_over and now() - self._loop_heard_at < _MAX_UNREAD:
                self._send_readings(drones, with_news)

    def _take_messages(self, drones: FleetConnection, until: float) -> set[str]:
        """Waits for a message, and acts on all that are there. Returns the drones for which something has arrived."""
        messages = []
        with contextlib.suppress(queue.Empty):
            messages.append(self._inbox.get(timeout=max(until - now(), 0.0)))
        messages += [self._inbox.get() for _ in range(self._inbox.qsize())]
        with_news: set[str] = set()
        for message in messages:
            match message:
                case _Arrival(names):
                    with_news.update(names)
                case OrderMessage(name, order):
                    try:
                        drones.ports[name].link.send(order)
                    except Exception as error:
                        self._send_error(name, error)
                case CatchUp() if not drones.watchdog.has_taken_over:
                    self._send_readings(drones, drones.ports)
                    self.loop.send(message)
                case RelayMessage(name, request):
                    self._relays[name].run(request)
                case EmergencyStop():
                    drones.watchdog.emergency_stop()
                case Closed():
                    drones.watchdog.note_end_of_loop()
        return with_news

    def _send_readings(self, drones: FleetConnection, names: Iterable[str]) -> None:
        for name in names:
            ports = drones.ports[name]
            self._read_at[name] = now()
            status = ports.link.status()
            pose = None
            bodies = {}
            try:
                pose = ports.poses.latest()
                bodies = ports.bodies()
            except Exception as error:
                self._send_error(name, error)
            relayed = self._relays[name].values if self._relays else {}
            self.loop.send(ReadingMessage(name, status, pose, bodies, relayed))

    def _send_error(self, drone: str, error: Exception) -> None:
        """Sends a drone's first error, which is the one that the loop keeps."""
        if drone not in self._failed_drones:
            self._failed_drones.add(drone)
            self.loop.send(PortErrorMessage(drone, error))

    def _send_note(self, drone: str, text: str) -> None:
        self.loop.send(NoteMessage(drone, text))

    def _next_request(self) -> Any:
        message = wait_for(self._inbox)
        if isinstance(message, Closed):
            raise RefusedError("not armed: interrupted")
        return message

    def _on_arrival(self, drones: Sequence[str]) -> None:
        if self._read_at:  # nobody waits for it before the flight
            self._inbox.put(_Arrival(drones))

    def _receive(self, message: Any) -> None:
        """Takes a message from the loop's process, on the channel's thread."""
        self._loop_heard_at = now()
        self._inbox.put(message)
        if isinstance(message, Closed):
            self._has_loop_ended = True
            _thread.interrupt_main(signal.SIGINT)  # out of connecting or pre-flight

    def _on_signal(self, *_: object) -> None:
        """No signal ends this process while the loop's lives, since that one lands on it and needs the radio."""
        if self.may_abort and self._has_loop_ended:
            self.may_abort = False
            raise RefusedError("not armed: interrupted")


def _tell_terminal(hand_over: HandOver) -> None:
    """Says how the flight ended, when no other process is left to do so."""
    ways = "; ".join(": ".join(filter(None, (name, *landing))) for name, landing in hand_over.landings.items())
    with contextlib.suppress(OSError):
        os.write(2, f"\ncfsafe: the loop fell silent, and {ways}. The flight is over.\n".encode())


def main() -> None:
    radio = _Radio()
    try:
        radio.run()
    except (CfsafeError, OSError) as error:
        radio.may_abort = False
        radio.loop.send(error)
