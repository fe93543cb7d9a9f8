"""The loop's Link, over any Session."""

import contextlib
import math
from collections.abc import Callable

from firmware_bridge.link.session import Session
from firmware_bridge.link.setpoints import FULL_SCALE, MAX_COUNTS, setpoint_arguments
from firmware_bridge.link.telemetry import Telemetry
from flight.errors import RefusedError
from flight.records import Command

SWEEP_SIGMAS = ("lighthouse.sweepStd", "lighthouse.sweepStd2")  # rad, for stations of the first and second generation
_DEAF = 1000.0  # rad; the Kalman filter gives such a sweep no weight
_REPEAT = 0.1  # s between writes, since one may be lost


class CrazyflieLink:
    def __init__(self, session: Session, telemetry: Telemetry, full_scale: float, now: Callable[[], float]) -> None:
        self.max_thrust = full_scale * MAX_COUNTS / FULL_SCALE
        self.status = telemetry.status
        self.request_arming, self.emergency_stop = session.request_arming, session.emergency_stop
        self._session, self._full_scale = session, full_scale
        self._now, self._isolated_at = now, -math.inf
        self._sweep_sigmas = {name: value for name in SWEEP_SIGMAS if (value := session.get_param(name)) is not None}

    def send(self, command: Command) -> None:
        self._session.send_setpoint(*setpoint_arguments(command, self._full_scale))

    def isolate_estimator(self) -> None:
        """Have the drone ignore Lighthouse's sweeps. It still takes their yaw, which has no such parameter."""
        if (now := self._now()) - self._isolated_at >= _REPEAT:
            self._isolated_at = now
            for name in self._sweep_sigmas:
                self._session.request_param(name, _DEAF)

    def restore_estimator(self) -> None:
        """After the flight. If the drone cannot be reached, the next pre-flight names what is left."""
        if self._isolated_at > -math.inf:
            with contextlib.suppress(RefusedError):
                for name, value in self._sweep_sigmas.items():
                    self._session.set_param(name, value)
