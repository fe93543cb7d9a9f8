"""What differs between firmware builds and releases."""

from typing import NamedTuple

from cfsafe.flight.errors import InputError
from cfsafe.flight.settings.vehicle import Build


class Hardware(NamedTuple):
    """From the firmware's platform defaults, release 2026.08."""

    max_force: float  # N per motor at a command of 65535
    min_force: float  # N; a motor asked for less gets nothing
    torque_per_force: float  # m
    curve: tuple[float, float, float, float]  # N from motor volts, constant term first
    brushless: bool = False
    sets_voltage: bool = False  # up to 2025.02: one law from grams to volts, whatever the motors


HARDWARE: dict[Build, Hardware] = {
    "plus": Hardware(0.12, 0.0128175784, 0.0069929, (-0.02476537916, 0.06523793528, -0.02679250497, 0.006776789304)),
    "legacy": Hardware(0.12, 0.01282, 0.007351, (-0.014831, 0.047245, -0.018474, 0.005961)),
    "upgrade": Hardware(0.18, 0.01923, 0.005165, (0.006728, 0.010116, 0.010263, 0.002836)),
    "brushless": Hardware(0.20, 0.02136, 0.005693, (-0.014059, 0.042653, 0.001833, 0.002058), brushless=True),
}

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
        return hardware._replace(max_force=(0.65 if build == "upgrade" else 0.45) / 4, min_force=0.02)
    return hardware
