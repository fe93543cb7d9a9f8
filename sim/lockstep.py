"""Reaches the twin on a simulated clock, with the same CRTP bytes that cflib would send."""

import struct
from typing import NamedTuple

from cfsafe.firmware_bridge.crtp import commands, log_service, routes, toc
from cfsafe.firmware_bridge.crtp.param_service import Parameter, parameter_of
from cfsafe.firmware_bridge.fleet_connection import FleetConnection
from cfsafe.firmware_bridge.link.session import (
    LogCallback,
    LogVariables,
    confirms_landing,
    default_request,
    memory_data,
    memory_request,
    read_default,
)
from cfsafe.firmware_bridge.position.frames import MocapFrame
from cfsafe.flight.errors import InputError, RefusedError
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import Quaternion, Vec3
from cfsafe.sim.twin import SimWorld, Twin

_URI = "lockstep twin"
_REPLY_TIMEOUT = 4.0  # s
_POLL_PERIOD = 0.01  # s between looks for a reply

_SETPOINT = struct.Struct("<fffH")
_POSE = struct.Struct("<B7f")
_LAND = struct.Struct("<BBff?f")  # the command, a group of drones, height, yaw, whether to keep the yaw, duration
_NOTIFY_STOP = struct.Struct("<BI")  # the command, and the ms for which the last setpoint stays valid
_PING = struct.Struct("<Bd")  # a tag, and the time at which it was sent
_PARAM_INDEX = struct.Struct("<H")
_ENTRIES_PER_PACKET = 9  # of a log block
_PING_TAG = 1


def _packet(route: int, payload: bytes) -> bytes:
    return bytes((route | routes.LINK_BITS,)) + payload


class _TocEntry(NamedTuple):
    number: int  # its place in the table
    type_byte: int


class LockstepClock:
    """A Clock on which time passes, and packets arrive, only in `sleep_until`."""

    def __init__(self, world: Twin | SimWorld) -> None:
        self.sessions: list[LockstepSession] = []
        self._world = world
        self._first_twin = world.first if isinstance(world, SimWorld) else world

    def now(self) -> float:
        return self._first_twin.time

    def sleep_until(self, deadline: float) -> None:
        self._world.advance(deadline)
        for session in self.sessions:
            session.deliver()


class LockstepSession:
    """The Session with one twin, which stands in for cflib. `link.session.Session` documents its methods."""

    connected = True

    def __init__(self, twin: Twin, clock: LockstepClock | None = None) -> None:
        """Connect as cflib does: ask for the versions, both tables of contents and every parameter's value."""
        clock = clock or LockstepClock(twin)
        clock.sessions.append(self)
        self.now = clock.now
        self.sleep_until = clock.sleep_until
        self.round_trips: list[float] = []
        self.is_landing = False
        self._twin = twin
        self._replies: list[bytes] = []
        self._blocks: list[tuple[struct.Struct, LogCallback]] = []  # by their numbers
        self._block_requests: list[bytes] = []  # all that made and started them

        protocol, release, device, log_info, param_info = self._ask(
            [
                _packet(routes.VERSION, bytes([commands.GET_PROTOCOL])),
                _packet(routes.VERSION, bytes([commands.GET_RELEASE])),
                _packet(routes.VERSION, bytes([commands.GET_DEVICE])),
                _packet(routes.LOG_TOC, bytes([toc.GET_INFO])),
                _packet(routes.PARAM_TOC, bytes([toc.GET_INFO])),
            ]
        )
        self.protocol = protocol[1]
        self.release = release[1:].decode()
        self.device = device[1:].decode()
        self._log_toc = self._download_toc(routes.LOG_TOC, log_info)
        self._param_toc = self._download_toc(routes.PARAM_TOC, param_info)
        self._params = self._read_params()

    def deliver(self) -> None:
        """Pass on the packets that have arrived: log data to its callback, and replies to whoever has asked."""
        for arrival, packet in self._twin.receive():
            route = routes.route_of(packet)
            if route == routes.LOG_DATA:  # the block's number, three bytes of timestamp, and the values
                block_format, callback = self._blocks[packet[1]]
                callback(int.from_bytes(packet[2:5], "little"), block_format.unpack_from(packet, 5), arrival)
            elif route == routes.ECHO:
                _, sent_at = _PING.unpack_from(packet, 1)
                self.round_trips.append(arrival - sent_at)
            elif route == routes.HIGH_LEVEL_COMMAND:
                self.is_landing |= confirms_landing(packet[1:])
            else:
                self._replies.append(packet[1:])

    @property
    def log_types(self) -> dict[str, str]:
        return {name: log_service.TYPE_LETTERS[entry.type_byte] for name, entry in self._log_toc.items()}

    @property
    def param_types(self) -> dict[str, Parameter]:
        return {name: parameter_of(entry.type_byte) for name, entry in self._param_toc.items()}

    def persistent_defaults(self) -> dict[str, float]:
        names = [name for name, parameter in self.param_types.items() if parameter.is_persistent]
        payloads = [default_request(self.protocol, self._param_toc[name].number) for name in names]
        replies = self._ask([_packet(routes.PARAM_DETAILS, payload) for payload in payloads])
        defaults = {}
        for name, reply in zip(names, replies, strict=True):
            default = read_default(self.protocol, reply, self._param_format(name))
            if default is not None:
                defaults[name] = default
        return defaults

    def get_param(self, name: str) -> float | None:
        return self._params.get(name)

    def set_param(self, name: str, value: float) -> None:
        self._ask([self._write_request(name, value)])
        self._params[name] = value

    def request_param(self, name: str, value: float) -> None:
        self._twin.transmit(self._write_request(name, value))

    def read_memory(self, kind: int, address: int, length: int) -> bytes:
        try:
            index = self._find_memory(kind)
            if index is None:
                return b""
            (reply,) = self._ask([_packet(routes.MEMORY_READ, memory_request(index, address, length))])
        except RefusedError:
            return b""
        return memory_data(reply)

    def start_log(self, variables: LogVariables, period_ms: int, callback: LogCallback) -> None:
        number = len(self._blocks)
        self._blocks.append((struct.Struct("<" + "".join(letter for _, letter in variables)), callback))
        entries = [
            log_service.BLOCK_ENTRY.pack(log_service.TYPE_CODES[letter], self._log_toc[name].number)
            for name, letter in variables
        ]
        payloads = [
            bytes([log_service.CREATE_BLOCK, number]) + b"".join(entries[:_ENTRIES_PER_PACKET]),
            bytes([log_service.APPEND_TO_BLOCK, number]) + b"".join(entries[_ENTRIES_PER_PACKET:]),
            bytes([log_service.START_BLOCK, number, period_ms // round(1e3 * log_service.PERIOD)]),
        ]
        requests = [_packet(routes.LOG_CONTROL, payload) for payload in payloads]
        if any(error for _, _, error in self._ask(requests)):
            raise RefusedError(f"the drone refused the log block of {variables[0][0]}")
        self._block_requests += requests

    def restart_logs(self) -> None:
        self._send(routes.LOG_CONTROL, bytes([log_service.DELETE_ALL_BLOCKS]))
        for request in self._block_requests:
            self._twin.transmit(request)

    def ping(self) -> None:
        self._send(routes.ECHO, _PING.pack(_PING_TAG, self.now()))

    def send_setpoint(self, roll: float, pitch: float, yaw_rate: float, thrust: int) -> None:
        self._send(routes.SETPOINT, _SETPOINT.pack(roll, -pitch, yaw_rate, thrust))  # cflib, too, negates the pitch

    def send_pose(self, position: Vec3, attitude: Quaternion) -> None:
        self._send(routes.LOCALIZATION, _POSE.pack(commands.EXTERNAL_POSE, *position, *attitude))

    def start_landing(self, height: float, duration: float) -> None:
        self._send(routes.HIGH_LEVEL_COMMAND, _LAND.pack(commands.LAND, 0, height, 0.0, True, duration))
        self._send(routes.SETPOINTS_STOPPED, _NOTIFY_STOP.pack(commands.NOTIFY_SETPOINT_STOP, 0))

    def request_arming(self, armed: bool) -> None:
        route = routes.SUPERVISOR_COMMAND if self._has_supervisor_port else routes.PLATFORM_COMMAND
        self._send(route, bytes([commands.ARM, armed]))

    def emergency_stop(self) -> None:
        route = routes.SUPERVISOR_COMMAND if self._has_supervisor_port else routes.LOCALIZATION
        self._send(route, bytes([commands.EMERGENCY_STOP]))

    @property
    def _has_supervisor_port(self) -> bool:
        return self.protocol >= routes.SUPERVISOR_PORT_PROTOCOL

    def _send(self, route: int, payload: bytes) -> None:
        self._twin.transmit(_packet(route, payload))

    def _ask(self, requests: list[bytes]) -> list[bytes]:
        """Send all the packets at once, which spares simulated time, and return the replies' payloads in order."""
        self._replies = []
        deadline = self.now() + _REPLY_TIMEOUT
        for request in requests:
            self._twin.transmit(request)
        while len(self._replies) < len(requests):
            if self.now() > deadline:
                raise RefusedError("no answer from the twin")
            self.sleep_until(self.now() + _POLL_PERIOD)
        return self._replies

    def _download_toc(self, route: int, info: bytes) -> dict[str, _TocEntry]:
        """The entries of a table of contents by name, given the reply that tells how many there are."""
        count = int.from_bytes(info[1:3], "little")
        items = self._ask([_packet(route, struct.pack("<BH", toc.GET_ITEM, number)) for number in range(count)])
        # An item is the request, the type byte, and then the group and the name, each with a zero byte at its end.
        return {
            item[4:-1].replace(b"\0", b".").decode(): _TocEntry(number, type_byte=item[3])
            for number, item in enumerate(items)
        }

    def _read_params(self) -> dict[str, float]:
        entries = self._param_toc.values()
        replies = self._ask([_packet(routes.PARAM_READ, _PARAM_INDEX.pack(entry.number)) for entry in entries])
        # The value follows the index and a status byte.
        return {
            name: float(struct.unpack_from(self._param_format(name), reply, 3)[0])
            for name, reply in zip(self._param_toc, replies, strict=True)
        }

    def _param_format(self, name: str) -> str:
        return "<" + parameter_of(self._param_toc[name].type_byte).letter

    def _write_request(self, name: str, value: float) -> bytes:
        index = _PARAM_INDEX.pack(self._param_toc[name].number)
        return _packet(routes.PARAM_WRITE, index + struct.pack(self._param_format(name), value))

    def _find_memory(self, kind: int) -> int | None:
        """The index of the first memory of that type; None if there is none."""
        (reply,) = self._ask([_packet(routes.MEMORY_INFO, bytes([commands.GET_MEMORY_COUNT]))])
        requests = [
            _packet(routes.MEMORY_INFO, bytes([commands.GET_MEMORY_DETAILS, index])) for index in range(reply[1])
        ]
        return next((details[1] for details in self._ask(requests) if details[2:3] == bytes([kind])), None)


class _TwinMocapFeed:
    """The twin's mocap frames, in the place of a real system's."""

    failure = ""
    status = ""

    def __init__(self, world: SimWorld) -> None:
        self._world = world

    def frames(self) -> list[MocapFrame]:
        return [MocapFrame(*frame) for frame in self._world.mocap_frames()]


def connect_world(world: SimWorld, scenario: Scenario) -> FleetConnection:
    """Connect to all the twins of a world, on one clock."""
    clock = LockstepClock(world)
    sessions = [_open_session(twin, clock, scenario) for twin in world.twins.values()]
    feed = _TwinMocapFeed(world) if world.first.mocap else None
    return FleetConnection(scenario, sessions, [_URI] * len(sessions), clock, feed)


def _open_session(twin: Twin, clock: LockstepClock, scenario: Scenario) -> LockstepSession:
    """Open a session, and check that the twin has the log variables that the scenario asks for."""
    session = LockstepSession(twin, clock)
    if missing := [name for name in scenario.log.variables if name not in session.log_types]:
        raise InputError(
            f"log.variables: the twin has no `{missing[0]}`. If your drone has it, rehearse with"
            f" --set 'log.variables=[]'. The twin has {', '.join(sorted(session.log_types))}"
        )
    return session
