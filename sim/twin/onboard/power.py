"""Mixer, battery compensation and the motors' force. M1 front right, then clockwise seen from above."""

from collections.abc import Sequence

from sim.twin.onboard.builds import Hardware

FULL = 65535


def mix(thrust: float, roll: int, pitch: int, yaw: int) -> tuple[float, float, float, float]:
    r, p = int(roll / 2), int(pitch / 2)
    return thrust - r + p + yaw, thrust - r - p - yaw, thrust + r - p + yaw, thrust + r + p - yaw


class PowerStage:
    def __init__(self, hardware: Hardware) -> None:
        self._hardware = hardware
        self._per_count = hardware.max_force / FULL
        self.idle = 7000 if hardware.brushless else 0
        self.smoothed_voltage = 4.2
        self._linear_range = (0.0, 0.0)

    def smooth(self, voltage: float, milliseconds: int = 1) -> None:
        self.smoothed_voltage += (1.0 - 0.99**milliseconds) * (voltage - self.smoothed_voltage)
        if not self._hardware.sets_voltage:
            low = self._hardware.min_force / self._per_count
            self._linear_range = low + self.idle, self.force(self.smoothed_voltage) / self._per_count

    def force(self, volts: float) -> float:
        c0, c1, c2, c3 = self._hardware.curve
        return max(c0 + volts * (c1 + volts * (c2 + volts * c3)), 0.0) if volts > 0.0 else 0.0

    def compensate(self, request: float) -> int:
        """The duty at which a motor gives the force that `request` stands for."""
        if self._hardware.sets_voltage:
            grams = min(max(60.0 * request / FULL, 0.0), 70.0)  # the law peaks just above 70 g
            return int(FULL * grams * (0.088 - 0.0006239 * grams) / self.smoothed_voltage)
        wanted = request * self._per_count
        if wanted < self._hardware.min_force:
            return 0
        c0, c1, c2, c3 = self._hardware.curve
        volts, step = 3.0, 1.0
        while abs(step) > 1e-5:  # Newton; the curve only rises
            miss = c0 + volts * (c1 + volts * (c2 + volts * c3)) - wanted
            step = miss / (c1 + volts * (2.0 * c2 + 3.0 * c3 * volts))
            volts -= step
        return int(FULL * volts / self.smoothed_voltage)

    def duties(self, requests: Sequence[float]) -> list[int]:
        """Any excess comes off all four, so that attitude wins over thrust."""
        duties = [self.compensate(request) for request in requests]
        excess = max(max(duties) - FULL, 0)
        return [max(duty - excess, self.idle) for duty in duties]

    def forces(self, requests: tuple[float, float, float, float], voltage: float) -> Sequence[float]:
        low, high = self._linear_range
        a, b, c, d = requests
        if low <= a <= high and low <= b <= high and low <= c <= high and low <= d <= high:
            # Here compensation and the motor's curve cancel, which saves solving four cubics.
            scale = self._per_count
            return a * scale, b * scale, c * scale, d * scale
        return [self.force(voltage * duty / FULL) for duty in self.duties(requests)]
