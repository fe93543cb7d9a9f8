"""A Session over unmodified cflib, in which every wait has a time-out and no send blocks."""

import queue
import struct
import threading
from collections.abc import Callable
from typing import Any

from cflib.crazyflie import Crazyflie
from cflib.crazyflie.log import LogConfig, LogTocElement
from cflib.crtp.crtpstack import CRTPPacket, CRTPPort

from cfsafe.firmware_bridge.crtp.param_service import Parameter
from cfsafe.firmware_bridge.link import drivers, remedies
from cfsafe.firmware_bridge.link.outbox import Outbox
from cfsafe.firmware_bridge.link.session import (
    LogCallback,
    LogVariables,
    Route,
    confirms_landing,
    default_request,
    memory_data,
    memory_request,
    read_default,
)
from cfsafe.firmware_bridge.link.tables import TableCache
from cfsafe.flight.errors import RefusedError
from cfsafe.flight.timing import now
from cfsafe.flight.vectors import Quaternion, Vec3

_SILENCE_TIMEOUT = 4.0  # s without a packet after which connecting has failed
_CONNECT_TIMEOUT = 60.0  # s; a real drone's tables take several hundred round trips
_CONNECT_POLL = 0.02  # s
_PROGRESS_PERIOD = 1.0  # s between reports on one stage of connecting
_REPLY_TIMEOUT = 1.5  # s
_FLUSH_TIMEOUT = 0.3  # s for the last packets to get through
_DRIVER_CLOSE_TIMEOUT = 0.2  # s

_ECHO_ROUTE = (CRTPPort.LINKCTRL, 0)
_NULL_ROUTE = (CRTPPort.LINKCTRL, 3)  # the radio chip sends these even when the flight controller has hung
_VERSION_ROUTE = (CRTPPort.PLATFORM, 1)
_PARAM_WRITE_ROUTE = (CRTPPort.PARAM, 2)
_PARAM_QUERY_ROUTE = (CRTPPort.PARAM, 3)
_MEMORY_READ_ROUTE = (CRTPPort.MEM, 1)
_HIGH_LEVEL_ROUTE = (CRTPPort.SETPOINT_HL, 0)
_RELEASE_REQUEST = b"\1"
_DEVICE_REQUEST = b"\2"

# A ping holds its kind and the time of sending. It is as long as cflib's own, which cflib tells from ours by the kind.
_PING = struct.Struct("<Bd")
_TIMED_PING = 1
_CLOSING_PING = _PING.pack(2, 0.0)


def _struct_letter(layout: str) -> str:
    """Turns one of cflib's struct layouts, such as "<L", into the letter that cfsafe uses for that type."""
    return layout[1:].replace("L", "I")


_C_TYPE_OF_LETTER = {_struct_letter(layout): c_type for c_type, layout, _ in LogTocElement.types.values()}
_LETTER_OF_C_TYPE = {c_type: letter for letter, c_type in _C_TYPE_OF_LETTER.items()}


class CflibSession:
    """A connection to a drone, or to `cfsafe twin`. `Session` documents the methods."""

    def __init__(
        self, uri: str, progress: Callable[[str], None] = lambda _: None, on_log_data: Callable[[], None] = lambda: None
    ) -> None:
        """Connects, and gives `progress` a line now and then. Raises RefusedError with the cause and a remedy.

        `on_log_data` is called on cflib's thread, after the callback of any log block.
        """
        drivers.check_uri(uri)
        drivers.load()
        self.protocol = 0
        self.release = ""
        self.device = ""
        self.round_trips: list[float] = []
        self.is_landing = False
        self._on_log_data = on_log_data
        self._failure = ""
        self._last_packet_time = now()
        self._ready = threading.Event()
        self._flushed = threading.Event()
        self._replies: dict[tuple[Route, bytes], queue.SimpleQueue[bytes]] = {}  # by `_reply_key`
        self._outbox = Outbox()
        self._log_blocks: list[tuple[LogVariables, int, LogCallback]] = []  # the arguments of each `start_log`
        self._tables = TableCache()

        self._cf = Crazyflie()
        self._cf._toc_cache = self._tables
        # cflib's ping thread deadlocks with a sender when the link is lost, so it is never started.
        self._cf.link_statistics.latency.start = lambda: None
        self._cf.packet_received.add_callback(self._on_packet)
        self._cf.fully_connected.add_callback(lambda _: self._ready.set())
        self._cf.connection_failed.add_callback(self._on_failure)
        self._cf.connection_lost.add_callback(self._on_failure)
        _in_background(lambda: self._cf.open_link(uri))
        try:
            self._await_connection(uri, progress)
            self._read_identity()
        except BaseException:
            self.close()
            raise

    @property
    def connected(self) -> bool:
        return not (self._failure or self._outbox.error)

    @property
    def log_types(self) -> dict[str, str]:
        return {name: _LETTER_OF_C_TYPE[entry.ctype] for name, entry in _entries(self._cf.log.toc)}

    @property
    def param_types(self) -> dict[str, Parameter]:
        return {
            name: Parameter(
                letter=_struct_letter(entry.pytype),
                default=0,
                is_persistent=entry.is_persistent(),
                is_read_only=entry.access == entry.RO_ACCESS,
            )
            for name, entry in _entries(self._cf.param.toc)
        }

    def persistent_defaults(self) -> dict[str, float] | None:
        """Asks for the default of each persistent parameter.

        cflib's own call takes a default of 2 for an error, and stalls for good on a lost reply.
        """
        defaults = {}
        for name, entry in _entries(self._cf.param.toc):
            if not entry.is_persistent():
                continue
            reply = self._request(_PARAM_QUERY_ROUTE, default_request(self.protocol, entry.ident))
            if not reply:
                return None
            default = read_default(self.protocol, reply, entry.pytype)
            if default is not None:
                defaults[name] = default
        return defaults

    def get_param(self, name: str) -> float | None:
        group, _, short_name = name.partition(".")
        value = self._cf.param.values.get(group, {}).get(short_name)
        return None if value is None else float(value)

    def set_param(self, name: str, value: float) -> None:
        if self.get_param(name) is None:
            raise RefusedError(f"the firmware has no parameter {name}; flash a standard build")
        group, _, short_name = name.partition(".")
        confirmed = threading.Event()
        self._cf.param.add_update_callback(group, short_name, lambda *_: confirmed.set())
        self._outbox.post(name, lambda: self._cf.param.set_value(name, value))
        if not confirmed.wait(_REPLY_TIMEOUT):
            raise RefusedError(f"the drone did not confirm {name} = {value}; check the link")

    def request_param(self, name: str, value: float) -> None:
        """Writes a parameter with a packet of our own, since one lost reply stops cflib's queue for good."""
        entry = self._cf.param.toc.get_element(*name.split("."))
        if entry is not None:  # cflib empties its table when the link is lost
            payload = struct.pack("<H", entry.ident) + struct.pack(entry.pytype, value)
            self._outbox.post(name, lambda: self._send(_PARAM_WRITE_ROUTE, payload))

    def read_memory(self, kind: int, address: int, length: int) -> bytes:
        """Reads memory with a packet of our own, since one lost reply blocks cflib's call for good."""
        memories = self._cf.mem.get_mems(kind)
        if not memories:
            return b""
        return memory_data(self._request(_MEMORY_READ_ROUTE, memory_request(memories[0].id, address, length)))

    def start_log(self, variables: LogVariables, period_ms: int, callback: LogCallback) -> None:
        try:
            config = self._add_block(variables, period_ms, callback)
        except KeyError as error:
            raise RefusedError(f"{error.args[0]}; flash a standard build from 2023.11 on") from None
        self._log_blocks.append((variables, period_ms, callback))
        answered = threading.Event()
        config.started_cb.add_callback(lambda *_: answered.set())
        config.error_cb.add_callback(lambda *_: answered.set())
        self._outbox.post(config.name, config.start)
        answered.wait(_REPLY_TIMEOUT)  # silence is for the link check to report
        if config.err_no:
            raise RefusedError(f"the drone refused the log block of {config.name} (error {config.err_no}); reboot it")

    def restart_logs(self) -> None:
        def restart() -> None:
            self._cf.log.reset()
            for block in self._log_blocks:  # cflib would not create an old LogConfig again
                self._add_block(*block).start()

        self._outbox.post("logs", restart)

    def ping(self) -> None:
        self._outbox.post("ping", lambda: self._send(_ECHO_ROUTE, _PING.pack(_TIMED_PING, now())))

    def send_setpoint(self, roll: float, pitch: float, yaw_rate: float, thrust: int) -> None:
        self._outbox.post("setpoint", lambda: self._cf.commander.send_setpoint(roll, pitch, yaw_rate, thrust))

    def send_pose(self, position: Vec3, attitude: Quaternion) -> None:
        self._outbox.post("pose", lambda: self._cf.extpos.send_extpose(*position, *attitude))

    def start_landing(self, height: float, duration: float) -> None:
        def send_both() -> None:
            self._cf.high_level_commander.land(height, duration, yaw=None)
            self._cf.commander.send_notify_setpoint_stop()

        self._outbox.post("landing", send_both)

    def request_arming(self, armed: bool) -> None:
        self._outbox.post("arming", lambda: self._cf.supervisor.send_arming_request(armed))

    def emergency_stop(self) -> None:
        self._outbox.post("stop", self._cf.supervisor.send_emergency_stop, urgent=True)

    def close(self) -> None:
        """Closes the link without sending a setpoint, so that closing never cuts the motors."""
        if self._ready.is_set() and self.connected:
            # A radio discards what it still holds. Packets keep their order, so this echo shows that all are through.
            self._outbox.post("last ping", lambda: self._send(_ECHO_ROUTE, _CLOSING_PING))
            self._flushed.wait(_FLUSH_TIMEOUT)
        self._outbox.close()
        driver = self._cf.link
        self._cf.link = None  # with no link, close_link() cannot send its zero thrust
        if driver is not None:
            _in_background(driver.close).join(_DRIVER_CLOSE_TIMEOUT)
        _in_background(self._cf.close_link)

    def _await_connection(self, uri: str, progress: Callable[[str], None]) -> None:
        """Waits until cflib has the drone's tables and the values of its parameters."""
        progress(f"Connecting to {uri}")
        start_time = now()
        report_time = start_time
        reported_stage = ""
        tables = self._tables
        while not self._ready.wait(_CONNECT_POLL):
            if self._failure:
                raise RefusedError(f"cannot connect to {uri}: {self._failure}. {remedies.cannot_open(uri)}")
            if now() - self._last_packet_time > _SILENCE_TIMEOUT:
                raise RefusedError(f"no answer from {uri}. {remedies.no_answer(uri)}")
            if now() - start_time > _CONNECT_TIMEOUT:
                raise RefusedError(f"{uri} took over {_CONNECT_TIMEOUT:.0f} s to connect. {remedies.poor_link(uri)}")
            if tables.stage and (tables.stage != reported_stage or now() - report_time > _PROGRESS_PERIOD):
                reported_stage = tables.stage
                report_time = now()
                progress(f"Reading {reported_stage}: {tables.done} of {tables.total}")

    def _read_identity(self) -> None:
        self.protocol = self._cf.platform.get_protocol_version()
        self.release = self._request_text(_RELEASE_REQUEST)
        self.device = self._request_text(_DEVICE_REQUEST)

    def _request_text(self, request: bytes) -> str:
        """Returns the C string that follows the request in the drone's reply."""
        reply = self._request(_VERSION_ROUTE, request)
        return reply[len(request) :].split(b"\0")[0].decode(errors="replace")

    def _request(self, route: Route, request: bytes) -> bytes:
        """Sends a request and waits for its reply. Returns no bytes if none comes."""
        replies: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._replies[_reply_key(route, request)] = replies
        self._outbox.post("question", lambda: self._send(route, request))
        try:
            return replies.get(timeout=_REPLY_TIMEOUT)
        except queue.Empty:
            return b""

    def _add_block(self, variables: LogVariables, period_ms: int, callback: LogCallback) -> LogConfig:
        """Registers a log block with cflib, without starting it. Raises KeyError if the drone lacks a variable."""
        names = [name for name, _ in variables]
        config = LogConfig(names[0], period_ms)
        for name, letter in variables:
            config.add_variable(name, _C_TYPE_OF_LETTER[letter])

        def on_data(timestamp: int, data: dict[str, float], _: object) -> None:
            callback(timestamp, [data[name] for name in names], now())
            self._on_log_data()

        config.data_received_cb.add_callback(on_data)
        self._cf.log.add_config(config)
        return config

    def _send(self, route: Route, payload: bytes) -> None:
        packet = CRTPPacket()
        packet.set_header(*route)
        packet.data = payload
        self._cf.send_packet(packet)

    def _on_packet(self, packet: Any) -> None:
        """Takes in every packet that arrives. An exception here would kill cflib's one receiving thread."""
        route = (packet.port, packet.channel)
        if route == _NULL_ROUTE:
            return
        data = bytes(packet.data)
        self._last_packet_time = now()
        if not self._ready.is_set():
            self._tables.observe(packet.port, packet.channel, data)
        elif route == _ECHO_ROUTE:
            self._on_echo(data)
        elif route == _HIGH_LEVEL_ROUTE:
            self.is_landing |= confirms_landing(data)
        elif replies := self._replies.get(_reply_key(route, data)):
            replies.put(data)

    def _on_echo(self, data: bytes) -> None:
        if data == _CLOSING_PING:
            self._flushed.set()
        elif len(data) == _PING.size:
            kind, send_time = _PING.unpack(data)
            if kind == _TIMED_PING:
                self.round_trips.append(self._last_packet_time - send_time)

    def _on_failure(self, uri: str, message: str) -> None:
        """Keeps the cause from cflib's message, on one line and without its traceback."""
        cause = str(message).split("Traceback")[0].removeprefix("Couldn't load link driver:")
        self._failure = " ".join(cause.split()) or "the link failed"


def _reply_key(route: Route, data: bytes) -> tuple[Route, bytes]:
    """Returns what a request and its reply have in common: the route and the first bytes."""
    echoed_length = 1 if route == _VERSION_ROUTE else 3
    return route, data[:echoed_length]


def _in_background(work: Callable[[], object]) -> threading.Thread:
    """Runs `work` on a daemon thread, so that neither it nor a thread that cflib starts from it holds up the exit."""
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    return thread


def _entries(table: Any) -> list[tuple[str, Any]]:
    """Lists the entries of one of cflib's tables of contents, each with its full name."""
    return [(f"{group}.{name}", entry) for group, entries in table.toc.items() for name, entry in entries.items()]
