"""Serves the twin's mocap as Motive does, in unicast on loopback."""

import contextlib
import socket
import struct
from collections.abc import Mapping, Sequence

import numpy as np

from cfsafe.firmware_bridge.crtp.services import LOOPBACK

VERSIONS = ("3.0", "3.1", "4.0", "4.1", "4.2")

_CONNECT, _SERVER_INFO, _ASK_MODELS, _MODELS, _FRAME, _KEEP_ALIVE = 0, 1, 4, 5, 7, 10
_CLOCK_RATE = 10**7  # ticks a second
_UPTIME = 1000.0  # s that the server's clock had run when the twin started
_PATIENCE = 5.0  # s without a keep-alive after which a client is dropped; a guess
_LAYOUT = np.array([(0.03, 0.0, 0.0), (-0.02, 0.02, 0.0), (-0.01, -0.02, 0.0)])  # m, the markers of a body
_SCENERY = {"ground_plane": (9.0, 9.0, 9.0, 0.0, 0.0, 0.0, 1.0)}  # a lab's stream is seldom the drone alone
_NOWHERE = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)
_SOLVED, _HAS_MODEL, _UNLABELLED = 0x02, 0x08, 0x10  # flags of a marker


def _text(name: str) -> bytes:
    return name.encode() + b"\0"


def _number(value: int) -> bytes:
    return struct.pack("<i", value)


def _markers_of(pose: Sequence[float]) -> list[bytes]:
    x, y, z, w = pose[3:]
    cross = np.array([(0.0, z, -y), (-z, 0.0, x), (y, -x, 0.0)])
    points = _LAYOUT + 2.0 * _LAYOUT @ (w * cross + cross @ cross) + pose[:3]
    return [point.tobytes() for point in points.astype("<f4")]


class NatNetServer:
    def __init__(self, port: int, version: str, names: Sequence[str]) -> None:
        """`names` are the rigid bodies that are defined, tracked or not."""
        self._version, self._count = version, 0
        self._names = list(dict.fromkeys([*_SCENERY, *names]))
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind((LOOPBACK, port))
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:  # a client binds the data port
            probe.bind((LOOPBACK, 0))
            self._data_address = probe.getsockname()
        self._kept_alive: dict[tuple[str, int], float] = {}  # until when, by client
        self._uses_data_port = False

    def answer(self, now: float) -> None:
        request, client = self.socket.recvfrom(2048)
        kind = int.from_bytes(request[:2], "little")
        if kind == _CONNECT:
            version = bytes([*map(int, self._version.split(".")), 0, 0])
            server = struct.pack("<256s4s4sQH?4x", b"cfsafe", version, version, _CLOCK_RATE, self._data_address[1], 0)
            self._send(_SERVER_INFO, server, client)
        elif kind == _KEEP_ALIVE:
            self._kept_alive[client] = now + _PATIENCE
        elif kind == _ASK_MODELS:
            self._send(_MODELS, self._descriptions(), client)
            # `motioncapture` sends no keep-alive, and listens on the data port.
            self._uses_data_port |= client not in self._kept_alive

    def stream(
        self, exposed: float, now: float, bodies: Mapping[str, Sequence[float]], markers: Sequence[Sequence[float]]
    ) -> None:
        self._count += 1
        self._kept_alive = {client: until for client, until in self._kept_alive.items() if until > now}
        if clients := [*self._kept_alive, *[self._data_address] * self._uses_data_port]:
            frame = self._frame(exposed, now, {**_SCENERY, **bodies}, markers)
            for client in clients:
                self._send(_FRAME, frame, client)

    def _send(self, kind: int, payload: bytes, client: tuple[str, int]) -> None:
        with contextlib.suppress(OSError):
            self.socket.sendto(struct.pack("<HH", kind, len(payload)) + payload, client)

    def _sized(self, data: bytes) -> bytes:
        return _number(len(data)) + data if self._version >= "4.1" else data

    def _descriptions(self) -> bytes:
        labels = b"".join(_text(f"Marker{i + 1}") for i in range(len(_LAYOUT)))
        items = []
        for number, name in enumerate(self._names, 1):
            body = _text(name) + struct.pack("<ii3f", number, -1, 0, 0, 0)
            if self._version >= "4.2":
                body += struct.pack("<4f", 0, 0, 0, 1)
            body += _number(len(_LAYOUT)) + _LAYOUT.astype("<f4").tobytes() + _number(0) * len(_LAYOUT)
            items += [(0, _text(name) + _number(len(_LAYOUT)) + labels), (1, body + labels * (self._version >= "4.0"))]
        return _number(len(items)) + b"".join(_number(kind) + self._sized(item) for kind, item in items)

    def _frame(
        self, exposed: float, now: float, bodies: Mapping[str, Sequence[float]], markers: Sequence[Sequence[float]]
    ) -> bytes:
        marker_sets, rigid_bodies, labelled = [], [], []
        for number, name in enumerate(self._names, 1):
            pose = bodies.get(name, _NOWHERE)
            points = _markers_of(pose)
            marker_sets.append(_text(name) + _number(len(points)) + b"".join(points))
            rigid_bodies.append(struct.pack("<i7ffh", number, *pose, 0.0, name in bodies))
            if name in bodies:
                labelled += [(number << 16 | i, point, _HAS_MODEL) for i, point in enumerate(points, 1)]
        loose = [struct.pack("<3f", *marker) for marker in markers]
        labelled += [(5000 + i, point, _UNLABELLED) for i, point in enumerate(loose)]
        all_markers = [
            _number(i) + point + struct.pack("<fhf", 0.008, _SOLVED | flag, 0) for i, point, flag in labelled
        ]
        is_sized = self._version >= "4.1"
        older = loose if self._version >= "4.0" else [point for _, point, _ in labelled]  # as Motive 2 was seen to
        # The empty ones are skeletons, assets from 4.1 on, force plates and devices.
        sections = [marker_sets, older, rigid_bodies, [], *[[]] * is_sized, all_markers, [], []]
        ticks = [round(_CLOCK_RATE * (_UPTIME + time)) for time in (exposed, now, now)]
        return (
            _number(self._count)
            + b"".join(_number(len(items)) + self._sized(b"".join(items)) for items in sections)
            + struct.pack("<8xd3Q", exposed, *ticks)
            + bytes(8 * is_sized + 2 + 4)  # precision clock, flags, end tag
        )
