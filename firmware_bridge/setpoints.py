"""From SI commands to the arguments of cflib's `send_setpoint`."""

import math
import re

from flight.errors import RefusedError
from flight.records import Command
from flight.settings.vehicle import Vehicle

FULL_SCALE = 65535
MAX_COUNTS = 60000  # the firmware clips here


def _release_number(tag: str, protocol: int) -> tuple[int, ...]:
    if found := re.search(r"(20\d\d)\.(\d\d?)(?:\.(\d+))?", tag):
        return tuple(int(part or 0) for part in found.groups())
    if protocol == 10:
        raise RefusedError(f"the firmware gives no release ({tag!r}), and CRTP 10 had two thrust scales")
    return (2025, 2, 0) if protocol < 10 else (2026, 4, 0)


def full_scale_force(vehicle: Vehicle, tag: str, protocol: int) -> float:
    """Newtons of all four rotors at a command of 65535. The firmware compensates for the battery itself."""
    release, upgraded = _release_number(tag, protocol), vehicle.build == "upgrade"
    if vehicle.build == "brushless":
        if release < (2025, 12, 0):
            raise RefusedError("before 2025.12 the Brushless takes a raw duty cycle, of unknown thrust")
        nominal = 0.8
    elif release < (2025, 9, 0):
        nominal = 0.589
    elif release < (2025, 12, 1):
        nominal = 0.65 if upgraded else 0.45
    else:
        nominal = 0.72 if upgraded else 0.48
    return nominal * vehicle.thrust_gain


def setpoint_arguments(command: Command, full_scale: float) -> tuple[float, float, float, int]:
    """Roll and pitch keep their right-handed signs, since cflib negates pitch itself. Yaw rate is clockwise."""
    if not math.isfinite(command.roll + command.pitch + command.yaw_rate + command.thrust):
        raise ValueError(f"refusing to send {command}")
    counts = min(max(round(command.thrust / full_scale * FULL_SCALE), 0), MAX_COUNTS)
    return math.degrees(command.roll), math.degrees(command.pitch), -math.degrees(command.yaw_rate), counts
