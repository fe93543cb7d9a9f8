"""Chooses between the setpoints that the ground streams and those of the planner on board."""

import struct

from cfsafe.sim.twin.onboard.planner import OnboardPlanner
from cfsafe.sim.twin.onboard.setpoints import IDLE, Setpoint

_ATTITUDE_PAYLOAD = struct.Struct("<fffH")
_MIN_THRUST = 1000  # counts; less is taken as zero
_MAX_THRUST = 60000  # counts


class OnboardCommander:
    """Holds the newest setpoint. A stream outranks the planner until the ground says that the stream has ended."""

    def __init__(self, planner: OnboardPlanner) -> None:
        self.setpoint = IDLE
        self.received_at = 0.0
        self.is_streamed = False  # it does not time out, so a planner cannot take over from a silent ground
        self.has_failed = False  # it was given NaN or infinity, which a real drone would not survive
        self._planner = planner
        self._is_thrust_locked = True  # until one packet with zero thrust has come after power-on

    def receive(self, payload: bytes, now: float) -> None:
        """Take a packet of attitude and thrust."""
        roll, pitch, clockwise_rate, thrust = _ATTITUDE_PAYLOAD.unpack_from(payload)
        if thrust == 0:
            self._is_thrust_locked = False
        if self._is_thrust_locked or thrust < _MIN_THRUST:
            thrust = 0
        self.stream(Setpoint(roll, pitch, -clockwise_rate, float(min(thrust, _MAX_THRUST))), now)

    def stream(self, setpoint: Setpoint, now: float) -> None:
        """Take a setpoint from the ground, which ends any plan."""
        self.is_streamed = True
        self._planner.stop()
        self._hold(setpoint, now)

    def end_stream(self) -> None:
        """Let the planner command again. Without a plan, it stops the motors."""
        self.is_streamed = False

    def follow_planner(self, now: float) -> None:
        """Take the planner's setpoint, unless a stream outranks it. This runs at 100 Hz."""
        if not self.is_streamed:
            self._hold(self._planner.setpoint(now), now)

    def _hold(self, setpoint: Setpoint, now: float) -> None:
        self.received_at = now
        if setpoint.is_finite:
            self.setpoint = setpoint
        else:
            self.setpoint = IDLE
            self.has_failed = True
