"""Runs the twins in real time, for any cflib client. They listen on loopback only."""

import contextlib
import select
import socket
from collections.abc import Callable, Sequence
from typing import Any

from cfsafe.firmware_bridge.crtp import routes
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

_DEFAULT_NATNET_PORT = 1510
_MAX_DATAGRAM = 64  # bytes
_SAVE_PERIOD = 0.2  # s
_FLYING_ROUTES = routes.SETPOINT, routes.GENERIC_SETPOINT, routes.HIGH_LEVEL_COMMAND


def _cannot_listen(port: int, error: OSError) -> InputError:
    return InputError(f"cannot listen on port {port}: {error.strerror}; is another twin running?")


class _ClientLink:
    """Carries packets between one twin and its client, by UDP or by a serial port, whichever was last used."""

    def __init__(self, world: SimWorld, twin: Twin, port: int, stack: contextlib.ExitStack) -> None:
        self._world = world
        self._twin = twin
        self._udp_client: tuple[str, int] | None = None
        self.serial: SerialPort | None = None
        self.socket = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        try:
            self.socket.bind((LOOPBACK, port))
        except OSError as error:
            raise _cannot_listen(port, error) from error
        self.uri = f"udp://{LOOPBACK}:{self.socket.getsockname()[1]}"

    def read_udp(self) -> None:
        packet, sender = self.socket.recvfrom(_MAX_DATAGRAM)
        if packet == NULL:  # a scan, which must not take the link from its client
            self.socket.sendto(packet, sender)
        elif packet:
            self._udp_client = sender
            self._pass_to_twin(packet)

    def read_serial(self) -> None:
        if self.serial is not None:
            for packet in self.serial.read():
                self._udp_client = None
                self._pass_to_twin(packet)

    def deliver(self) -> None:
        """Send the client the twin's packets that have arrived."""
        for _, packet in self._twin.receive():
            if self._udp_client is not None:
                self.socket.sendto(packet, self._udp_client)
            elif self.serial is not None:
                self.serial.send(packet)
        if self.serial is not None:
            self.serial.pump()

    def _pass_to_twin(self, packet: bytes) -> None:
        if packet == HELLO:
            self._twin.prepare_for_client()
            self._world.start_flight(0.0)  # which stands for "not yet"
        elif routes.route_of(packet) in _FLYING_ROUTES and not self._twin.flight_start:
            self._world.start_flight(self._twin.time)
        self._twin.transmit(packet)


class TwinServer:
    """Serves each twin of a world on a port of its own, and their mocap by NatNet."""

    def __init__(
        self,
        world: SimWorld,
        scenario: Scenario,
        ports: Sequence[int],
        serial: bool,
        natnet: str,
        stack: contextlib.ExitStack,
    ) -> None:
        """Open the sockets, which `stack` closes.

        There is one of `ports` for each drone, and 0 picks a free one. With `serial`, the first drone also answers on
        a pseudo-terminal. `natnet` is the version of that protocol.
        """
        self._world = world
        self._links = [
            _ClientLink(world, twin, port, stack) for twin, port in zip(world.twins.values(), ports, strict=True)
        ]
        # What to call when a socket or a file descriptor has something to read.
        self._readers: dict[Any, Callable[[], None]] = {link.socket: link.read_udp for link in self._links}
        self.uris = [link.uri for link in self._links]
        self.addresses: dict[str, Any] = {"uri": self.uris[0]}  # all that a client needs to be told
        if scenario.drone:
            self.addresses["drones"] = {name: {"uri": uri} for name, uri in zip(world.twins, self.uris, strict=True)}

        self._natnet: NatNetServer | None = None
        body_names = world.mocap_names
        if body_names is not None:
            default_port = _DEFAULT_NATNET_PORT if ports[0] else 0
            self._open_natnet(scenario.position.port or default_port, natnet, body_names, stack)
        if serial:
            self._open_serial(stack)

    def run(self, should_stop: Callable[[], bool], keep: Callable[[dict[str, Array]], None]) -> None:
        """Serve until `should_stop` says so. `keep` is given each drone's true path, piece by piece."""
        world = self._world
        began = now()
        saved_at = 0.0
        while not should_stop():
            readable, _, _ = select.select(list(self._readers), [], [], STEP)
            world.advance(now() - began)
            for source in readable:
                with contextlib.suppress(ConnectionError):  # Windows reports a client that has gone
                    self._readers[source]()
            for link in self._links:
                link.deliver()
            if self._natnet is not None:
                for frame in world.mocap_frames():
                    self._natnet.stream(frame.exposed, world.time, frame.bodies, frame.markers)
            if world.time - saved_at > _SAVE_PERIOD:
                saved_at = world.time
                keep(world.take_truths())
        keep(world.take_truths())

    def _open_natnet(self, port: int, version: str, body_names: list[str], stack: contextlib.ExitStack) -> None:
        try:
            server = NatNetServer(port, version, body_names)
        except OSError as error:
            raise _cannot_listen(port, error) from error
        stack.enter_context(server.socket)
        self._natnet = server
        self._readers[server.socket] = lambda: server.answer(self._world.time)
        self.addresses["natnet_port"] = server.socket.getsockname()[1]

    def _open_serial(self, stack: contextlib.ExitStack) -> None:
        port = stack.enter_context(contextlib.closing(SerialPort()))
        self._links[0].serial = port
        self._readers[port.descriptor] = self._links[0].read_serial
        self.addresses["serial_uri"] = f"serial://{port.path}"
