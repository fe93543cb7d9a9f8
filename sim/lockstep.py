"""Reaches the twin on a simulated clock, with the same CRTP bytes that cflib would send."""

import struct

from cfsafe.firmware_bridge.connection import Connection
from cfsafe.firmware_bridge.crtp.param_service import Parameter, parameter_of
from cfsafe.firmware_bridge.fleet_connection import FleetConnection
from cfsafe.firmware_bridge.link.session import (
    LogCallback,
    LogVariables,
    default_request,
    memory_data,
    memory_request,
    read_default,
)
from cfsafe.firmware_bridge.position.frames import Frame
from cfsafe.flight.errors import InputError, RefusedError
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import Quaternion, Vec3
from cfsafe.sim.twin import SimWorld, Twin

_LOG_TYPES = {"B": 1, "H": 2, "I": 3, "b": 4, "h": 5, "i": 6, "f": 7, "e": 8}
_PARAM_FORMATS = {0x00: "<b", 0x01: "<h", 0x02: "<i", 0x06: "<f", 0x08: "<B", 0x09: "<H", 0x0A: "<I"}
_EXTENDED = 0x10  # flag of a parameter; the only extended type is "persistent"
_SETPOINT = struct.Struct("<BfffH")
_POSE = struct.Struct("<BB7f")
_PATIENCE = 4.0  # s
_URI = "lockstep twin"


class LockstepClock:
    """Time passes, and packets arrive, only in `sleep_until`."""

    def __init__(self, world: Twin | SimWorld) -> None:
        self._world, self.sessions = world, list[LockstepSession]()
        self._first = world.first if isinstance(world, SimWorld) else world

    def now(self) -> float:
        return self._first.time

    def sleep_until(self, deadline: float) -> None:
        self._world.advance(deadline)
        for session in self.sessions:
            session.deliver()


class LockstepSession:
    """A Session."""

    connected = True

    def __init__(self, twin: Twin, clock: LockstepClock | None = None) -> None:
        clock = clock or LockstepClock(twin)
        self._twin, self.now, self.sleep_until = twin, clock.now, clock.sleep_until
        clock.sessions.append(self)
        self._replies: list[bytes] = []
        self._blocks: list[tuple[struct.Struct, LogCallback]] = []
        self._block_requests: list[bytes] = []
        self.round_trips: list[float] = []
        version, *texts, log_info, param_info = self._ask([b"\xdd\0", b"\xdd\1", b"\xdd\2", b"\x5c\3", b"\x2c\3"])
        self.protocol, (self.release, self.device) = version[1], (text[1:].decode() for text in texts)
        self._log_toc, self._param_toc = self._table(0x5C, log_info), self._table(0x2C, param_info)
        values = self._ask([struct.pack("<BH", 0x2D, index) for index, _ in self._param_toc.values()])
        self._params = {
            name: float(struct.unpack_from(_PARAM_FORMATS[kind & 0xF], reply, 3)[0])
            for (name, (_, kind)), reply in zip(self._param_toc.items(), values, strict=True)
        }

    def deliver(self) -> None:
        for arrival, packet in self._twin.receive():
            if packet[0] == 0x52:
                layout, callback = self._blocks[packet[1]]
                callback(packet[2] | packet[3] << 8 | packet[4] << 16, layout.unpack_from(packet, 5), arrival)
            elif packet[0] == 0xFC:
                self.round_trips.append(arrival - struct.unpack_from("<d", packet, 2)[0])
            else:
                self._replies.append(packet[1:])

    @property
    def log_types(self) -> dict[str, str]:
        letters = {code: letter for letter, code in _LOG_TYPES.items()}
        return {name: letters[code] for name, (_, code) in self._log_toc.items()}

    @property
    def param_types(self) -> dict[str, Parameter]:
        return {name: parameter_of(kind) for name, (_, kind) in self._param_toc.items()}

    def persistent_defaults(self) -> dict[str, float]:
        asked = {name: entry for name, entry in self._param_toc.items() if entry[1] & _EXTENDED}
        replies = self._ask([b"\x2f" + default_request(self.protocol, index) for index, _ in asked.values()])
        return {
            name: default
            for (name, (_, kind)), reply in zip(asked.items(), replies, strict=True)
            if (default := read_default(self.protocol, reply, _PARAM_FORMATS[kind & 0xF])) is not None
        }

    def get_param(self, name: str) -> float | None:
        return self._params.get(name)

    def set_param(self, name: str, value: float) -> None:
        self._ask([self._write_request(name, value)])
        self._params[name] = value

    def request_param(self, name: str, value: float) -> None:
        self._twin.transmit(self._write_request(name, value))

    def read_memory(self, kind: int, address: int, length: int) -> bytes:
        try:
            (count,) = self._ask([b"\x4c\x01"])
            details = self._ask([bytes([0x4C, 2, index]) for index in range(count[1])])
            found = [reply[1] for reply in details if reply[2:3] == bytes([kind])]
            return memory_data(self._ask([b"\x4d" + memory_request(found[0], address, length)])[0]) if found else b""
        except RefusedError:
            return b""

    def start_log(self, variables: LogVariables, period_ms: int, callback: LogCallback) -> None:
        number = len(self._blocks)
        self._blocks.append((struct.Struct("<" + "".join(letter for _, letter in variables)), callback))
        entries = [struct.pack("<BH", _LOG_TYPES[letter], self._log_toc[name][0]) for name, letter in variables]
        create, append = (bytes([0x5D, command, number]) for command in (6, 7))
        start = bytes([0x5D, 3, number, period_ms // 10])
        requests = [create + b"".join(entries[:9]), append + b"".join(entries[9:]), start]
        if any(reply[2] for reply in self._ask(requests)):
            raise RefusedError(f"the drone refused the log block of {variables[0][0]}")
        self._block_requests += requests

    def restart_logs(self) -> None:
        for request in (b"\x5d\x05", *self._block_requests):
            self._twin.transmit(request)

    def ping(self) -> None:
        self._twin.transmit(struct.pack("<BBd", 0xFC, 1, self.now()))

    def send_setpoint(self, roll: float, pitch: float, yaw_rate: float, thrust: int) -> None:
        self._twin.transmit(_SETPOINT.pack(0x3C, roll, -pitch, yaw_rate, thrust))

    def send_pose(self, position: Vec3, attitude: Quaternion) -> None:
        self._twin.transmit(_POSE.pack(0x6D, 8, *position, *attitude))

    def request_arming(self, armed: bool) -> None:
        self._twin.transmit(bytes([0x9D if self.protocol >= 12 else 0xDC, 1, armed]))

    def emergency_stop(self) -> None:
        self._twin.transmit(bytes([0x9D if self.protocol >= 12 else 0x6D, 3]))

    def _write_request(self, name: str, value: float) -> bytes:
        index, kind = self._param_toc[name]
        return struct.pack("<BH", 0x2E, index) + struct.pack(_PARAM_FORMATS[kind & 0xF], value)

    def _ask(self, requests: list[bytes]) -> list[bytes]:
        """Send all at once, which spares simulated time, and return the replies in order."""
        self._replies, deadline = [], self.now() + _PATIENCE
        for request in requests:
            self._twin.transmit(request)
        while len(self._replies) < len(requests):
            if self.now() > deadline:
                raise RefusedError("no answer from the twin")
            self.sleep_until(self.now() + 0.01)
        return self._replies

    def _table(self, header: int, info: bytes) -> dict[str, tuple[int, int]]:
        """Index and type byte by name."""
        count = int.from_bytes(info[1:3], "little")
        items = self._ask([struct.pack("<BBH", header, 2, index) for index in range(count)])
        return {item[4:-1].replace(b"\0", b".").decode(): (i, item[3]) for i, item in enumerate(items)}


class _TwinFeed:
    failure = status = ""

    def __init__(self, twin: Twin | SimWorld) -> None:
        self._twin = twin

    def frames(self) -> list[Frame]:
        return [Frame(*frame) for frame in self._twin.mocap_frames()]


def connect_lockstep(twin: Twin, scenario: Scenario) -> Connection:
    clock = LockstepClock(twin)
    return Connection(scenario, _open(twin, clock, scenario), clock, _TwinFeed(twin) if twin.mocap else None, _URI)


def connect_world(world: SimWorld, scenario: Scenario) -> FleetConnection:
    clock = LockstepClock(world)
    sessions = [_open(twin, clock, scenario) for twin in world.twins.values()]
    return FleetConnection(
        scenario, sessions, [_URI] * len(sessions), clock, _TwinFeed(world) if world.first.mocap else None
    )


def _open(twin: Twin, clock: LockstepClock, scenario: Scenario) -> LockstepSession:
    session = LockstepSession(twin, clock)
    if missing := [name for name in scenario.log.variables if name not in session.log_types]:
        raise InputError(
            f"log.variables: the twin has no `{missing[0]}`. If your drone has it, rehearse with"
            f" --set 'log.variables=[]'. The twin has {', '.join(sorted(session.log_types))}"
        )
    return session
