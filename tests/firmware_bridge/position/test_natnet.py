"""The NatNet client and the twin's server, on loopback. PyPI's `natnet` reads the same bytes as a witness."""

import contextlib
import random
import select
import socket
import struct

import natnet
import pytest
from natnet.packet_buffer import PacketBuffer
from scipy.spatial.transform import Rotation

from cfsafe.firmware_bridge.position import natnet_messages
from cfsafe.firmware_bridge.position.natnet import FrameClock, NatNetClient
from cfsafe.firmware_bridge.position.natnet_messages import RawFrame
from cfsafe.flight.errors import RefusedError
from cfsafe.flight.timing import now
from cfsafe.sim.twin.natnet import LOOPBACK, VERSIONS, NatNetServer

pytestmark = pytest.mark.usefixtures("lockstep")

POSE = (1.0, -2.0, 0.5, 0.0, 0.6, 0.0, 0.8)
MARKER = (0.25, 0.5, 0.75)
GROUP = "239.255.42.99"


@contextlib.contextmanager
def motive(version="4.2", port=0):
    server = NatNetServer(port, version, ["hidden", "cf"])
    with server.socket:
        yield server


def port_of(server):
    return server.socket.getsockname()[1]


def serve(server, time=0.0):
    while select.select([server.socket], [], [], 0)[0]:
        server.answer(time)


def first_frame(server, client, time=0.0):
    for step in range(1, 200):
        serve(server, time)
        server.stream(time + step / 100 - 0.03, time + step / 100, {"cf": POSE}, [MARKER])
        if frame := client.receive():
            return frame
    raise AssertionError(client.status)


def drain(client):
    while select.select(client._sockets, [], [], 0)[0]:
        client.receive()


@contextlib.contextmanager
def listening(server, *arguments):
    with contextlib.closing(NatNetClient(LOOPBACK, port_of(server), 0.005, *arguments)) as client:
        yield client


def messages(version):
    """The payloads of the server's greeting, its descriptions and a frame."""
    with motive(version) as server, socket.socket(type=socket.SOCK_DGRAM) as line:
        line.bind((LOOPBACK, 0))
        line.settimeout(30)
        for kind in (0, 10, 4):
            line.sendto(struct.pack("<HH", kind, 0), (LOOPBACK, port_of(server)))
            server.answer(0.0)
        server.stream(1.0, 1.004, {"cf": POSE}, [MARKER])
        received = [line.recv(65536) for _ in range(3)]
    for kind, message in zip((1, 5, 7), received, strict=True):
        assert struct.unpack_from("<HH", message) == (kind, len(message) - 4)
    return [message[4:] for message in received]


@pytest.mark.parametrize("version", VERSIONS)
def test_a_foreign_parser_reads_the_twins_bytes(version):
    greeting, models, frame = map(PacketBuffer, messages(version))
    spoken = natnet.ServerInfo.read_from_buffer(greeting, None).nat_net_protocol_version
    assert f"{spoken.major}.{spoken.minor}" == version
    described = natnet.DataDescriptions.read_from_buffer(models, spoken)
    assert models.pointer == len(models.data)
    assert len(described.marker_sets) == 3
    drone = next(body for body in described.rigid_bodies if body.name == "cf")
    read = natnet.DataFrame.read_from_buffer(frame, spoken)
    assert len(frame.data) - frame.pointer == (12 if version >= "4.1" else 4)  # it skips precision clock and end tag
    assert [body.tracking_valid for body in read.rigid_bodies] == [True, False, True]
    body = next(body for body in read.rigid_bodies if body.id_num == drone.id_num)
    assert (*body.pos, *body.rot) == pytest.approx(POSE)
    placed = Rotation.from_quat(POSE[3:]).apply([marker.pos for marker in drone.markers]) + POSE[:3]
    assert read.marker_sets[-1].marker_pos_list == pytest.approx(placed, abs=1e-6)
    assert [marker.pos for marker in read.labeled_markers if marker.unlabeled] == [MARKER]
    assert read.suffix.stamp_transmit - read.suffix.stamp_camera_mid_exposure == 40_000


@pytest.mark.parametrize("version", VERSIONS)
def test_each_version_gives_tracked_bodies_loose_markers_and_the_exposure_time(version):
    with motive(version) as server, listening(server) as client:
        began = now()
        frame = first_frame(server, client)
        assert began - 0.03 <= frame.stamp == pytest.approx(now() - 0.03, abs=1e-6)
        assert f"NatNet {version}, unicast" in client.status
    assert frame.bodies.keys() == {"cf", "ground_plane"}
    assert frame.bodies["cf"] == pytest.approx(POSE)
    assert frame.markers == [MARKER]


def test_keep_alives_hold_the_stream(monkeypatch):
    time = 0.0
    monkeypatch.setattr("cfsafe.firmware_bridge.position.natnet.now", lambda: time)
    with motive() as server, listening(server) as client:
        first_frame(server, client)
        drain(client)
        for step in range(10, 100):  # for longer than the server's patience
            time = step / 10
            serve(server, time)
            server.stream(time, time, {"cf": POSE}, [])
            assert client.receive() or client.receive(), time


def test_a_restarted_motive_is_found_again(monkeypatch):
    monkeypatch.setattr("cfsafe.firmware_bridge.position.natnet._REQUEST_PERIOD", 0.02)
    with motive("4.2") as server:
        port = port_of(server)
        client = NatNetClient(LOOPBACK, port_of(server), 0.005)
        first_frame(server, client)
    drain(client)
    with contextlib.closing(client), motive("3.1", port) as server:
        assert first_frame(server, client).bodies["cf"] == pytest.approx(POSE)
        assert "3.1" in client.status


def test_a_server_that_streams_to_its_data_port_is_heard():
    with motive("3.0") as server, listening(server) as client:
        first_frame(server, client)
        drain(client)
        server._kept_alive = {}
        server._uses_data_port = True
        server.stream(3.0, 3.0, {"cf": POSE}, [])
        assert any(client.receive() for _ in range(5))


class StandInSocket(socket.socket):
    """Notes a multicast bind or join instead of making it, and listens on loopback."""

    calls = None
    refusal = None

    def bind(self, address):
        self.calls.append(("bind", address))
        super().bind((LOOPBACK, address[1]))

    def setsockopt(self, level, option, value):
        if (level, option) == (socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP):
            self.calls.append(("join", socket.inet_ntoa(value[:4]), socket.inet_ntoa(value[4:])))
            if self.refusal:
                raise self.refusal

    def getsockname(self):
        return "192.0.2.7", super().getsockname()[1]  # as if this interface faced the server


@pytest.fixture
def multicasting(monkeypatch):
    """A server that announces multicast, but sends to its data port on loopback."""
    monkeypatch.setattr(StandInSocket, "calls", [])
    with motive() as server:
        send = server._send

        def announce(kind, payload, client):
            send(kind, payload[:-5] + b"\1" + socket.inet_aton(GROUP) if kind == 1 else payload, client)

        server._send = announce
        yield server


@pytest.mark.parametrize(("platform", "bound"), [("linux", GROUP), ("darwin", GROUP), ("win32", "192.0.2.7")])
def test_multicast_is_joined_on_the_interface_that_faces_the_server(multicasting, monkeypatch, platform, bound):
    monkeypatch.setattr("sys.platform", platform)
    with listening(multicasting, StandInSocket) as client:
        assert first_frame(multicasting, client).bodies["cf"] == pytest.approx(POSE)
    assert StandInSocket.calls[1:] == [("bind", (bound, multicasting._data_address[1])), ("join", GROUP, "192.0.2.7")]
    assert not multicasting._kept_alive


def test_a_refused_join_is_named(multicasting, monkeypatch):
    monkeypatch.setattr(StandInSocket, "refusal", OSError(19, "No such device"))
    with listening(multicasting, StandInSocket) as client, pytest.raises(RefusedError, match=r"cannot join.*Unicast"):
        first_frame(multicasting, client)


def test_another_motive_in_the_same_group_is_ignored(multicasting, monkeypatch):
    with listening(multicasting, StandInSocket) as client:
        first_frame(multicasting, client)
        drain(client)
        monkeypatch.setattr(StandInSocket, "recvfrom", lambda self, size: (self.recv(size), ("192.0.2.9", 1510)))
        multicasting.stream(3.0, 3.0, {"cf": POSE}, [])
        assert not any(client.receive() for _ in range(3))


def test_natnet_2_is_refused_by_name():
    with motive() as server, listening(server) as client, pytest.raises(RefusedError, match=r"NatNet 2\.10"):
        server._version = "2.10"
        first_frame(server, client)


def test_a_broken_frame_is_reported_and_the_next_one_read():
    with motive() as server, listening(server) as client:
        first_frame(server, client)
        drain(client)
        server._send(7, b"\xff" * 40, next(iter(server._kept_alive)))
        assert not any(client.receive() for _ in range(3))
        assert "cannot be read" in client.status
        assert first_frame(server, client, time=3.0)


@pytest.mark.parametrize("version", [(3, 0), (4, 2)])
def test_damaged_messages_raise_one_kind_of_error(version):
    rng = random.Random(0)
    refused = 0
    _, models, frame = messages("{}.{}".format(*version))
    for read, payload in [(natnet_messages.read_body_names, models), (natnet_messages.read_frame, frame)] * 500:
        damaged = bytearray(payload[: rng.choice([len(payload), rng.randrange(1, len(payload))])])
        damaged[rng.randrange(len(damaged))] = rng.randrange(256)
        try:
            read(bytes(damaged), version)
        except struct.error:
            refused += 1
    assert 400 < refused < 1000


def int32s(*values):
    return struct.pack(f"<{len(values)}i", *values)


def test_a_body_is_found_behind_every_other_kind_of_description():
    body = b"cf\0" + int32s(7, -1) + bytes(12) + int32s(1) + bytes(16) + b"Marker1\0"
    others = [
        int32s(2) + b"person\0" + int32s(3, 2) + body.replace(b"cf", b"hip") * 2,
        int32s(4, 1) + b"daq\0serial\0" + int32s(0, 0, 2) + b"a\0b\0",
        int32s(5) + b"camera\0" + bytes(28),
    ]
    payload = int32s(4) + b"".join(others) + int32s(1) + body
    witness = natnet.DataDescriptions.read_from_buffer(PacketBuffer(payload), natnet.Version(4, 0))
    assert [(found.id_num, found.name) for found in witness.rigid_bodies] == [(7, "cf")]
    # The witness takes a force plate to have three corners, and OptiTrack's own client four.
    plate = int32s(3, 1) + b"serial\0" + bytes(4 * (2 + 3 + 144 + 12)) + int32s(0, 0, 1) + b"Fz\0"
    assert natnet_messages.read_body_names(int32s(5) + plate + payload[4:], (4, 0)) == {7: "cf"}


def test_the_time_is_found_behind_skeletons_and_force_plates():
    body = struct.pack("<i7ffh", 7, *POSE, 0, 1)
    channels = int32s(1, 1, 2, 1) + bytes(4) + int32s(2) + bytes(8)
    hidden = struct.pack("<i3ffhf", 9, *MARKER, 0.01, 0x01, 0)
    payload = int32s(1, 0, 0, 1) + body + int32s(1, 3, 2) + body * 2 + int32s(1) + hidden + channels * 2
    payload += struct.pack("<8xd3Qh4x", 2.5, 10, 20, 30, 2)
    witness = natnet.DataFrame.read_from_buffer(PacketBuffer(payload), natnet.Version(3, 1))
    assert witness.suffix.timestamp == 2.5
    assert witness.labeled_markers[0].occluded
    assert natnet_messages.read_frame(payload, (3, 1))[1:] == ([], 2.5, 10, 30, True, False)


def test_sections_of_a_later_version_are_skipped():
    frame = messages("4.2")[2]
    later = frame[:-54] + int32s(1, 5) + b"gyros" + int32s(0, 0) + frame[-54:]
    assert natnet_messages.read_frame(later, (4, 5)) == natnet_messages.read_frame(frame, (4, 2))


def raw(time=0.0, exposed=0, sent=0):
    return RawFrame({}, [], time, exposed, sent, False)


def test_a_frame_that_was_held_up_looks_old():
    clock = FrameClock(1000, latency=0.005)
    assert clock.stamp(raw(exposed=7000, sent=7008), 50.0) == pytest.approx(49.992)
    assert clock.stamp(raw(exposed=7010, sent=7018), 50.3) == pytest.approx(50.002)
    assert clock.stamp(raw(exposed=7005, sent=7013), 50.3) is None
    assert clock.stamp(raw(exposed=2000, sent=2008), 60.0) == pytest.approx(59.992)  # after a restart


def test_frames_without_fine_stamps_take_the_latency_setting():
    clock = FrameClock(1000, latency=0.005)
    assert [clock.stamp(raw(t), at) for t, at in [(1.0, 50.0), (1.01, 50.2)]] == pytest.approx([49.995, 50.005])
    clock = FrameClock(1000, latency=0.005)
    assert [clock.stamp(raw(), at) for at in (50.0, 50.2)] == pytest.approx([49.995, 50.195])


def test_a_drifting_clock_does_not_age_the_frames():
    clock = FrameClock(0, latency=0.0)
    stamps = [clock.stamp(raw(0.999 * step / 100), step / 100) for step in range(1, 6001)]
    assert stamps[-1] == pytest.approx(60.0, abs=0.0015)


def test_a_take_that_is_played_in_edit_mode_is_no_position(monkeypatch):
    with motive() as server, listening(server) as client:
        first_frame(server, client)
        drain(client)
        live = server._frame
        monkeypatch.setattr(server, "_frame", lambda *frame: live(*frame)[:-6] + struct.pack("<H4x", 0x04))
        server.stream(3.0, 3.0, {"cf": POSE}, [])
        assert not any(client.receive() for _ in range(3))
        assert "Edit mode" in client.status
        monkeypatch.undo()
        assert first_frame(server, client, 3.0).bodies["cf"]
        assert "Edit" not in client.status


def test_a_bodys_markers_are_not_loose_though_the_older_list_repeats_them():
    frame = messages("3.0")[2]
    assert len(natnet.DataFrame.read_from_buffer(PacketBuffer(frame), natnet.Version(3, 0)).unlabeled_marker_pos) > 4
    assert natnet_messages.read_frame(frame, (3, 0)).markers == [MARKER]
