"""The loop's Link, over any Session."""

import contextlib
import math
from collections.abc import Callable

from firmware_bridge.link.session import Session
from firmware_bridge.link.setpoints import FULL_SCALE, MAX_COUNTS, setpoint_arguments
from firmware_bridge.link.telemetry import Telemetry
from flight.errors import RefusedError
from flight.records import Command

METHOD = "lighthouse.method"  # how sweeps reach the Kalman filter
NO_METHOD = 2  # the firmware knows 0 and 1, and with any other drops the sweeps and their yaw
_REPEAT = 0.1  # s between writes, since one may be lost


class CrazyflieLink:
    def __init__(self, session: Session, telemetry: Telemetry, full_scale: float, now: Callable[[], float]) -> None:
        self.max_thrust = full_scale * MAX_COUNTS / FULL_SCALE
        self.status = telemetry.status
        self.request_arming, self.emergency_stop = session.request_arming, session.emergency_stop
        self._session, self._full_scale = session, full_scale
        self._now, self._isolated_at = now, -math.inf
        self._method = session.get_param(METHOD)

    def send(self, command: Command) -> None:
        self._session.send_setpoint(*setpoint_arguments(command, self._full_scale))

    def isolate_estimator(self) -> None:
        """Have the drone ignore Lighthouse, so that its attitude runs on the gyro."""
        if self._method is not None and (now := self._now()) - self._isolated_at >= _REPEAT:
            self._isolated_at = now
            self._session.request_param(METHOD, NO_METHOD)

    def restore_estimator(self) -> None:
        """After the flight. If the drone cannot be reached, the next pre-flight names what is left."""
        if self._method is not None and self._isolated_at > -math.inf:
            with contextlib.suppress(RefusedError):
                self._session.set_param(METHOD, int(self._method))
