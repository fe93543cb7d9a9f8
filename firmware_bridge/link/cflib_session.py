"""A Session over unmodified cflib, in which every wait has a time-out and no send blocks."""

import struct
import threading
import time
from collections.abc import Callable
from typing import Any

from cflib.crazyflie import Crazyflie
from cflib.crazyflie.log import LogConfig
from cflib.crtp.crtpstack import CRTPPacket, CRTPPort

from firmware_bridge.link import drivers
from firmware_bridge.link.outbox import Outbox
from firmware_bridge.link.session import LogCallback, LogVariables
from flight.errors import RefusedError
from flight.vectors import Quaternion, Vec3

SILENCE = 4.0  # s without a packet after which connecting has failed
_LONGEST_CONNECT = 60.0  # s; a real drone's tables take several hundred round trips
_REPLY = 1.5  # s
_FAREWELL = 0.3  # s for the last packets to get through
_NULL_ROUTE = (CRTPPort.LINKCTRL, 3)  # the radio chip sends these even when the flight controller has hung
_C_TYPES = {"B": "uint8_t", "H": "uint16_t", "I": "uint32_t", "b": "int8_t", "h": "int16_t", "e": "FP16"}
_PING = struct.Struct("<Bd")  # as long as cflib's own, which it tells from ours by the first byte
_LAST_PING = _PING.pack(2, 0.0)


def _in_background(work: Callable[[], object]) -> threading.Thread:
    """As a daemon, so that neither it nor any thread that cflib starts from it can hold up the exit."""
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    return thread


class CflibSession:
    def __init__(self, uri: str) -> None:
        drivers.prepare(uri)
        self.protocol, self.release = 0, ""
        self.round_trips: list[float] = []
        self._failure, self._heard_at = "", time.monotonic()
        self._ready, self._has_release, self._flushed = threading.Event(), threading.Event(), threading.Event()
        self._outbox = Outbox()
        self._blocks: list[tuple[LogVariables, int, LogCallback]] = []
        self._cf = cf = Crazyflie()
        # cflib's ping thread deadlocks with a sender when the link is lost, so it is never started.
        cf.link_statistics.latency.start = lambda: None
        cf.packet_received.add_callback(self._on_packet)
        cf.fully_connected.add_callback(lambda _: self._ready.set())
        cf.connection_failed.add_callback(self._on_failure)
        cf.connection_lost.add_callback(self._on_failure)
        _in_background(lambda: cf.open_link(uri))
        try:
            self._await_connection(uri)
        except BaseException:
            self.close()
            raise

    @property
    def connected(self) -> bool:
        return not (self._failure or self._outbox.error)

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
        self._outbox.post("ping", lambda: self._send(CRTPPort.LINKCTRL, 0, _PING.pack(1, time.monotonic())))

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

    def _await_connection(self, uri: str) -> None:
        began = time.monotonic()
        while not self._ready.wait(0.02):
            if self._failure:
                raise RefusedError(
                    f"cannot connect to {uri}: {self._failure}. Check the URI, that the radio is plugged in"
                    " (Linux needs Bitcraze's udev rules) and that the drone or twin is on."
                )
            if time.monotonic() - self._heard_at > SILENCE or time.monotonic() - began > _LONGEST_CONNECT:
                raise RefusedError(f"no answer from {uri}. Is the drone on, and is that its address?")
        self.protocol = self._cf.platform.get_protocol_version()
        self._outbox.post("release", lambda: self._send(CRTPPort.PLATFORM, 1, b"\x01"))
        self._has_release.wait(_REPLY)

    def _add_block(self, variables: LogVariables, period_ms: int, callback: LogCallback) -> LogConfig:
        names = [name for name, _ in variables]
        config = LogConfig(names[0], period_ms)
        for name, letter in variables:
            config.add_variable(name, _C_TYPES[letter])

        def on_data(timestamp: int, data: dict[str, float], _: object) -> None:
            callback(timestamp, [data[name] for name in names], time.monotonic())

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
        self._heard_at = time.monotonic()
        if route == (CRTPPort.LINKCTRL, 0) and data == _LAST_PING:
            self._flushed.set()
        elif route == (CRTPPort.LINKCTRL, 0) and len(data) == _PING.size and data[0] == 1:
            self.round_trips.append(self._heard_at - _PING.unpack(data)[1])
        elif route == (CRTPPort.PLATFORM, 1) and data[:1] == b"\x01":
            self.release = data[1:].split(b"\0")[0].decode(errors="replace")
            self._has_release.set()

    def _on_failure(self, uri: str, message: str) -> None:
        self._failure = " ".join(str(message).split("Traceback")[0].split()) or "the link failed"
