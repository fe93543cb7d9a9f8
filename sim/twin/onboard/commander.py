"""Decodes the legacy setpoint packet."""

import struct

Setpoint = tuple[float, float, float, float]  # roll and nose-up pitch in °, anticlockwise °/s, thrust counts

IDLE: Setpoint = (0.0, 0.0, 0.0, 0.0)
_PACKET = struct.Struct("<fffH")


class Commander:
    def __init__(self) -> None:
        self.setpoint = IDLE
        self.received_at = 0.0
        self._thrust_locked = True  # until one packet with zero thrust after power-on

    def receive(self, payload: bytes, now: float) -> None:
        roll, pitch, yaw_rate, thrust = _PACKET.unpack_from(payload)
        if thrust == 0:
            self._thrust_locked = False
        thrust = 0 if self._thrust_locked or thrust < 1000 else min(thrust, 60000)
        self.setpoint, self.received_at = (roll, pitch, -yaw_rate, float(thrust)), now
