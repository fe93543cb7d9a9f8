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
from typing import NamedTuple

from cfsafe.firmware_bridge.position import natnet_messages
from cfsafe.firmware_bridge.position.frames import MocapFrame
from cfsafe.firmware_bridge.position.natnet_messages import RawFrame, ServerInfo
from cfsafe.flight.errors import RefusedError
from cfsafe.flight.timing import now

COMMAND_PORT = 1510

# Kinds of message.
_CONNECT = 0
_SERVER_INFO = 1
_REQUEST_MODELS = 4
_MODELS = 5
_FRAME = 7
_KEEP_ALIVE = 10

_HEADER = struct.Struct("<HH")  # the kind, and the size of the payload
_MAX_DATAGRAM = 65536  # bytes
_PLAYBACK_STATUS = "Motive is in Edit mode, and a recorded take is no position. Switch it to Live"
_RECEIVE_TIMEOUT = 0.1  # s
_REQUEST_PERIOD = 0.5  # s between keep-alives, and between repeats of a request
_OFFSET_WINDOW = 1.0  # s of the server's clock over which the fastest trip is remembered
_MAX_LATENCY = 1.0  # s; a recording is played with the exposure times of its day


class _Trip(NamedTuple):
    """One frame's way from the server to us."""

    sent: float  # s on the server's clock
    offset: float  # s; its arrival on our clock, less `sent`


class FrameClock:
    """Dates frames by the server's clock, so that one held up on its way looks as old as it is.

    The offset between the two clocks is that of the fastest trip within a sliding window.
    """

    def __init__(self, clock_rate: int, latency: float) -> None:
        """`clock_rate` is the server's ticks a second, or 0. `latency` is for frames that do not give their own."""
        self._clock_rate = clock_rate
        self._default_latency = latency
        self._trips: deque[_Trip] = deque()  # those that may yet be the fastest; both fields rise along it

    def stamp(self, frame: RawFrame, arrival: float) -> float | None:
        """Returns the time of the exposure on our clock, or None for a frame that a later one has overtaken."""
        sent, latency = self._send_time_and_latency(frame)
        trips = self._trips
        step = sent - trips[-1].sent if trips else math.inf
        if step == 0 or not math.isfinite(sent):  # the server's clock stands still, or it has none
            return arrival - latency
        if -_OFFSET_WINDOW < step < 0:
            return None
        while trips and not 0 < sent - trips[0].sent < _OFFSET_WINDOW:  # too old, or from before a restart
            trips.popleft()
        offset = arrival - sent
        while trips and trips[-1].offset >= offset:
            trips.pop()
        trips.append(_Trip(sent, offset))
        return sent + trips[0].offset - latency

    def _send_time_and_latency(self, frame: RawFrame) -> tuple[float, float]:
        """Returns when the server sent the frame, on its own clock, and how long after the exposure, in seconds."""
        if not self._clock_rate or not frame.sent:
            return frame.time, self._default_latency
        sent = frame.sent / self._clock_rate
        latency = sent - frame.exposed / self._clock_rate
        is_plausible = frame.exposed != 0 and 0 <= latency < _MAX_LATENCY
        return sent, latency if is_plausible else self._default_latency


class NatNetClient:
    """Receives frames from Motive, and keeps calling a server that is absent or has fallen silent."""

    def __init__(
        self, host: str, port: int, latency: float, new_socket: Callable[[int, int], socket.socket] = socket.socket
    ) -> None:
        """`host` is numeric. `latency` is for frames that do not give their own."""
        self._connection_status = f"nothing answers on its port {port}"
        self.status = self._connection_status  # how far it has got, or what is wrong with the last message
        self._address = (host, port)
        self._latency = latency
        self._new_socket = new_socket
        with new_socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.connect(self._address)  # sends nothing, but picks the interface that faces the server
            self._interface = probe.getsockname()[0]
        self._command_socket = new_socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._command_socket.bind((self._interface, 0))
        self._sockets = [self._command_socket]  # and then the data socket, if there is one
        self._server: ServerInfo | None = None
        self._clock = FrameClock(0, latency)
        self._body_names: dict[int, str] | None = None  # by id
        self._names_are_stale = False
        self._last_frame_time = -math.inf
        self._last_request_time = -math.inf

    def close(self) -> None:
        for open_socket in self._sockets:
            open_socket.close()

    def receive(self) -> MocapFrame | None:
        """Waits a little for one message, and returns it if it is a frame."""
        if now() - self._last_request_time > _REQUEST_PERIOD:
            self._repeat_requests()
        ready, _, _ = select.select(self._sockets, [], [], _RECEIVE_TIMEOUT)
        if not ready:
            return None
        try:
            data, (sender, _) = ready[0].recvfrom(_MAX_DATAGRAM)
        except ConnectionError:  # how Windows says that an earlier request found no server
            return None
        if sender != self._address[0]:  # a second Motive may share the multicast group
            return None
        kind = int.from_bytes(data[:2], "little")
        try:
            return self._on_message(kind, data[_HEADER.size :], now())
        except struct.error as error:
            self.status = f"Motive answers, but its messages cannot be read: {error}"
            return None

    def _repeat_requests(self) -> None:
        self._last_request_time = now()
        if self._last_request_time - self._last_frame_time > _REQUEST_PERIOD:
            self._send(_CONNECT)
        if self._server is not None and not self._server.multicast_group:
            self._send(_KEEP_ALIVE)
        if self._names_are_stale:
            self._send(_REQUEST_MODELS)

    def _send(self, kind: int) -> None:
        with contextlib.suppress(OSError):  # a network that is down may come back
            self._command_socket.sendto(_HEADER.pack(kind, 0), self._address)

    def _on_message(self, kind: int, payload: bytes, arrival: float) -> MocapFrame | None:
        if kind == _SERVER_INFO:
            self._on_server_info(natnet_messages.read_server(payload))
        elif kind == _MODELS and self._server is not None:
            self._body_names = natnet_messages.read_body_names(payload, self._server.version)
            self._names_are_stale = False
        elif kind == _FRAME and self._server is not None and self._body_names is not None:
            raw = natnet_messages.read_frame(payload, self._server.version)
            return self._on_frame(raw, self._body_names, arrival)
        return None

    def _on_frame(self, raw: RawFrame, names: dict[int, str], arrival: float) -> MocapFrame | None:
        """Dates a frame and names its bodies. Returns None for one that is played back or overtaken."""
        self._last_frame_time = arrival
        if raw.models_changed or raw.poses.keys() - names.keys():
            self._names_are_stale = True
        if raw.is_playback:
            self.status = _PLAYBACK_STATUS
            return None
        self.status = self._connection_status
        stamp = self._clock.stamp(raw, arrival)
        if stamp is None:
            return None
        bodies = {names[body_id]: pose for body_id, pose in raw.poses.items() if body_id in names}
        return MocapFrame(stamp, bodies, raw.markers)

    def _on_server_info(self, server: ServerInfo) -> None:
        """Adapts to a server that is new or has changed, and asks it for the bodies' names."""
        major, minor = server.version
        version = f"NatNet {major}.{minor}"
        if major not in (3, 4):
            raise RefusedError(f"Motive speaks {version}, and cfsafe reads 3.x and 4.x (Motive 2 and 3)")
        group = server.multicast_group
        if server != self._server:
            self._server = server
            self._body_names = None
            self._clock = FrameClock(server.clock_rate, self._latency)
            self._open_data_socket(group, server.data_port)
            mode = f"multicast to {group}:{server.data_port}" if group else "unicast"
            self._connection_status = f"Motive answers with {version}, {mode}, on our interface {self._interface}"
            self.status = self._connection_status
        if not group:
            self._send(_KEEP_ALIVE)
        self._names_are_stale = True
        self._send(_REQUEST_MODELS)

    def _open_data_socket(self, group: str, port: int) -> None:
        """Replaces the data socket. Raises RefusedError if it cannot join a multicast `group`."""
        if len(self._sockets) > 1:
            self._sockets.pop().close()
        data_socket = self._new_socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            if group:
                data_socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # other programs listen too
                # Windows cannot bind to a group, and elsewhere a socket bound to an interface gets no multicast.
                data_socket.bind((self._interface if sys.platform == "win32" else group, port))
                membership = socket.inet_aton(group) + socket.inet_aton(self._interface)
                data_socket.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
            else:  # Motive sends to the command socket, but other servers send here
                data_socket.bind((self._interface, port))
        except OSError as error:
            data_socket.close()
            if group:
                problem = f"cannot join {group} on {self._interface}: {error.strerror}"
                raise RefusedError(f"{problem}; set Motive's Transmission Type to Unicast") from None
        else:
            self._sockets.append(data_socket)
