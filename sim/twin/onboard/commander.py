"""Decodes the legacy setpoint packet, of attitude and thrust."""

import struct

Setpoint = tuple[float, float, float, float]  # roll in °, nose-up pitch in °, anticlockwise °/s, thrust in counts

IDLE: Setpoint = (0.0, 0.0, 0.0, 0.0)
_PAYLOAD = struct.Struct("<fffH")
_MIN_THRUST = 1000  # counts; less is taken as zero
_MAX_THRUST = 60000  # counts


class OnboardCommander:
    """Holds the newest setpoint."""

    def __init__(self) -> None:
        self.setpoint = IDLE
        self.received_at = 0.0
        self._is_thrust_locked = True  # until one packet with zero thrust has come after power-on

    def receive(self, payload: bytes, now: float) -> None:
        roll, pitch, clockwise_rate, thrust = _PAYLOAD.unpack_from(payload)
        if thrust == 0:
            self._is_thrust_locked = False
        if self._is_thrust_locked or thrust < _MIN_THRUST:
            thrust = 0
        self.setpoint = roll, pitch, -clockwise_rate, float(min(thrust, _MAX_THRUST))
        self.received_at = now

    def receive_stop(self, now: float) -> None:
        self.setpoint = IDLE
        self.received_at = now
