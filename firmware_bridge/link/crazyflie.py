"""Commands to one drone in SI units, over any Session."""

import contextlib
import math
from collections.abc import Callable

from cfsafe.firmware_bridge.link.session import Session
from cfsafe.firmware_bridge.link.setpoints import FULL_SCALE, MAX_COUNTS, setpoint_arguments
from cfsafe.firmware_bridge.link.telemetry import Telemetry
from cfsafe.flight.errors import RefusedError
from cfsafe.flight.records import Command

# For each position source, the parameter values that make the drone's Kalman filter ignore it.
ISOLATING_PARAMETERS: dict[str, dict[str, float]] = {
    "lighthouse": {"lighthouse.method": 2},  # the firmware knows 0 and 1, and with any other drops sweeps and yaw
    "onboard": {"locSrv.extPosStdDev": 100.0, "locSrv.extQuatStdDev": 100.0},  # of a pose that is fed from outside
}
_ISOLATION_PERIOD = 0.1  # s between writes of those values, since one may be lost


class CrazyflieLink:
    """Sends commands to one drone, and gives that drone's status."""

    def __init__(
        self, session: Session, telemetry: Telemetry, full_scale: float, now: Callable[[], float], source: str
    ) -> None:
        """`full_scale` is the thrust in N at a command of 65535, and `source` is `position.source`."""
        self.max_thrust = full_scale * MAX_COUNTS / FULL_SCALE
        self.status = telemetry.status
        self.request_arming = session.request_arming
        self.emergency_stop = session.emergency_stop
        self.start_landing = session.start_landing
        self._session = session
        self._full_scale = full_scale
        self._now = now
        self._isolated_at = -math.inf
        self._isolating_values = ISOLATING_PARAMETERS.get(source, {})
        values = {name: session.get_param(name) for name in self._isolating_values}
        self._original_values = {name: value for name, value in values.items() if value is not None}

    @property
    def is_landing(self) -> bool:
        """Whether the drone has taken on a `start_landing`."""
        return self._session.is_landing

    def send(self, command: Command) -> None:
        self._session.send_setpoint(*setpoint_arguments(command, self._full_scale))

    def isolate_estimator(self) -> None:
        """Has the drone ignore its position system, so that its attitude runs on the gyro."""
        now = self._now()
        if now - self._isolated_at >= _ISOLATION_PERIOD:
            self._isolated_at = now
            for name in self._original_values:
                self._session.request_param(name, self._isolating_values[name])

    def restore_estimator(self) -> None:
        """Undoes `isolate_estimator` after the flight. If the drone is out of reach, the next pre-flight says so."""
        if self._isolated_at > -math.inf:
            with contextlib.suppress(RefusedError):
                for name, value in self._original_values.items():
                    self._session.set_param(name, int(value) if value.is_integer() else value)
