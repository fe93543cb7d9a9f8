"""What the commands sent so far have done, and will still do, to the rotors' force."""

import math
from collections import deque

from cfsafe.flight.safety.core import thrust_lag
from cfsafe.flight.settings.vehicle import Vehicle
from cfsafe.flight.vectors import ZERO, Vec3

# Time, the force's x, y and z, and its size; forces are per unit mass, as commanded.
Sample = tuple[float, float, float, float, float]

MEMORY = 1.0  # s; longer than any delay or position time-out


class ResponseModel:
    """First-order lags behind a dead time. Its newest sample is where the next command starts to act."""

    def __init__(self, vehicle: Vehicle, rate: float) -> None:
        self._lags = vehicle.modelled_lag, thrust_lag(vehicle), vehicle.thrust_lag
        self._dead_time = vehicle.modelled_delay
        self._history: deque[Sample] = deque([(0.0, 0.0, 0.0, 0.0, 0.0)], maxlen=int(MEMORY * rate))
        self._force, self._thrust = ZERO, 0.0

    @property
    def newest(self) -> Sample:
        return self._history[0]

    @property
    def slope(self) -> tuple[float, float]:
        """Horizontal over vertical force."""
        _, x, y, z, _ = self._history[0]
        return (x / z, y / z) if z > 1.0 else (0.0, 0.0)

    def command(self, force: Vec3, thrust: float) -> None:
        self._force, self._thrust = force, thrust

    def advance(self, arrival: float) -> None:
        """Run the last command up to when one that reaches the drone at `arrival` starts to tilt it."""
        then, x, y, z, size = self._history[0]
        step = arrival + self._dead_time - then
        if step <= 0.0:
            return
        tilt_lag, lift_lag, motor_lag = self._lags
        tilt, lift = -math.expm1(-step / tilt_lag), -math.expm1(-step / lift_lag)
        size -= math.expm1(-step / motor_lag) * (self._thrust - size)
        fx, fy, fz = self._force
        self._history.appendleft((then + step, x + tilt * (fx - x), y + tilt * (fy - y), z + lift * (fz - z), size))

    def force_at(self, t: float) -> Vec3:
        (_, x, y, z, _), (_, later_x, later_y, later_z, _), share = self._around(t)
        return x + share * (later_x - x), y + share * (later_y - y), z + share * (later_z - z)

    def thrust_at(self, t: float) -> float:
        earlier, later, share = self._around(t + self._dead_time)  # thrust does not wait for the tilt
        return earlier[4] + share * (later[4] - earlier[4])

    def integrals(self, start: float, end: float) -> tuple[Vec3, Vec3]:
        """The change of velocity, and of position from rest, that the force makes between two times."""
        vx = vy = vz = px = py = pz = 0.0
        later_time, later_x, later_y, later_z, _ = self._history[0]
        for time, x, y, z, _ in self._history:
            low, high = time if time > start else start, later_time if later_time < end else end
            if high > low:
                half, arm = 0.5 * (high - low), end - 0.5 * (high + low)
                dx, dy, dz = half * (x + later_x), half * (y + later_y), half * (z + later_z)
                vx, vy, vz = vx + dx, vy + dy, vz + dz
                px, py, pz = px + arm * dx, py + arm * dy, pz + arm * dz
            if time <= start:
                break
            later_time, later_x, later_y, later_z = time, x, y, z
        return (vx, vy, vz), (px, py, pz)

    def _around(self, t: float) -> tuple[Sample, Sample, float]:
        later = self._history[0]
        for sample in self._history:
            if sample[0] <= t:
                return sample, later, 0.0 if sample is later else (t - sample[0]) / (later[0] - sample[0])
            later = sample
        return later, later, 0.0
