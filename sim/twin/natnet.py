"""Serves the twin's mocap as unicast NatNet 3.0, on loopback."""

import contextlib
import socket
import struct

from sim.twin.mocap import Frame, Mocap

LOOPBACK = "127.0.0.1"


def _message(kind: int, payload: bytes) -> bytes:
    return struct.pack("<HH", kind, len(payload)) + payload


class NatNetServer:
    def __init__(self, port: int, mocap: Mocap) -> None:
        self._mocap, self._count = mocap, 0
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind((LOOPBACK, port))
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:  # the client binds the data port
            probe.bind((LOOPBACK, 0))
            self._data_port = probe.getsockname()[1]
        self._has_client = False

    def answer(self) -> None:
        request, client = self.socket.recvfrom(2048)
        if request[:2] == b"\x00\x00":
            server = struct.pack("<256s4B4BQH?4x", b"cfsafe", 3, 0, 0, 0, 3, 0, 0, 0, 10**6, self._data_port, False)
            self.socket.sendto(_message(1, server), client)
        elif request[:2] == b"\x04\x00":
            body = self._mocap.body.encode() + b"\0" + struct.pack("<ii3fi", 1, -1, 0, 0, 0, 0)
            self.socket.sendto(_message(5, struct.pack("<ii", 1, 1) + body), client)
            self._has_client = True

    def stream(self, time: float, frame: Frame) -> None:
        if not self._has_client:
            return
        self._count += 1
        pose = next(iter(frame.values()), (0, 0, 0, 0, 0, 0, 1))
        payload = struct.pack("<4ii7ffh", self._count, 0, 0, 1, 1, *pose, 0.0, bool(frame))
        with contextlib.suppress(OSError):
            self.socket.sendto(
                _message(7, payload + struct.pack("<4i2Id3Qh", *[0] * 6, time, 0, 0, 0, 0)),
                (LOOPBACK, self._data_port),
            )
