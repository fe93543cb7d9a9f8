"""The loop's Link, over any Session."""

from firmware_bridge.link.session import Session
from firmware_bridge.link.setpoints import FULL_SCALE, MAX_COUNTS, setpoint_arguments
from firmware_bridge.link.telemetry import Telemetry
from flight.records import Command


class CrazyflieLink:
    def __init__(self, session: Session, telemetry: Telemetry, full_scale: float) -> None:
        self.max_thrust = full_scale * MAX_COUNTS / FULL_SCALE
        self.status = telemetry.status
        self.request_arming, self.emergency_stop = session.request_arming, session.emergency_stop
        self._session, self._full_scale = session, full_scale

    def send(self, command: Command) -> None:
        self._session.send_setpoint(*setpoint_arguments(command, self._full_scale))
