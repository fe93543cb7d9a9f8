"""What the bridge needs from a CRTP client. Above this, real and simulated flights share all code."""

import struct
from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

from cfsafe.firmware_bridge.crtp.param_service import Parameter
from cfsafe.flight.vectors import Quaternion, Vec3

LogVariables = Sequence[tuple[str, str]]  # name, and the struct letter of the type to transmit
LogCallback = Callable[[int, Sequence[float], float], None]  # drone's ms, values, Clock time of arrival

_STATUS_IN_REPLIES = 11  # CRTP version


def default_request(protocol: int, index: int) -> bytes:
    """Asks on port 2, channel 3 for a parameter's built-in value. The reply starts with these same bytes."""
    return struct.pack("<BH", 8 if protocol >= _STATUS_IN_REPLIES else 6, index)


def read_default(protocol: int, reply: bytes, layout: str) -> float | None:
    """None if the reply is an error, which is shorter than a value."""
    value = reply[4 if protocol >= _STATUS_IN_REPLIES else 3 :]
    return float(struct.unpack(layout, value)[0]) if len(value) == struct.calcsize(layout) else None


def memory_request(index: int, address: int, length: int) -> bytes:
    """Asks on port 4, channel 1. The reply repeats all of it but the length."""
    return struct.pack("<BIB", index, address, length)


def memory_data(reply: bytes) -> bytes:
    """Empty if the reply is an error."""
    return reply[6:] if reply[5:6] == b"\0" else b""


class Session(Protocol):
    protocol: int  # CRTP version
    release: str  # firmware tag; empty if the drone does not say
    device: str  # such as "Crazyflie 2.1"; empty if the drone does not say
    round_trips: list[float]  # s, of the pings answered so far

    @property
    def connected(self) -> bool: ...

    @property
    def log_types(self) -> Mapping[str, str]:
        """The struct letter of each variable that the drone can log."""

    @property
    def param_types(self) -> Mapping[str, Parameter]:
        """Without their defaults."""

    def persistent_defaults(self) -> dict[str, float] | None:
        """The built-in value of each parameter that can outlive a reboot; None if the drone does not tell."""

    def get_param(self, name: str) -> float | None:
        """None if the firmware has no such parameter."""

    def set_param(self, name: str, value: float) -> None:
        """Returns once the drone has confirmed it, or raises RefusedError."""

    def request_param(self, name: str, value: float) -> None:
        """Does not block, is not confirmed, and leaves `get_param` at the old value."""

    def read_memory(self, kind: int, address: int, length: int) -> bytes:
        """At most 24 bytes of the first memory of that type. Empty if there is none, or no answer."""

    def start_log(self, variables: LogVariables, period_ms: int, callback: LogCallback) -> None:
        """Raises RefusedError if the drone lacks a variable or refuses the block."""

    def restart_logs(self) -> None:
        """Delete the drone's blocks, if it has any left, and start them afresh. Does not block."""

    def ping(self) -> None: ...

    def send_setpoint(self, roll: float, pitch: float, yaw_rate: float, thrust: int) -> None:
        """The arguments of cflib's `send_setpoint`."""

    def send_pose(self, position: Vec3, attitude: Quaternion) -> None: ...

    def request_arming(self, armed: bool) -> None: ...

    def emergency_stop(self) -> None: ...
