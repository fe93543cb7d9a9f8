"""Stands in for the onboard Kalman filter: the truth, with the errors that such a filter makes."""

import math
from collections.abc import Iterator

from flight.settings.scenario import Scenario
from flight.vectors import ZERO, Quaternion, Vec3, add, scaled
from sim.twin.faults import Faults

PERIOD = 0.01  # s
_KEEP = math.exp(-PERIOD / 0.05)  # errors last about 50 ms
_FRESH = math.sqrt(1.0 - _KEEP * _KEEP)
_VELOCITY_NOISE = 0.01  # m/s; a guess
_INERTIAL_DRIFT = 0.15  # m/s² of bias once nothing corrects it; a guess
_SETTLED_VARIANCE = 4e-5  # m²
_STATUS_PERIOD = 0.2  # s


class OnboardEstimate:
    def __init__(self, scenario: Scenario, faults: Faults, noise: Iterator[float]) -> None:
        settings = scenario.twin
        self._noise, self._faults = noise, faults
        self._size = scenario.vehicle.position_noise if settings.position_noise is None else settings.position_noise
        self._has_deck = scenario.position.source == "lighthouse"
        self._errors = [0.0] * 6
        self._bias = scaled((next(noise), next(noise), next(noise)), _INERTIAL_DRIFT / math.sqrt(3))
        self._fix_at = self._status_at = 0.0
        self._external = self._reset_offset = self.position = self.velocity = ZERO
        self._reset_variance = 0.0
        self.attitude: Quaternion = (0.0, 0.0, 0.0, 1.0)
        self.variance, self.lighthouse_status = _SETTLED_VARIANCE, 2 * self._has_deck

    def take_external(self, position: Vec3, now: float) -> None:
        self._external, self._fix_at = position, now

    def reset(self) -> None:
        self._reset_offset, self._reset_variance = scaled(self.position, -1.0), 100.0

    def update(self, now: float, position: Vec3, velocity: Vec3, attitude: Quaternion) -> None:
        noise, faults = self._noise, self._faults
        self._errors = ex, ey, ez, eu, ev, ew = [_KEEP * error + _FRESH * next(noise) for error in self._errors]
        if faults.active and "position_frozen" in faults.active and self._has_deck:
            return
        if faults.active and faults.take("estimator_reset") is not None:
            self.reset()
        if not self._has_deck:
            position = self._external
        elif "position_lost" not in faults.active:
            self._fix_at = now
        if now - self._status_at >= _STATUS_PERIOD and self._has_deck:
            self.lighthouse_status, self._status_at = 2 * (self._fix_at > self._status_at), now
        size, (x, y, z), (u, v, w) = self._size, position, velocity
        position = x + size * ex, y + size * ey, z + size * ez
        velocity = u + _VELOCITY_NOISE * eu, v + _VELOCITY_NOISE * ev, w + _VELOCITY_NOISE * ew
        unaided = min(now - self._fix_at, 10.0)
        self.variance = _SETTLED_VARIANCE + 0.003 * unaided * unaided + self._reset_variance
        if unaided > 0.0:
            position = add(position, self._bias, unaided * unaided / 2)
            velocity = add(velocity, self._bias, unaided)
        if self._reset_variance:
            position = add(position, self._reset_offset)
            self._reset_offset = scaled(self._reset_offset, 0.75)
            self._reset_variance = self._reset_variance * 0.6 if self._reset_variance > 1e-9 else 0.0
        if faults.active and self._has_deck:
            position, attitude = faults.corrupt(position, attitude)
        self.position, self.velocity, self.attitude = position, velocity, attitude
