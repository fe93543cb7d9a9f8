"""Serves the twin's mocap as Motive does: the NatNet protocol, in unicast on loopback."""

import contextlib
import socket
import struct
from collections.abc import Mapping, Sequence

import numpy as np

from cfsafe.firmware_bridge.crtp.services import LOOPBACK

VERSIONS = ("3.0", "3.1", "4.0", "4.1", "4.2")  # they compare as strings

# Kinds of message.
_CONNECT = 0
_SERVER_INFO = 1
_REQUEST_MODELS = 4
_MODELS = 5
_FRAME = 7
_KEEP_ALIVE = 10

# Kinds of model.
_MARKER_SET = 0
_RIGID_BODY = 1

# Flags of a marker.
_SOLVED = 0x02
_HAS_MODEL = 0x08
_UNLABELLED = 0x10

_MAX_REQUEST = 2048  # bytes
_CLOCK_RATE = 10**7  # ticks a second
_UPTIME = 1000.0  # s that the server's clock had run when the twin started
_KEEP_ALIVE_TIMEOUT = 5.0  # s after which a silent client is dropped; a guess
_BODY_MARKERS = np.array([(0.03, 0.0, 0.0), (-0.02, 0.02, 0.0), (-0.01, -0.02, 0.0)])  # m, in the body's frame
_MARKER_SIZE = 0.008  # m
_FIRST_LOOSE_MARKER_ID = 5000
_NO_PARENT = -1
_SCENERY = {"ground_plane": (9.0, 9.0, 9.0, 0.0, 0.0, 0.0, 1.0)}  # a lab's stream is seldom the drone alone
_UNTRACKED_POSE = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)

_Address = tuple[str, int]
_Poses = Mapping[str, Sequence[float]]  # x, y, z, qx, qy, qz, qw, by the body's name


class NatNetServer:
    """Answers clients on one UDP socket, and streams frames to those that have asked."""

    def __init__(self, port: int, version: str, names: Sequence[str]) -> None:
        """`names` are the rigid bodies that are defined, tracked or not."""
        self._version = version
        self._names = list(dict.fromkeys([*_SCENERY, *names]))
        self._frame_number = 0
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind((LOOPBACK, port))
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:  # finds a free data port, which a client binds
            probe.bind((LOOPBACK, 0))
            self._data_address: _Address = probe.getsockname()
        self._uses_data_port = False
        self._kept_alive: dict[_Address, float] = {}  # until when, by client

    def answer(self, now: float) -> None:
        """Read one request from the socket, and answer it."""
        request, client = self.socket.recvfrom(_MAX_REQUEST)
        kind = int.from_bytes(request[:2], "little")
        if kind == _CONNECT:
            self._send(_SERVER_INFO, self._server_info(), client)
        elif kind == _KEEP_ALIVE:
            self._kept_alive[client] = now + _KEEP_ALIVE_TIMEOUT
        elif kind == _REQUEST_MODELS:
            self._send(_MODELS, self._models(), client)
            if client not in self._kept_alive:  # `motioncapture` sends no keep-alive, and listens on the data port
                self._uses_data_port = True

    def stream(self, exposed: float, now: float, bodies: _Poses, markers: Sequence[Sequence[float]]) -> None:
        """Send every client a frame, with the tracked bodies and the loose markers at the time `exposed`."""
        self._frame_number += 1
        self._kept_alive = {client: until for client, until in self._kept_alive.items() if until > now}
        clients = list(self._kept_alive)
        if self._uses_data_port:
            clients.append(self._data_address)
        if clients:
            frame = self._frame(exposed, now, {**_SCENERY, **bodies}, markers)
            for client in clients:
                self._send(_FRAME, frame, client)

    def _send(self, kind: int, payload: bytes, client: _Address) -> None:
        with contextlib.suppress(OSError):
            self.socket.sendto(struct.pack("<HH", kind, len(payload)) + payload, client)

    def _with_size(self, data: bytes) -> bytes:
        """The data, after its length in the versions that give one."""
        return _int32(len(data)) + data if self._version >= "4.1" else data

    def _server_info(self) -> bytes:
        """The program's name and version, NatNet's version, the clock's rate, the data port, and no multicast."""
        major, minor = map(int, self._version.split("."))
        version = bytes([major, minor, 0, 0])
        return struct.pack("<256s4s4sQH?4x", b"cfsafe", version, version, _CLOCK_RATE, self._data_address[1], False)

    def _models(self) -> bytes:
        """The description of each body: once as a set of markers, and once as a rigid body."""
        marker_count = len(_BODY_MARKERS)
        marker_names = b"".join(_string(f"Marker{number}") for number in range(1, marker_count + 1))
        models = []
        for body_id, name in enumerate(self._names, 1):
            marker_set = _string(name) + _int32(marker_count) + marker_names
            models.append(_int32(_MARKER_SET) + self._with_size(marker_set))

            body = _string(name) + struct.pack("<ii3f", body_id, _NO_PARENT, 0, 0, 0)  # with no offset
            if self._version >= "4.2":
                body += struct.pack("<4f", 0, 0, 0, 1)  # nor an offset of attitude
            body += _int32(marker_count) + _BODY_MARKERS.astype("<f4").tobytes()
            body += _int32(0) * marker_count  # the labels of active markers
            if self._version >= "4.0":
                body += marker_names
            models.append(_int32(_RIGID_BODY) + self._with_size(body))
        return _int32(len(models)) + b"".join(models)

    def _frame(self, exposed: float, now: float, bodies: _Poses, markers: Sequence[Sequence[float]]) -> bytes:
        return _int32(self._frame_number) + self._frame_sections(bodies, markers) + self._frame_suffix(exposed, now)

    def _frame_sections(self, bodies: _Poses, markers: Sequence[Sequence[float]]) -> bytes:
        """The lists that make up a frame, each after its count."""
        marker_sets = []
        rigid_bodies = []
        seen_markers = []  # the id, the packed position and the flags
        for body_id, name in enumerate(self._names, 1):
            is_tracked = name in bodies
            pose = bodies.get(name, _UNTRACKED_POSE)
            points = _packed_markers_of(pose)
            marker_sets.append(_string(name) + _int32(len(points)) + b"".join(points))
            rigid_bodies.append(struct.pack("<i7ffh", body_id, *pose, 0.0, is_tracked))  # with no marker error
            if is_tracked:
                seen_markers += [(body_id << 16 | number, point, _HAS_MODEL) for number, point in enumerate(points, 1)]
        loose_points = [struct.pack("<3f", *marker) for marker in markers]
        seen_markers += [
            (marker_id, point, _UNLABELLED) for marker_id, point in enumerate(loose_points, _FIRST_LOOSE_MARKER_ID)
        ]
        labelled_markers = [
            _int32(marker_id) + point + struct.pack("<fhf", _MARKER_SIZE, _SOLVED | flags, 0)  # with no residual
            for marker_id, point, flags in seen_markers
        ]
        # Motive 2 was seen to put every marker in this list, and not only the loose ones.
        legacy_markers = loose_points if self._version >= "4.0" else [point for _, point, _ in seen_markers]

        sections = {
            "marker sets": marker_sets,
            "legacy markers": legacy_markers,
            "rigid bodies": rigid_bodies,
            "skeletons": [],
            "assets": [],
            "labelled markers": labelled_markers,
            "force plates": [],
            "devices": [],
        }
        if self._version < "4.1":
            del sections["assets"]
        return b"".join(_int32(len(items)) + self._with_size(b"".join(items)) for items in sections.values())

    def _frame_suffix(self, exposed: float, now: float) -> bytes:
        """An empty timecode, the time in seconds, and the clock's ticks at exposure, reception and transmission."""
        ticks = [round(_CLOCK_RATE * (_UPTIME + time)) for time in (exposed, now, now)]
        suffix = struct.pack("<8xd3Q", exposed, *ticks)
        if self._version >= "4.1":
            suffix += bytes(8)  # the precision clock
        return suffix + struct.pack("<hi", 0, 0)  # no flags, and the end tag


def _string(text: str) -> bytes:
    return text.encode() + b"\0"


def _int32(value: int) -> bytes:
    return struct.pack("<i", value)


def _packed_markers_of(pose: Sequence[float]) -> list[bytes]:
    """Where a body with that pose has its markers, each as three floats."""
    x, y, z, w = pose[3:]
    # The rotation is I + 2 (w U + U²), where U takes the cross product with (x, y, z). Here it acts on row vectors.
    U = np.array([(0.0, z, -y), (-z, 0.0, x), (y, -x, 0.0)])
    points = _BODY_MARKERS + 2.0 * _BODY_MARKERS @ (w * U + U @ U) + pose[:3]
    return [point.tobytes() for point in points.astype("<f4")]
