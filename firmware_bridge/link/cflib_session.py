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
    default_request,
    memory_data,
    memory_request,
    read_default,
)
from cfsafe.firmware_bridge.link.tables import Tables
from cfsafe.flight.errors import RefusedError
from cfsafe.flight.timing import now
from cfsafe.flight.vectors import Quaternion, Vec3

SILENCE = 4.0  # s without a packet after which connecting has failed
_LONGEST_CONNECT = 60.0  # s; a real drone's tables take several hundred round trips
_REPLY = 1.5  # s
_FAREWELL = 0.3  # s for the last packets to get through
_NULL_ROUTE = (CRTPPort.LINKCTRL, 3)  # the radio chip sends these even when the flight controller has hung
_C_TYPES = {layout[1].replace("L", "I"): name for name, layout, _ in LogTocElement.types.values()}
_VERSIONS, _PARAM_QUERIES = (CRTPPort.PLATFORM, 1), (CRTPPort.PARAM, 3)
_MEMORY_READS = CRTPPort.MEM, 1
_PROGRESS_PERIOD = 1.0  # s
_PING = struct.Struct("<Bd")  # as long as cflib's own, which it tells from ours by the first byte
_LAST_PING = _PING.pack(2, 0.0)


def _in_background(work: Callable[[], object]) -> threading.Thread:
    """As a daemon, so that neither it nor any thread that cflib starts from it can hold up the exit."""
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    return thread


def _entries(table: Any) -> list[tuple[str, Any]]:
    return [(f"{group}.{name}", entry) for group, entries in table.toc.items() for name, entry in entries.items()]


class CflibSession:
    def __init__(self, uri: str, progress: Callable[[str], None] = lambda _: None) -> None:
        drivers.check_uri(uri)
        drivers.load()
        self.protocol, self.release, self.device = 0, "", ""
        self.round_trips: list[float] = []
        self._failure, self._heard_at = "", now()
        self._ready, self._flushed = threading.Event(), threading.Event()
        self._replies: dict[tuple[tuple[int, int], bytes], queue.SimpleQueue[bytes]] = {}
        self._outbox = Outbox()
        self._blocks: list[tuple[LogVariables, int, LogCallback]] = []
        self._cf = cf = Crazyflie()
        self._tables = cf._toc_cache = Tables()
        # cflib's ping thread deadlocks with a sender when the link is lost, so it is never started.
        cf.link_statistics.latency.start = lambda: None
        cf.packet_received.add_callback(self._on_packet)
        cf.fully_connected.add_callback(lambda _: self._ready.set())
        cf.connection_failed.add_callback(self._on_failure)
        cf.connection_lost.add_callback(self._on_failure)
        _in_background(lambda: cf.open_link(uri))
        try:
            self._await_connection(uri, progress)
        except BaseException:
            self.close()
            raise

    @property
    def connected(self) -> bool:
        return not (self._failure or self._outbox.error)

    @property
    def log_types(self) -> dict[str, str]:
        letters = {name: letter for letter, name in _C_TYPES.items()}
        return {name: letters[entry.ctype] for name, entry in _entries(self._cf.log.toc)}

    @property
    def param_types(self) -> dict[str, Parameter]:
        return {
            name: Parameter(
                entry.pytype[1:].replace("L", "I"), 0, entry.is_persistent(), entry.access == entry.RO_ACCESS
            )
            for name, entry in _entries(self._cf.param.toc)
        }

    def persistent_defaults(self) -> dict[str, float] | None:
        """Not by cflib's own call, which takes a default of 2 for an error and stalls for good on a lost reply."""
        defaults = {}
        for name, entry in _entries(self._cf.param.toc):
            if entry.is_persistent():
                if not (reply := self._ask(_PARAM_QUERIES, default_request(self.protocol, entry.ident))):
                    return None
                if (value := read_default(self.protocol, reply, entry.pytype)) is not None:
                    defaults[name] = value
        return defaults

    def get_param(self, name: str) -> float | None:
        group, _, short = name.partition(".")
        value = self._cf.param.values.get(group, {}).get(short)
        return None if value is None else float(value)

    def set_param(self, name: str, value: float) -> None:
        if self.get_param(name) is None:
            raise RefusedError(f"the firmware has no parameter {name}; flash a standard build")
        confirmed, (group, _, short) = threading.Event(), name.partition(".")
        self._cf.param.add_update_callback(group, short, lambda *_: confirmed.set())
        self._outbox.post(name, lambda: self._cf.param.set_value(name, value))
        if not confirmed.wait(_REPLY):
            raise RefusedError(f"the drone did not confirm {name} = {value}; check the link")

    def request_param(self, name: str, value: float) -> None:
        """Past cflib's queue, which one lost reply stops for good."""
        entry = self._cf.param.toc.get_element(*name.split("."))
        if entry is not None:  # cflib empties its table when the link is lost
            payload = struct.pack("<H", entry.ident) + struct.pack(entry.pytype, value)
            self._outbox.post(name, lambda: self._send(CRTPPort.PARAM, 2, payload))

    def read_memory(self, kind: int, address: int, length: int) -> bytes:
        """Past cflib's own call, which one lost reply blocks for good."""
        memories = self._cf.mem.get_mems(kind)
        return (
            memory_data(self._ask(_MEMORY_READS, memory_request(memories[0].id, address, length))) if memories else b""
        )

    def start_log(self, variables: LogVariables, period_ms: int, callback: LogCallback) -> None:
        try:
            config = self._add_block(variables, period_ms, callback)
        except KeyError as error:
            raise RefusedError(f"{error.args[0]}; flash a standard build from 2023.11 on") from None
        self._blocks.append((variables, period_ms, callback))
        answered = threading.Event()
        for outcome in (config.started_cb, config.error_cb):
            outcome.add_callback(lambda *_: answered.set())
        self._outbox.post(config.name, config.start)
        answered.wait(_REPLY)  # silence is for the link check to report
        if config.err_no:
            raise RefusedError(f"the drone refused the log block of {config.name} (error {config.err_no}); reboot it")

    def restart_logs(self) -> None:
        def restart() -> None:
            self._cf.log.reset()
            for block in self._blocks:  # cflib would not create an old LogConfig again
                self._add_block(*block).start()

        self._outbox.post("logs", restart)

    def ping(self) -> None:
        self._outbox.post("ping", lambda: self._send(CRTPPort.LINKCTRL, 0, _PING.pack(1, now())))

    def send_setpoint(self, roll: float, pitch: float, yaw_rate: float, thrust: int) -> None:
        self._outbox.post("setpoint", lambda: self._cf.commander.send_setpoint(roll, pitch, yaw_rate, thrust))

    def send_pose(self, position: Vec3, attitude: Quaternion) -> None:
        self._outbox.post("pose", lambda: self._cf.extpos.send_extpose(*position, *attitude))

    def request_arming(self, armed: bool) -> None:
        self._outbox.post("arming", lambda: self._cf.supervisor.send_arming_request(armed))

    def emergency_stop(self) -> None:
        self._outbox.post("stop", self._cf.supervisor.send_emergency_stop, urgent=True)

    def close(self) -> None:
        """Sends no setpoint, so that closing never cuts the motors."""
        if self._ready.is_set() and self.connected:
            # A radio discards what it still holds. Packets keep their order, so this echo shows that all are through.
            self._outbox.post("last ping", lambda: self._send(CRTPPort.LINKCTRL, 0, _LAST_PING))
            self._flushed.wait(_FAREWELL)
        self._outbox.close()
        link, self._cf.link = self._cf.link, None  # with no link, close_link() cannot send its zero thrust
        if link is not None:
            _in_background(link.close).join(0.2)
        _in_background(self._cf.close_link)

    def _await_connection(self, uri: str, progress: Callable[[str], None]) -> None:
        progress(f"Connecting to {uri}")
        began = told_at = now()
        tables, told = self._tables, ""
        while not self._ready.wait(0.02):
            if self._failure:
                raise RefusedError(f"cannot connect to {uri}: {self._failure}. {remedies.cannot_open(uri)}")
            if now() - self._heard_at > SILENCE:
                raise RefusedError(f"no answer from {uri}. {remedies.no_answer(uri)}")
            if now() - began > _LONGEST_CONNECT:
                raise RefusedError(f"{uri} took over {_LONGEST_CONNECT:.0f} s to connect. {remedies.poor_link(uri)}")
            if tables.stage and (tables.stage != told or now() - told_at > _PROGRESS_PERIOD):
                told, told_at = tables.stage, now()
                progress(f"Reading {told}: {tables.done} of {tables.total}")
        self.protocol = self._cf.platform.get_protocol_version()
        self.release, self.device = (
            self._ask(_VERSIONS, question)[1:].split(b"\0")[0].decode(errors="replace") for question in (b"\1", b"\2")
        )

    def _ask(self, route: tuple[int, int], question: bytes) -> bytes:
        """The reply that starts as the question does; empty if none comes."""
        replies = self._replies[route, question[:3]] = queue.SimpleQueue()
        self._outbox.post("question", lambda: self._send(*route, question))
        try:
            return replies.get(timeout=_REPLY)
        except queue.Empty:
            return b""

    def _add_block(self, variables: LogVariables, period_ms: int, callback: LogCallback) -> LogConfig:
        names = [name for name, _ in variables]
        config = LogConfig(names[0], period_ms)
        for name, letter in variables:
            config.add_variable(name, _C_TYPES[letter])

        def on_data(timestamp: int, data: dict[str, float], _: object) -> None:
            callback(timestamp, [data[name] for name in names], now())

        config.data_received_cb.add_callback(on_data)
        self._cf.log.add_config(config)
        return config

    def _send(self, port: int, channel: int, payload: bytes) -> None:
        packet = CRTPPacket()
        packet.set_header(port, channel)
        packet.data = payload
        self._cf.send_packet(packet)

    def _on_packet(self, packet: Any) -> None:
        """An exception here would kill cflib's one receiving thread."""
        data, route = bytes(packet.data), (packet.port, packet.channel)
        if route == _NULL_ROUTE:
            return
        self._heard_at = now()
        if not self._ready.is_set():
            self._tables.observe(*route, data)
        elif route == (CRTPPort.LINKCTRL, 0) and data == _LAST_PING:
            self._flushed.set()
        elif route == (CRTPPort.LINKCTRL, 0) and len(data) == _PING.size and data[0] == 1:
            self.round_trips.append(self._heard_at - _PING.unpack(data)[1])
        elif replies := self._replies.get((route, data[: 1 if route == _VERSIONS else 3])):
            replies.put(data)

    def _on_failure(self, uri: str, message: str) -> None:
        cause = str(message).split("Traceback")[0].removeprefix("Couldn't load link driver:")
        self._failure = " ".join(cause.split()) or "the link failed"
