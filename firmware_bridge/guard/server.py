"""Serves a virtual drone on loopback, by UDP."""

import contextlib
import selectors
import socket
import threading
import time
from collections.abc import Hashable, Iterable
from typing import Any

from cfsafe.firmware_bridge.crtp.services import LOOPBACK
from cfsafe.firmware_bridge.guard.drone import VirtualDrone
from cfsafe.firmware_bridge.guard.relay import LogRequest, ParameterWrite
from cfsafe.flight.errors import InputError
from cfsafe.flight.records import Requests, Tick
from cfsafe.flight.timing import now

SCANNED_PORTS = range(19850, 19860)  # where cflib looks for drones
MAX_PACKET_RATE = 2000  # a second; twice what a radio carries
_BURST = 200  # packets; a little under what Linux holds for a socket
_MAX_DATAGRAM = 64  # bytes; more than a packet may have, so that one that is too long shows
_SOCKET_TIMEOUT = 0.1  # s after which the listener sees that the server was closed
_FLOOD_NOTE = f"dropped a flood of packets; it reads at most {MAX_PACKET_RATE} a second, and fewer on a busy computer"


class VirtualDroneServer:
    """A virtual drone's socket, and the thread that answers on it.

    It reads no faster than MAX_PACKET_RATE, so a flood costs little, and the system drops what does not fit.
    """

    def __init__(self, ports: Iterable[int]) -> None:
        """Binds the first of the ports that is free, or raises InputError. 0 stands for any."""
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.settimeout(_SOCKET_TIMEOUT)
        self._lock = threading.Lock()  # held for every call of the virtual drone
        self._is_open = True
        self._failure = ""  # the error that has ended the listener
        for port in ports:
            with contextlib.suppress(OSError):
                self._socket.bind((LOOPBACK, port))
                self.port: int = self._socket.getsockname()[1]
                return
        self._socket.close()
        raise InputError(f"cannot listen on port {port}; is a twin or another guard running there?")

    @property
    def uri(self) -> str:
        return f"udp://{LOOPBACK}:{self.port}"

    def serve(self, drone: VirtualDrone) -> None:
        """Starts to answer packets as `drone`."""
        self.drone = drone
        threading.Thread(target=self._listen, name="virtual drone", daemon=True).start()

    def observe(self, tick: Tick, fetched: dict[str, float]) -> tuple[Requests, list[LogRequest | ParameterWrite]]:
        """Gives the virtual drone a tick, and sends its log packets. Returns the requests to the loop and the relay.

        Raises RuntimeError if it can no longer hear its clients.
        """
        if self._failure:
            raise RuntimeError(self._failure)
        with self._lock:
            time_now = now()
            requests = self.drone.observe(tick, fetched, time_now)
            relay_requests = self.drone.relay_requests(time_now)
            packets = self.drone.log_packets(time_now)
        for client, packet in packets:
            self._send(packet, client)
        return requests, relay_requests

    def close(self) -> None:
        self._is_open = False
        self._socket.close()

    def _send(self, packet: bytes, client: Hashable) -> None:
        address: Any = client
        with contextlib.suppress(OSError):  # Windows reports a client that has gone
            self._socket.sendto(packet, address)

    def _listen(self) -> None:
        try:
            with selectors.DefaultSelector() as selector:
                selector.register(self._socket, selectors.EVENT_READ)
                self._answer_packets(selector)
        except Exception as error:
            self._failure = f"{type(error).__name__}: {error}"

    def _answer_packets(self, selector: selectors.BaseSelector) -> None:
        """Answers packets until the server is closed, at a rate that a token bucket limits, and notes a flood.

        A busy computer never reads at that limit. There a flood shows as a socket that does not run empty.
        """
        next_read_time = now()  # lies up to a burst in the past while the bucket has tokens
        backlog = 0  # packets that needed no reply, since the socket was last empty
        while self._is_open:
            with contextlib.suppress(OSError):
                packet, client = self._socket.recvfrom(_MAX_DATAGRAM)
                has_more = bool(selector.select(0))
                next_read_time = max(next_read_time, now() - _BURST / MAX_PACKET_RATE) + 1.0 / MAX_PACKET_RATE
                with self._lock:
                    reply = self.drone.receive(client, packet, now())
                    if not has_more:
                        backlog = 0
                    elif reply is None:
                        backlog += 1
                    delay = next_read_time - now()
                    if reply is None and (delay > 0.0 or backlog > _BURST):
                        self.drone.notes.add(_FLOOD_NOTE)
                if reply is not None:
                    self._send(reply, client)
                time.sleep(max(delay, 0.0))
