"""A plan's state, and its course in time as pieces of degree-7 polynomials."""

import cmath
import math

import numpy as np

from cfsafe.flight.vectors import Array

# A state has the rows position, velocity and acceleration, and the columns x, y, z and yaw.
State = Array
FARTHEST = 100.0  # m, m/s, m/s² or rad; a command beyond it is garbage
_SHORTEST = 1e-3  # s; a move of no duration is a step

_POWERS = np.arange(8)
_FACTORS = np.array([[math.perm(power, order) for power in _POWERS] for order in range(4)], dtype=float)
_EXPONENTS = np.maximum(_POWERS - np.arange(4)[:, None], 0)
_FROM_ENDS = np.linalg.inv(np.vstack([_FACTORS * 0.0**_EXPONENTS, _FACTORS]))


class Garbage(ValueError):
    """A command that no drone could follow."""


def require_sane(*numbers: float) -> None:
    if not all(abs(number) <= FARTHEST for number in numbers):
        raise Garbage


def at_rest(point: Array | tuple[float, ...]) -> State:
    return np.vstack([point, np.zeros((2, 4))])


def turned(state: State, angle: float) -> State:
    """About the z axis, with the heading."""
    level, result = (state[:, 0] + 1j * state[:, 1]) * cmath.rect(1.0, angle), state.copy()
    result[:, 0], result[:, 1] = level.real, level.imag
    result[0, 3] += angle
    return result


class Path:
    """Each piece has 8 × 4 coefficients, in the share of its duration. Past its end the path rests."""

    def __init__(self, pieces: Array, durations: Array, is_reversed: bool = False) -> None:
        self._pieces, self._durations, self._ends = pieces, durations, np.cumsum(durations)
        self.duration, self._is_reversed = float(self._ends[-1]), is_reversed
        self.turn, self.shift = 0.0, np.zeros(4)  # applied in this order

    def at(self, t: float) -> State:
        own = min(max(self.duration - t if self._is_reversed else t, 0.0), self.duration)
        index = int(self._ends.searchsorted(own))
        duration = self._durations[index]
        share, pace = 1.0 - (self._ends[index] - own) / duration, (-1.0 if self._is_reversed else 1.0) / duration
        state = turned((_FACTORS * share**_EXPONENTS)[:3] @ self._pieces[index], self.turn)
        state[0] += self.shift
        state[1:] *= np.array([[pace], [pace * pace]]) * (t < self.duration)
        return state


def move(start: State, end: State, duration: float) -> Path:
    """One piece, with no jerk at either end."""
    duration = max(duration, _SHORTEST)
    scales, no_jerk = duration ** np.arange(3.0)[:, None], np.zeros((1, 4))
    ends = np.vstack([scales * start, no_jerk, scales * end, no_jerk])
    return Path((_FROM_ENDS @ ends)[None], np.array([duration]))


def line(start: Array, end: Array, duration: float) -> Path:
    return Path(np.vstack([start, end - start, np.zeros((6, 4))])[None], np.array([max(duration, _SHORTEST)]))


def spiral(
    start: Array, outward: float, angle: float, radii: tuple[float, float], climb: float, duration: float
) -> Path:
    """One move between the ends of a steady spiral. `outward` is the bearing of the start from its centre."""
    duration = max(duration, _SHORTEST)
    spin, growth, ends = angle / duration, (radii[1] - radii[0]) / duration, []
    center = complex(start[0], start[1]) - cmath.rect(radii[0], outward)
    for share, radius in enumerate(radii):
        way = cmath.rect(1.0, outward + share * angle)
        level = center + radius * way, (growth + 1j * spin * radius) * way, spin * (2j * growth - spin * radius) * way
        rest = (start[2] + share * climb, start[3] + share * angle), (climb / duration, spin), (0.0, 0.0)
        ends.append(np.array([(each.real, each.imag, *other) for each, other in zip(level, rest, strict=True)]))
    return move(ends[0], ends[1], duration)
