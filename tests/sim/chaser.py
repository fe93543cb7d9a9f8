"""A wand that hunts the drone in the twin, within a speed and an acceleration. It sees the drone's true state."""

import math
import random
from collections.abc import Callable

from cfsafe.flight.vectors import ZERO, Vec3, add, limited, scaled, subtract

STYLES = ("pursue", "intercept", "lunge", "weave")
_STEP = 0.002  # s
_LOWEST = 0.2  # m above the floor that a hand reaches


class Chaser:
    """Waits at home, hunts from `start` to `end` in flight time, and goes home again.

    `pursue` heads for the drone and `intercept` for where it will be. `lunge` stops dead and starts again, so that
    it comes at full acceleration from close by. `weave` pursues while it swings from side to side.
    """

    def __init__(
        self,
        home: Vec3,
        limits: tuple[float, float],
        drone: Callable[[], tuple[Vec3, Vec3]],
        hunt: tuple[float, float],
        style: str,
        seed: int = 0,
    ) -> None:
        self._home, self._drone, self._hunt, self._style = home, drone, hunt, style
        self._speed, self._acceleration = limits
        self._chance = random.Random(seed)
        self._t, self._position, self._velocity = 0.0, home, ZERO
        self._next_switch, self._resting, self._swing = 0.0, True, ZERO
        self.track = [(0.0, *home)]  # rows of t, x, y, z: the truth

    def __call__(self, t: float) -> Vec3:
        """Its position at flight time `t`, which must not run backwards once the flight has begun."""
        while self._t + _STEP <= t + 1e-9:
            change = limited(subtract(self._wanted_velocity(), self._velocity), self._acceleration * _STEP)
            self._position = add(self._position, add(self._velocity, change, 0.5), _STEP)
            self._velocity, self._t = add(self._velocity, change), self._t + _STEP
            self.track.append((self._t, *self._position))
        return self._position

    def _wanted_velocity(self) -> Vec3:
        start, end = self._hunt
        if not start <= self._t < end:
            return limited(scaled(subtract(self._home, self._position), 2.0), self._speed)
        if self._t >= self._next_switch:
            chance = self._chance
            self._next_switch, self._resting = self._t + chance.uniform(0.5, 2.0), not self._resting
            self._swing = chance.uniform(-1, 1), chance.uniform(-1, 1), chance.uniform(-0.5, 0.5)
        if self._style == "lunge" and self._resting:
            return ZERO
        target, velocity = self._drone()
        if self._style == "intercept":
            target = add(target, velocity, min(math.dist(target, self._position) / self._speed, 1.0))
        line = subtract((target[0], target[1], max(target[2], _LOWEST)), self._position)
        way = add(scaled(line, 1.0 / max(math.hypot(*line), 1e-9)), self._swing, float(self._style == "weave"))
        return limited(scaled(way, 1e3), self._speed)
