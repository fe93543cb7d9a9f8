"""Gusts, as from a door, a fan or a person who walks by."""

import math
import random

from cfsafe.flight.vectors import ZERO, Vec3

_DURATIONS = (1.0, 4.0)  # s; a guess, like the next two
_WEAKEST = 0.5  # share of the peak
_STEEPEST = math.radians(20)  # from the horizontal


class Gusts:
    """One follows another, each from a direction of its own. It swells and fades as 1 - cos."""

    def __init__(self, peak: float, seed: int) -> None:
        self._peak, self._uniform = peak, random.Random(seed).uniform
        self._began = self._ends = 0.0
        self._strongest = ZERO

    def at(self, now: float) -> Vec3:
        """m/s in the world frame. Time must not run backwards."""
        if now >= self._ends:
            uniform = self._uniform
            self._began, self._ends = now, now + uniform(*_DURATIONS)
            speed, bearing = self._peak * uniform(_WEAKEST, 1.0), uniform(0.0, math.tau)
            slope = uniform(-_STEEPEST, _STEEPEST)
            level = speed * math.cos(slope)
            self._strongest = level * math.cos(bearing), level * math.sin(bearing), speed * math.sin(slope)
        share = math.sin(math.pi * (now - self._began) / (self._ends - self._began)) ** 2
        x, y, z = self._strongest
        return share * x, share * y, share * z
