"""What the bridge needs from a CRTP client. Above this, real and simulated flights share all code."""

import struct
from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

from cfsafe.firmware_bridge.crtp import commands
from cfsafe.firmware_bridge.crtp.param_service import Parameter
from cfsafe.flight.vectors import Quaternion, Vec3

Route = tuple[int, int]  # CRTP port and channel
LogVariables = Sequence[tuple[str, str]]  # name, and the struct letter of the type to transmit
LogCallback = Callable[[int, Sequence[float], float], None]  # drone's ms, values, Clock time of arrival

_STATUS_IN_REPLIES = 11  # the CRTP version from which the reply with a parameter's default has a status byte
_GET_DEFAULT = 6
_GET_DEFAULT_WITH_STATUS = 8
_LANDING_RESULTS = (b"\0", b"\1")  # it has begun, and it was under way already


def default_request(protocol: int, index: int) -> bytes:
    """Builds the request, on port 2, channel 3, for a parameter's built-in value. The reply starts with these bytes."""
    command = _GET_DEFAULT_WITH_STATUS if protocol >= _STATUS_IN_REPLIES else _GET_DEFAULT
    return struct.pack("<BH", command, index)


def read_default(protocol: int, reply: bytes, layout: str) -> float | None:
    """Returns the value in the reply to `default_request`, or None for an error, which is shorter than a value."""
    header_size = 4 if protocol >= _STATUS_IN_REPLIES else 3
    value = reply[header_size:]
    return float(struct.unpack(layout, value)[0]) if len(value) == struct.calcsize(layout) else None


def memory_request(index: int, address: int, length: int) -> bytes:
    """Builds the request, on port 4, channel 1, to read memory. The reply repeats all of it but the length."""
    return struct.pack("<BIB", index, address, length)


def memory_data(reply: bytes) -> bytes:
    """Returns the data in the reply to `memory_request`, or no bytes for an error."""
    status = reply[5:6]
    return reply[6:] if status == b"\0" else b""


def confirms_landing(reply: bytes) -> bool:
    """Whether a reply on port 8 says that the drone is landing. It has three bytes of the command, and a result."""
    return reply[:1] == bytes([commands.LAND]) and reply[3:4] in _LANDING_RESULTS


class Session(Protocol):
    """An open CRTP connection to one drone."""

    protocol: int  # CRTP version
    release: str  # firmware tag; empty if the drone does not say
    device: str  # such as "Crazyflie 2.1"; empty if the drone does not say
    round_trips: list[float]  # s, of the pings answered so far
    is_landing: bool  # the drone has answered `start_landing`, and taken it on

    @property
    def connected(self) -> bool:
        """Whether the link is still open. Silence alone does not close it."""

    @property
    def log_types(self) -> Mapping[str, str]:
        """The struct letter of each variable that the drone can log."""

    @property
    def param_types(self) -> Mapping[str, Parameter]:
        """The type and the flags of each parameter. Their `default` is not filled in."""

    def persistent_defaults(self) -> dict[str, float] | None:
        """Returns the built-in value of each parameter that can outlive a reboot, or None if the drone does not say."""

    def get_param(self, name: str) -> float | None:
        """Returns a parameter's last known value, or None if the firmware has no such parameter."""

    def set_param(self, name: str, value: float) -> None:
        """Writes a parameter and waits until the drone has confirmed it, or raises RefusedError."""

    def request_param(self, name: str, value: float) -> None:
        """Writes a parameter without waiting for confirmation. `get_param` stays at the old value."""

    def read_memory(self, kind: int, address: int, length: int) -> bytes:
        """Reads at most 24 bytes of the first memory of that type. Returns none if it is absent or silent."""

    def start_log(self, variables: LogVariables, period_ms: int, callback: LogCallback) -> None:
        """Starts a log block. Raises RefusedError if the drone lacks a variable or refuses the block."""

    def restart_logs(self) -> None:
        """Deletes the drone's blocks, if it has any left, and starts them afresh. Does not block."""

    def ping(self) -> None:
        """Sends a ping, whose echo adds to `round_trips`."""

    def send_setpoint(self, roll: float, pitch: float, yaw_rate: float, thrust: int) -> None:
        """Sends an attitude setpoint, in the degrees, signs and counts of cflib's `send_setpoint`."""

    def send_pose(self, position: Vec3, attitude: Quaternion) -> None:
        """Gives the drone's estimator a pose that was measured from outside."""

    def start_landing(self, height: float, duration: float) -> None:
        """Has the firmware fly down to that z in so many seconds, and then stop its motors.

        It sends `land` and then gives up the setpoints' priority. The other order would cut the thrust in between, and
        so would any later setpoint.
        """

    def request_arming(self, armed: bool) -> None:
        """Asks the drone to arm or to disarm."""

    def emergency_stop(self) -> None:
        """Cuts the motors, ahead of anything that waits to be sent."""
