"""The twin in real time, for a cflib client that sends attitude and thrust. It listens on loopback only."""

import contextlib
import select
import socket
from collections.abc import Callable
from typing import Any

from firmware_bridge.crtp.services import HELLO, LOOPBACK, NULL
from flight.errors import InputError
from flight.settings.scenario import Scenario
from flight.timing import now
from flight.vectors import Array
from sim.twin.dynamics import STEP
from sim.twin.natnet import NatNetServer
from sim.twin.serial_port import SerialPort
from sim.twin.twin import Twin

_NATNET_PORT = 1510
_SETPOINT_PORT = 3
_SAVE_PERIOD = 0.2  # s


class TwinServer:
    def __init__(
        self, twin: Twin, scenario: Scenario, port: int, serial: bool, natnet: str, stack: contextlib.ExitStack
    ) -> None:
        self._twin, self._client = twin, ("", 0)
        self._socket = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        self._natnet = self._serial = None
        try:
            self._socket.bind((LOOPBACK, port))
            if twin.mocap is not None:
                port = scenario.position.port or (_NATNET_PORT if port else 0)
                self._natnet = NatNetServer(port, natnet, twin.mocap.names)
                stack.enter_context(self._natnet.socket)
        except OSError as error:
            raise InputError(f"cannot listen on port {port}: {error.strerror}; is another twin running?") from error
        self.addresses: dict[str, Any] = {"uri": f"udp://{LOOPBACK}:{self._socket.getsockname()[1]}"}
        self._readers: dict[Any, Callable[[], None]] = {self._socket: self._read_udp}
        if (motive := self._natnet) is not None:
            self.addresses["natnet_port"] = motive.socket.getsockname()[1]
            self._readers[motive.socket] = lambda: motive.answer(twin.time)
        if serial:
            self._serial = line = stack.enter_context(contextlib.closing(SerialPort()))
            self.addresses["serial_uri"] = f"serial://{line.path}"
            self._readers[line.descriptor] = lambda: self._read_serial(line)

    def run(self, should_stop: Callable[[], bool], keep: Callable[[Array], None]) -> None:
        """`keep` is given the true path, piece by piece."""
        twin, began, saved_at = self._twin, now(), 0.0
        while not should_stop():
            ready = select.select(list(self._readers), [], [], STEP)[0]
            twin.advance(now() - began)
            for source in ready:
                with contextlib.suppress(ConnectionError):  # Windows reports a client that has gone
                    self._readers[source]()
            self._deliver()
            if twin.time - saved_at > _SAVE_PERIOD:
                saved_at = twin.time
                keep(twin.take_truth())
        keep(twin.take_truth())

    def _read_udp(self) -> None:
        packet, sender = self._socket.recvfrom(64)
        if packet == NULL:  # a scan, which must not take the link from its client
            self._socket.sendto(packet, sender)
        elif packet:
            self._client = sender
            self._take(packet)

    def _read_serial(self, line: SerialPort) -> None:
        for packet in line.read():
            self._client = ("", 0)
            self._take(packet)

    def _take(self, packet: bytes) -> None:
        if packet == HELLO:
            self._twin.prepare_for_client()
            self._twin.flight_start = 0.0
        elif packet[0] >> 4 == _SETPOINT_PORT and not self._twin.flight_start:  # a flight's first tick sends one
            self._twin.flight_start = self._twin.time
        self._twin.transmit(packet)

    def _deliver(self) -> None:
        for _, packet in self._twin.receive():
            if self._client[1]:
                self._socket.sendto(packet, self._client)
            elif self._serial is not None:
                self._serial.send(packet)
        if self._serial is not None:
            self._serial.pump()
        if self._natnet is not None:
            for frame in self._twin.mocap_frames():
                self._natnet.stream(frame.exposed, self._twin.time, frame.bodies, frame.markers)
