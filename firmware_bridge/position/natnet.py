"""A client of OptiTrack's Motive, in multicast or unicast as the server says.

PyPI's `natnet` does not serve: it must be told the mode, misreads the timestamps on Windows, and loses its place
at a force plate.
"""

import contextlib
import math
import select
import socket
import struct
import sys
from collections import deque
from collections.abc import Callable

from cfsafe.firmware_bridge.position import natnet_messages
from cfsafe.firmware_bridge.position.frames import Frame
from cfsafe.firmware_bridge.position.natnet_messages import RawFrame, Server
from cfsafe.flight.errors import RefusedError
from cfsafe.flight.timing import now

COMMAND_PORT = 1510
_CONNECT, _SERVER_INFO, _ASK_MODELS, _MODELS, _FRAME, _KEEP_ALIVE = 0, 1, 4, 5, 7, 10
_PLAYBACK = "Motive is in Edit mode, and a recorded take is no position. Switch it to Live"
_REQUEST_PERIOD = 0.5  # s between keep-alives, and between repeats of a request
_WINDOW = 1.0  # s of the server's clock over which the fastest trip is remembered
_LONGEST_LATENCY = 1.0  # s; a recording is played with the exposure times of its day


class FrameClock:
    """Dates frames by the server's clock, so that one held up on its way looks as old as it is."""

    def __init__(self, clock_rate: int, latency: float) -> None:
        self._rate, self._latency = clock_rate, latency
        self._trips: deque[tuple[float, float]] = deque()  # server time and arrival minus it; the fastest first

    def stamp(self, frame: RawFrame, arrival: float) -> float | None:
        """Our clock's time of the exposure, or None for a frame that a later one has overtaken."""
        sent, latency, trips = frame.time, self._latency, self._trips
        if self._rate and frame.sent:
            sent = frame.sent / self._rate
            if frame.exposed and 0 <= (told := sent - frame.exposed / self._rate) < _LONGEST_LATENCY:
                latency = told
        step = sent - trips[-1][0] if trips else math.inf
        if step == 0 or not math.isfinite(sent):  # its clock stands still, or it has none
            return arrival - latency
        if -_WINDOW < step < 0:
            return None
        while trips and not 0 < sent - trips[0][0] < _WINDOW:  # too old, or from before a restart
            trips.popleft()
        while trips and trips[-1][1] >= arrival - sent:
            trips.pop()
        trips.append((sent, arrival - sent))
        return sent + trips[0][1] - latency


class NatNetClient:
    """It keeps calling a server that is absent or has fallen silent. `status` says how far it has got."""

    def __init__(
        self, host: str, port: int, latency: float, new_socket: Callable[[int, int], socket.socket] = socket.socket
    ) -> None:
        """`host` is numeric. `latency` is for frames that do not tell their own."""
        self._greeting = self.status = f"nothing answers on its port {port}"
        self._address, self._latency, self._new_socket = (host, port), latency, new_socket
        with new_socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.connect(self._address)  # sends nothing, but picks the interface that faces the server
            self._interface = probe.getsockname()[0]
        self._command = new_socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._command.bind((self._interface, 0))
        self._sockets = [self._command]
        self._server: Server | None = None
        self._clock = FrameClock(0, latency)
        self._names: dict[int, str] | None = None
        self._names_are_stale = False
        self._heard_at = self._asked_at = -math.inf

    def close(self) -> None:
        for each in self._sockets:
            each.close()

    def receive(self) -> Frame | None:
        """Waits a little for one message, and gives it if it is a frame."""
        if now() - self._asked_at > _REQUEST_PERIOD:
            self._make_requests()
        ready = select.select(self._sockets, [], [], 0.1)[0]
        if not ready:
            return None
        try:
            data, (sender, _) = ready[0].recvfrom(65536)
        except ConnectionError:  # how Windows says that an earlier request found no server
            return None
        if sender != self._address[0]:  # a second Motive may share the multicast group
            return None
        try:
            return self._take(int.from_bytes(data[:2], "little"), data[4:], now())
        except struct.error as error:
            self.status = f"Motive answers, but its messages cannot be read: {error}"
            return None

    def _make_requests(self) -> None:
        self._asked_at = now()
        if self._asked_at - self._heard_at > _REQUEST_PERIOD:
            self._send(_CONNECT)
        if self._server is not None and not self._server.group:
            self._send(_KEEP_ALIVE)
        if self._names_are_stale:
            self._send(_ASK_MODELS)

    def _send(self, kind: int) -> None:
        with contextlib.suppress(OSError):  # a network that is down may come back
            self._command.sendto(struct.pack("<HH", kind, 0), self._address)

    def _take(self, kind: int, payload: bytes, arrival: float) -> Frame | None:
        if kind == _SERVER_INFO:
            self._meet(natnet_messages.read_server(payload))
        elif kind == _MODELS and self._server is not None:
            self._names = natnet_messages.read_body_names(payload, self._server.version)
            self._names_are_stale = False
        elif kind == _FRAME and self._server is not None and (names := self._names) is not None:
            raw = natnet_messages.read_frame(payload, self._server.version)
            self._heard_at = arrival
            self._names_are_stale |= raw.models_changed or not raw.poses.keys() <= names.keys()
            self.status = _PLAYBACK if raw.is_playback else self._greeting
            if not raw.is_playback and (stamp := self._clock.stamp(raw, arrival)) is not None:
                return Frame(stamp, {names[i]: pose for i, pose in raw.poses.items() if i in names}, raw.markers)
        return None

    def _meet(self, server: Server) -> None:
        version = "NatNet {}.{}".format(*server.version)
        if server.version[0] not in (3, 4):
            raise RefusedError(f"Motive speaks {version}, and cfsafe reads 3.x and 4.x (Motive 2 and 3)")
        if server != self._server:
            self._server, self._names = server, None
            self._clock = FrameClock(server.clock_rate, self._latency)
            self._listen(server)
            mode = f"multicast to {server.group}:{server.data_port}" if server.group else "unicast"
            self._greeting = self.status = f"Motive answers with {version}, {mode}, on our interface {self._interface}"
        if not server.group:
            self._send(_KEEP_ALIVE)
        self._names_are_stale = True
        self._send(_ASK_MODELS)

    def _listen(self, server: Server) -> None:
        if len(self._sockets) > 1:
            self._sockets.pop().close()
        data = self._new_socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            if server.group:
                data.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # other programs listen too
                # Windows cannot bind to a group, and elsewhere a socket bound to an interface gets no multicast.
                data.bind((self._interface if sys.platform == "win32" else server.group, server.data_port))
                membership = socket.inet_aton(server.group) + socket.inet_aton(self._interface)
                data.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
            else:  # Motive sends to the command socket, but other servers send here
                data.bind((self._interface, server.data_port))
        except OSError as error:
            data.close()
            if server.group:
                problem = f"cannot join {server.group} on {self._interface}: {error.strerror}"
                raise RefusedError(f"{problem}; set Motive's Transmission Type to Unicast") from None
        else:
            self._sockets.append(data)
