"""Vertical speed by the drone's accelerometer, which needs no position."""

import math
from collections import deque

from flight.records import Inputs
from flight.vectors import GRAVITY, clamped

FRESH = 0.15  # s; older telemetry says nothing of now
_FOLLOWING = 1.2  # 1/s at which a believed position corrects the speed
_LONGEST_STEP, _RECOVERY, _CATCHING_UP = 0.1, 0.6, 10.0  # s, s and 1/s
_BIAS_RATE = 0.35  # 1/s²
_LARGEST_BIAS = 0.5  # m/s²
_SMOOTHING, _ORDINARY = 30.0, 1.2  # 1/s and m/s²
_JOLT_TIME = 0.07  # s, in which the sensor's filter has passed a blow
_HARD_JOLT = 0.3  # m/s; the most that is asked, as the sensor clips
_JOLT = 0.2  # m/s gained in that time beyond what the thrust explains


class Climb:
    def __init__(self) -> None:
        self.speed = 0.0  # m/s upwards
        self.time = -math.inf  # flight time of that
        self.step = 0.0  # s since the sample before; 0 if this tick brought none
        self.is_fresh = self.has_touched = False
        self.impact = 0.0  # m/s at which something has just stopped its fall; else 0
        self.surprise = 0.0  # m/s² upwards that neither the thrust nor the model's usual errors explain
        self._stamp, self._rise, self._bias, self._unexplained = -math.inf, 0.0, 0.0, 0.0
        self._recent: deque[tuple[float, float, float]] = deque()  # time, speed, and sum of the unexplained changes
        self._change = self._excess = self._unsure_for = 0.0

    @property
    def is_sure(self) -> bool:
        """False for a while after a gap or a blow, since the sum has then missed something."""
        return self.is_fresh and self._unsure_for <= 0.0

    def stop(self) -> None:
        """The floor has stopped the drone. The sensor clips in such a blow, so it shows only part of that."""
        self.speed, self._unsure_for, self.has_touched = max(self.speed, 0.0), _RECOVERY, True

    def update(self, inputs: Inputs) -> None:
        drone, self.step = inputs.drone, 0.0
        self.is_fresh = drone.rise is not None and inputs.clock - drone.stamp < FRESH + drone.uplink_delay
        if drone.rise is None or not drone.stamp > self._stamp or not math.isfinite(drone.rise):
            return
        if self._stamp > -math.inf:
            self.step = drone.stamp - self._stamp
            self._change = drone.rise - self._rise - self._bias * self.step
            self.speed += self._change
            if self.step > _LONGEST_STEP:
                self._unsure_for = _RECOVERY
            self._unsure_for -= min(self.step, 0.02)
        self._stamp, self._rise, self.time = drone.stamp, drone.rise, inputs.t - max(inputs.clock - drone.stamp, 0.0)

    def retilt(self, assumed: float, likelier: float, side: float) -> None:
        """Sum the last step again, as its tilt was wrong. Takes cosines of the tilt, and what x and y added."""
        if assumed > 0.5:
            change = (self._change + (GRAVITY - side) * self.step) * likelier / assumed - GRAVITY * self.step
            self.speed, self._change = self.speed + change - self._change, change

    def feel(self, expected: float) -> None:
        """Look for a blow from below, given the acceleration that the thrust should have made in the last step."""
        recent = self._recent
        self._unexplained += self._change - expected * self.step
        self._excess += clamped(_SMOOTHING * self.step, 0.0, 1.0) * (self._change / self.step - expected - self._excess)
        self.surprise = self._excess - clamped(self._excess, -_ORDINARY, _ORDINARY)
        while recent and recent[0][0] < self.time - _JOLT_TIME:
            recent.popleft()
        _, before, unexplained = recent[0] if recent else (0.0, 0.0, 0.0)
        was_stopped = before < -_JOLT and self._unexplained - unexplained > clamped(-0.5 * before, _JOLT, _HARD_JOLT)
        self.impact = -min(speed for _, speed, _ in recent) if was_stopped else 0.0
        recent.append((self.time, self.speed, self._unexplained))

    def follow(self, speed: float, dt: float) -> None:
        """Take out the drift, by the speed that believed positions show."""
        error = speed - self.speed
        if not self.is_sure:
            self.speed += min(_CATCHING_UP * dt, 1.0) * error
            return
        self.speed += _FOLLOWING * dt * error
        self._bias = clamped(self._bias - _BIAS_RATE * dt * error, -_LARGEST_BIAS, _LARGEST_BIAS)
