"""Which firmware release a drone runs, and the thrust scale that follows from it."""

import re

from cfsafe.flight.errors import RefusedError
from cfsafe.flight.settings.vehicle import Build, Vehicle

Release = tuple[int, ...]  # year, month, patch

PROTOCOLS = range(7, 13)  # the CRTP versions, and the last release, whose source cfsafe was read against
NEWEST_RELEASE = (2026, 8, 0)

# Up to 2025.02 the firmware sets a motor voltage meant for 0.589 N at full scale. These shares of it are what
# the motor curves of 2026.08 give at each build's hover. For legacy propellers the curve gives 0.82 and Bitcraze's
# thrust stand of 2021 gives 0.92, so the middle is taken.
_OLD_SCALE = 0.589  # N
_OLD_SHARE: dict[Build, float] = {"legacy": 0.87, "plus": 0.79, "upgrade": 1.31}


def release_number(tag: str, protocol: int) -> Release:
    """A fork can carry a stale tag, so the tag counts only where it fits the CRTP version."""
    found = re.search(r"(20\d\d)\.(\d\d?)(?:\.(\d+))?", tag)
    tagged = tuple(int(part or 0) for part in found.groups()) if found else ()
    if protocol > 10:
        return max(tagged, (2026, 4, 0))
    if protocol < 10:
        return min(tagged or (2025, 2, 0), (2025, 2, 0))
    if tagged < (2025, 9, 0):
        raise RefusedError(f"the tag {tag!r} names no release with CRTP 10, which had two thrust scales")
    return tagged


def full_scale_force(vehicle: Vehicle, tag: str, protocol: int) -> float:
    """Newtons of all four rotors at a command of 65535. The firmware compensates for the battery itself."""
    release, upgraded = release_number(tag, protocol), vehicle.build == "upgrade"
    if vehicle.build == "brushless":
        if release < (2025, 12, 0):
            raise RefusedError("before 2025.12 the Brushless takes a raw duty cycle, of unknown thrust")
        nominal = 0.8
    elif release < (2025, 9, 0):
        nominal = _OLD_SCALE * _OLD_SHARE[vehicle.build]
    elif release < (2025, 12, 1):
        nominal = 0.65 if upgraded else 0.45
    else:
        nominal = 0.72 if upgraded else 0.48
    return nominal * vehicle.thrust_gain
