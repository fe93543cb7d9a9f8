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
from cfsafe.firmware_bridge.guard.relay import Fetch, Write
from cfsafe.flight.errors import InputError
from cfsafe.flight.records import Requests, Tick
from cfsafe.flight.timing import now

SCANNED_PORTS = range(19850, 19860)  # where cflib looks for drones
MAX_PACKET_RATE = 2000  # a second; twice what a radio carries
_BURST = 200  # packets; a little under what Linux holds for a socket
_FLOOD = f"dropped a flood of packets; it reads at most {MAX_PACKET_RATE} a second, and fewer on a busy computer"


class Server:
    """Beyond its rate it reads no faster, so a flood costs little, and the system drops what does not fit."""

    def __init__(self, ports: Iterable[int]) -> None:
        """It takes the first of the ports that is free. 0 stands for any."""
        self._socket, self._lock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM), threading.Lock()
        self._socket.settimeout(0.1)
        self._is_open, self._failure = True, ""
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
        self.drone = drone
        threading.Thread(target=self._listen, name="virtual drone", daemon=True).start()

    def observe(self, tick: Tick, fetched: dict[str, float]) -> tuple[Requests, list[Fetch | Write]]:
        """Raises RuntimeError if it can no longer hear its clients."""
        if self._failure:
            raise RuntimeError(self._failure)
        with self._lock:
            time_now = now()
            requests, errands = self.drone.observe(tick, fetched, time_now), self.drone.errands(time_now)
            packets = self.drone.log_packets(time_now)
        for client, packet in packets:
            self._send(packet, client)
        return requests, errands

    def close(self) -> None:
        self._is_open = False
        self._socket.close()

    def _send(self, packet: bytes, client: Hashable) -> None:
        address: Any = client
        with contextlib.suppress(OSError):  # Windows reports a client that has gone
            self._socket.sendto(packet, address)

    def _listen(self) -> None:
        try:
            with selectors.DefaultSelector() as waiting:
                waiting.register(self._socket, selectors.EVENT_READ)
                self._answer(waiting)
        except Exception as error:
            self._failure = f"{type(error).__name__}: {error}"

    def _answer(self, waiting: selectors.BaseSelector) -> None:
        # A busy computer never reads at the limit. There a flood shows as a socket that does not run empty.
        paid_until, backlog = now(), 0  # packets that need no reply, since it last did
        while self._is_open:
            with contextlib.suppress(OSError):
                packet, client = self._socket.recvfrom(64)
                is_behind = bool(waiting.select(0))
                paid_until = max(paid_until, now() - _BURST / MAX_PACKET_RATE) + 1.0 / MAX_PACKET_RATE
                with self._lock:
                    reply = self.drone.receive(client, packet, now())
                    backlog = backlog + (reply is None) if is_behind else 0
                    debt = paid_until - now()
                    if reply is None and (debt > 0.0 or backlog > _BURST):
                        self.drone.notes.tell(_FLOOD)
                if reply is not None:
                    self._send(reply, client)
                time.sleep(max(debt, 0.0))
