"""What the bridge needs from a CRTP client. Above this, real and simulated flights share all code."""

from collections.abc import Callable, Sequence
from typing import Protocol

from flight.vectors import Quaternion, Vec3

LogVariables = Sequence[tuple[str, str]]  # name, and the struct letter of the type to transmit
LogCallback = Callable[[int, Sequence[float], float], None]  # drone's ms, values, Clock time of arrival


class Session(Protocol):
    protocol: int  # CRTP version
    release: str  # firmware tag; empty if the drone does not say
    round_trips: list[float]  # s, of the pings answered so far

    @property
    def connected(self) -> bool: ...

    def get_param(self, name: str) -> float | None:
        """None if the firmware has no such parameter."""

    def set_param(self, name: str, value: float) -> None:
        """Returns once the drone has confirmed it, or raises RefusedError."""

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
