"""The twins in real time, for cflib clients that send attitude and thrust. They listen on loopback only."""

import contextlib
import select
import socket
from collections.abc import Callable, Sequence
from typing import Any

from cfsafe.firmware_bridge.crtp.services import HELLO, LOOPBACK, NULL
from cfsafe.flight.errors import InputError
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.timing import now
from cfsafe.flight.vectors import Array
from cfsafe.sim.twin.dynamics import STEP
from cfsafe.sim.twin.natnet import NatNetServer
from cfsafe.sim.twin.serial_port import SerialPort
from cfsafe.sim.twin.twin import Twin
from cfsafe.sim.twin.world import SimWorld

_NATNET_PORT = 1510
_SETPOINT_PORT = 3
_SAVE_PERIOD = 0.2  # s


def _cannot_listen(port: int, error: OSError) -> InputError:
    return InputError(f"cannot listen on port {port}: {error.strerror}; is another twin running?")


class _Line:
    """One twin's way to its client: UDP, or else a serial port."""

    def __init__(self, world: SimWorld, twin: Twin, port: int, stack: contextlib.ExitStack) -> None:
        self._world, self._twin, self._client = world, twin, ("", 0)
        self.serial: SerialPort | None = None
        self.socket = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        try:
            self.socket.bind((LOOPBACK, port))
        except OSError as error:
            raise _cannot_listen(port, error) from error
        self.uri = f"udp://{LOOPBACK}:{self.socket.getsockname()[1]}"

    def read_udp(self) -> None:
        packet, sender = self.socket.recvfrom(64)
        if packet == NULL:  # a scan, which must not take the link from its client
            self.socket.sendto(packet, sender)
        elif packet:
            self._client = sender
            self._take(packet)

    def read_serial(self) -> None:
        for packet in self.serial.read() if self.serial else ():
            self._client = ("", 0)
            self._take(packet)

    def deliver(self) -> None:
        for _, packet in self._twin.receive():
            if self._client[1]:
                self.socket.sendto(packet, self._client)
            elif self.serial is not None:
                self.serial.send(packet)
        if self.serial is not None:
            self.serial.pump()

    def _take(self, packet: bytes) -> None:
        if packet == HELLO:
            self._twin.prepare_for_client()
            self._world.start_flight(0.0)
        elif packet[0] >> 4 == _SETPOINT_PORT and not self._twin.flight_start:  # a flight's first tick sends one
            self._world.start_flight(self._twin.time)
        self._twin.transmit(packet)


class TwinServer:
    def __init__(
        self,
        world: SimWorld,
        scenario: Scenario,
        ports: Sequence[int],
        serial: bool,
        natnet: str,
        stack: contextlib.ExitStack,
    ) -> None:
        """There is a port for each drone, and 0 picks one. The first drone also answers on the `serial` port."""
        self._world, self._natnet = world, None
        self._lines = [_Line(world, twin, port, stack) for twin, port in zip(world.twins.values(), ports, strict=True)]
        self.uris = [line.uri for line in self._lines]
        self.addresses: dict[str, Any] = {"uri": self.uris[0]}
        if scenario.drone:
            self.addresses["drones"] = {name: {"uri": uri} for name, uri in zip(world.twins, self.uris, strict=True)}
        self._readers: dict[Any, Callable[[], None]] = {line.socket: line.read_udp for line in self._lines}
        if (names := world.mocap_names) is not None:
            port = scenario.position.port or (_NATNET_PORT if ports[0] else 0)
            try:
                self._natnet = motive = NatNetServer(port, natnet, names)
            except OSError as error:
                raise _cannot_listen(port, error) from error
            self.addresses["natnet_port"] = stack.enter_context(motive.socket).getsockname()[1]
            self._readers[motive.socket] = lambda: motive.answer(world.time)
        if serial:
            self._lines[0].serial = wire = stack.enter_context(contextlib.closing(SerialPort()))
            self.addresses["serial_uri"] = f"serial://{wire.path}"
            self._readers[wire.descriptor] = self._lines[0].read_serial

    def run(self, should_stop: Callable[[], bool], keep: Callable[[dict[str, Array]], None]) -> None:
        """`keep` is given each drone's true path, piece by piece."""
        world, began, saved_at = self._world, now(), 0.0
        while not should_stop():
            ready = select.select(list(self._readers), [], [], STEP)[0]
            world.advance(now() - began)
            for source in ready:
                with contextlib.suppress(ConnectionError):  # Windows reports a client that has gone
                    self._readers[source]()
            for line in self._lines:
                line.deliver()
            if self._natnet is not None:
                for frame in world.mocap_frames():
                    self._natnet.stream(frame.exposed, world.time, frame.bodies, frame.markers)
            if world.time - saved_at > _SAVE_PERIOD:
                saved_at = world.time
                keep(world.take_truths())
        keep(world.take_truths())
