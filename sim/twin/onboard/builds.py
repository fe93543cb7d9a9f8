"""What differs between firmware builds and releases."""

from typing import NamedTuple

from cfsafe.flight.errors import InputError
from cfsafe.flight.settings.vehicle import Build


class Hardware(NamedTuple):
    """What the firmware assumes of the motors."""

    max_force: float  # N per motor at a command of 65535
    min_force: float  # N; a motor asked for less gets nothing
    torque_per_force: float  # m
    curve: tuple[float, float, float, float]  # a cubic from the motor's volts to N, constant term first
    brushless: bool = False
    sets_voltage: bool = False  # up to 2025.02: one law from grams to volts, whatever the motors


# From the firmware's platform defaults, release 2026.08.
HARDWARE: dict[Build, Hardware] = {
    "plus": Hardware(
        max_force=0.12,
        min_force=0.0128175784,
        torque_per_force=0.0069929,
        curve=(-0.02476537916, 0.06523793528, -0.02679250497, 0.006776789304),
    ),
    "legacy": Hardware(
        max_force=0.12,
        min_force=0.01282,
        torque_per_force=0.007351,
        curve=(-0.014831, 0.047245, -0.018474, 0.005961),
    ),
    "upgrade": Hardware(
        max_force=0.18,
        min_force=0.01923,
        torque_per_force=0.005165,
        curve=(0.006728, 0.010116, 0.010263, 0.002836),
    ),
    "brushless": Hardware(
        max_force=0.20,
        min_force=0.02136,
        torque_per_force=0.005693,
        curve=(-0.014059, 0.042653, 0.001833, 0.002058),
        brushless=True,
    ),
}

# The CRTP version of each release that the twin can play. Releases compare as strings.
PROTOCOLS = {
    "2023.11": 7,
    "2024.10": 8,
    "2025.02": 9,
    "2025.09": 10,
    "2025.12": 10,
    "2025.12.1": 10,
    "2026.04": 12,
    "2026.08": 12,
}


def hardware_for(build: Build, release: str) -> Hardware:
    """The constants of that build in that release. Raises InputError if the twin cannot play it."""
    if release not in PROTOCOLS:
        raise InputError(f"twin.firmware: cannot play {release!r}; choose from {', '.join(PROTOCOLS)}")
    hardware = HARDWARE[build]
    if hardware.brushless:
        if release < "2025.12":
            raise InputError("twin.firmware: the Brushless has no battery compensation before 2025.12")
        return hardware
    if release <= "2025.02":
        return hardware._replace(sets_voltage=True)
    if release <= "2025.12":
        max_thrust = 0.65 if build == "upgrade" else 0.45  # N, of all four motors
        return hardware._replace(max_force=max_thrust / 4, min_force=0.02)
    return hardware
