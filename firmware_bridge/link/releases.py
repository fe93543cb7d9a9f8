"""Which firmware release a drone runs, and the thrust scale that follows from it."""

import re

from cfsafe.flight.errors import RefusedError
from cfsafe.flight.settings.vehicle import Build, Vehicle

Release = tuple[int, ...]  # year, month, patch

PROTOCOLS = range(7, 13)  # the CRTP versions whose source cfsafe was read against
NEWEST_RELEASE = (2026, 8, 0)  # the last release whose source cfsafe was read against

_LAST_BEFORE_CRTP_10 = (2025, 2, 0)
_FIRST_WITH_CRTP_10 = (2025, 9, 0)  # it also brought a new thrust scale
_FIRST_AFTER_CRTP_10 = (2026, 4, 0)
_FIRST_WITH_BRUSHLESS_THRUST = (2025, 12, 0)
_FIRST_WITH_PRESENT_SCALE = (2025, 12, 1)

# Up to 2025.02 the firmware sets a motor voltage meant for 0.589 N at full scale. These shares of it are what
# the motor curves of 2026.08 give at each build's hover. For legacy propellers the curve gives 0.82 and Bitcraze's
# thrust stand of 2021 gives 0.92, so the middle is taken.
_OLD_SCALE = 0.589  # N
_OLD_SHARE: dict[Build, float] = {"legacy": 0.87, "plus": 0.79, "upgrade": 1.31}


def release_number(tag: str, protocol: int) -> Release:
    """Returns the release that a firmware tag and a CRTP version stand for, or raises RefusedError.

    A fork can carry a stale tag, so the tag counts only where it fits the CRTP version.
    """
    match = re.search(r"(20\d\d)\.(\d\d?)(?:\.(\d+))?", tag)
    tagged = tuple(int(part or 0) for part in match.groups()) if match else ()
    if protocol > 10:
        return max(tagged, _FIRST_AFTER_CRTP_10)
    if protocol < 10:
        return min(tagged or _LAST_BEFORE_CRTP_10, _LAST_BEFORE_CRTP_10)
    if tagged < _FIRST_WITH_CRTP_10:
        raise RefusedError(f"the tag {tag!r} names no release with CRTP 10, which had two thrust scales")
    return tagged


def full_scale_force(vehicle: Vehicle, tag: str, protocol: int) -> float:
    """Returns the thrust of all four rotors at a command of 65535, in N. The firmware compensates for the battery."""
    release = release_number(tag, protocol)
    is_upgraded = vehicle.build == "upgrade"
    if vehicle.build == "brushless":
        if release < _FIRST_WITH_BRUSHLESS_THRUST:
            raise RefusedError("before 2025.12 the Brushless takes a raw duty cycle, of unknown thrust")
        nominal = 0.8
    elif release < _FIRST_WITH_CRTP_10:
        nominal = _OLD_SCALE * _OLD_SHARE[vehicle.build]
    elif release < _FIRST_WITH_PRESENT_SCALE:
        nominal = 0.65 if is_upgraded else 0.45
    else:
        nominal = 0.72 if is_upgraded else 0.48
    return nominal * vehicle.thrust_gain
