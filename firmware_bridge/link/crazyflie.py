"""The loop's Link, over any Session."""

import contextlib
import math
from collections.abc import Callable

from cfsafe.firmware_bridge.link.session import Session
from cfsafe.firmware_bridge.link.setpoints import FULL_SCALE, MAX_COUNTS, setpoint_arguments
from cfsafe.firmware_bridge.link.telemetry import Telemetry
from cfsafe.flight.errors import RefusedError
from cfsafe.flight.records import Command

# By source, the parameters that make the drone's Kalman filter ignore it.
CUT_OFF: dict[str, dict[str, float]] = {
    "lighthouse": {"lighthouse.method": 2},  # the firmware knows 0 and 1, and with any other drops sweeps and yaw
    "onboard": {"locSrv.extPosStdDev": 100.0, "locSrv.extQuatStdDev": 100.0},  # of a pose that is fed from outside
}
_REPEAT = 0.1  # s between writes, since one may be lost


class CrazyflieLink:
    def __init__(
        self, session: Session, telemetry: Telemetry, full_scale: float, now: Callable[[], float], source: str
    ) -> None:
        self.max_thrust = full_scale * MAX_COUNTS / FULL_SCALE
        self.status = telemetry.status
        self.request_arming, self.emergency_stop = session.request_arming, session.emergency_stop
        self._session, self._full_scale = session, full_scale
        self._now, self._isolated_at = now, -math.inf
        self._cut_off = CUT_OFF.get(source, {})
        self._usual = {name: value for name in self._cut_off if (value := session.get_param(name)) is not None}

    def send(self, command: Command) -> None:
        self._session.send_setpoint(*setpoint_arguments(command, self._full_scale))

    def isolate_estimator(self) -> None:
        """Have the drone ignore its position system, so that its attitude runs on the gyro."""
        if (now := self._now()) - self._isolated_at >= _REPEAT:
            self._isolated_at = now
            for name in self._usual:
                self._session.request_param(name, self._cut_off[name])

    def restore_estimator(self) -> None:
        """After the flight. If the drone cannot be reached, the next pre-flight names what is left."""
        if self._isolated_at > -math.inf:
            with contextlib.suppress(RefusedError):
                for name, value in self._usual.items():
                    self._session.set_param(name, int(value) if value.is_integer() else value)
