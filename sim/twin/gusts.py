"""Gusts, as from a door, a fan or a person who walks by."""

import math
import random

from cfsafe.flight.vectors import ZERO, Vec3
from cfsafe.sim.twin.spatial import scaled

# All four are guesses.
_SHORTEST = 1.0  # s
_LONGEST = 4.0  # s
_WEAKEST = 0.5  # share of the greatest speed
_STEEPEST = math.radians(20)  # from the horizontal


class Gusts:
    """A sequence of gusts, each from a direction of its own. A gust swells and fades as 1 − cos."""

    def __init__(self, max_speed: float, seed: int) -> None:
        self._max_speed = max_speed  # m/s
        self._random = random.Random(seed)
        self._began_at = 0.0
        self._ends_at = 0.0
        self._peak_velocity = ZERO

    def at(self, now: float) -> Vec3:
        """The air's velocity, in m/s in the world frame. Time must not run backwards."""
        if now >= self._ends_at:
            self._begin_gust(now)
        strength = math.sin(math.pi * (now - self._began_at) / (self._ends_at - self._began_at)) ** 2
        return scaled(self._peak_velocity, strength)

    def _begin_gust(self, now: float) -> None:
        uniform = self._random.uniform
        self._began_at = now
        self._ends_at = now + uniform(_SHORTEST, _LONGEST)
        speed = self._max_speed * uniform(_WEAKEST, 1.0)
        azimuth = uniform(0.0, math.tau)
        elevation = uniform(-_STEEPEST, _STEEPEST)
        level_speed = speed * math.cos(elevation)
        self._peak_velocity = (
            level_speed * math.cos(azimuth),
            level_speed * math.sin(azimuth),
            speed * math.sin(elevation),
        )
