"""From SI commands to the arguments of cflib's `send_setpoint`."""

import math

from cfsafe.flight.records import Command
from cfsafe.flight.vectors import clamped

FULL_SCALE = 65535  # counts of thrust
MAX_COUNTS = 60000  # the firmware clips here


def setpoint_arguments(command: Command, full_scale: float) -> tuple[float, float, float, int]:
    """Returns roll and pitch in degrees, the yaw rate in degrees a second, and the thrust in counts.

    Roll and pitch keep their right-handed signs, since cflib negates pitch itself. The yaw rate becomes clockwise.
    `full_scale` is the thrust in N at FULL_SCALE.
    """
    if not math.isfinite(command.roll + command.pitch + command.yaw_rate + command.thrust):
        raise ValueError(f"refusing to send {command}")
    counts = round(clamped(command.thrust / full_scale * FULL_SCALE, 0, MAX_COUNTS))
    return math.degrees(command.roll), math.degrees(command.pitch), -math.degrees(command.yaw_rate), counts
