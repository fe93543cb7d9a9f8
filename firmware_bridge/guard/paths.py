"""A plan's state, and its course in time as a piecewise polynomial."""

import cmath

import numpy as np
from scipy.interpolate import BPoly, PPoly

from cfsafe.flight.vectors import Array

# A state is a 3 × 4 array. Its rows are these three derivatives, and its columns x, y, z and yaw.
State = Array
POSITION = 0
VELOCITY = 1
ACCELERATION = 2
RATES = slice(VELOCITY, None)  # velocity and acceleration
Z = 2
YAW = 3
XY = slice(0, 2)
XYZ = slice(0, 3)

MAX_MAGNITUDE = 100.0  # m, m/s, m/s² or rad; a command beyond it is invalid
_MIN_DURATION = 1e-3  # s; a move of no duration is a step


class InvalidCommand(ValueError):
    """A command that no drone could follow."""


def require_in_range(*numbers: float) -> None:
    """Raises InvalidCommand for a number that is NaN or beyond MAX_MAGNITUDE."""
    if not all(abs(number) <= MAX_MAGNITUDE for number in numbers):
        raise InvalidCommand


def at_rest(pose: Array) -> State:
    """Returns the state of standing still at a pose: x, y, z and yaw."""
    return np.vstack([pose, np.zeros((2, 4))])


def rotated_about_z(state: State, angle: float) -> State:
    """Returns a copy that is turned about the z axis, with its heading. The state may lack its lower rows."""
    horizontal = (state[:, 0] + 1j * state[:, 1]) * cmath.rect(1.0, angle)
    result = state.copy()
    result[:, 0] = horizontal.real
    result[:, 1] = horizontal.imag
    result[POSITION, YAW] += angle
    return result


class PolynomialPath:
    """A state for every time from 0 on. Past its end the path rests."""

    def __init__(self, curve: BPoly | PPoly, is_reversed: bool = False) -> None:
        """`curve` gives x, y, z and yaw, from time 0."""
        self.duration = float(curve.x[-1])  # s
        self.rotation = 0.0  # rad about the z axis
        self.shift = np.zeros(4)  # applied after the rotation
        self._curve = curve
        self._is_reversed = is_reversed

    def at(self, t: float) -> State:
        curve_time = min(max(self.duration - t if self._is_reversed else t, 0.0), self.duration)
        state = np.array([self._curve(curve_time, nu=order) for order in (POSITION, VELOCITY, ACCELERATION)])
        if self._is_reversed:
            state[VELOCITY] *= -1.0
        if t >= self.duration:
            state[RATES] = 0.0
        state = rotated_about_z(state, self.rotation)
        state[POSITION] += self.shift
        return state


def smooth_move(start: State, end: State, duration: float) -> PolynomialPath:
    """Returns the polynomial of degree 7 between two states that has no jerk at either end."""
    no_jerk = np.zeros(4)
    derivatives = [np.vstack([start, no_jerk]), np.vstack([end, no_jerk])]
    return PolynomialPath(BPoly.from_derivatives([0.0, max(duration, _MIN_DURATION)], derivatives))


def line(start: Array, end: Array, duration: float) -> PolynomialPath:
    """Returns the move between two poses at constant velocity."""
    duration = max(duration, _MIN_DURATION)
    velocity = (end - start) / duration
    return PolynomialPath(PPoly([[velocity], [start]], [0.0, duration]))


def spiral(
    start: Array, bearing: float, angle: float, radii: tuple[float, float], climb: float, duration: float
) -> PolynomialPath:
    """Returns one smooth move between the states at the two ends of a steady spiral.

    The spiral begins at the pose `start`, which lies at `bearing` from its centre. It turns anticlockwise by `angle`,
    goes from the first of the `radii` to the second, and rises by `climb`.
    """
    duration = max(duration, _MIN_DURATION)
    first_radius, last_radius = radii
    turn_rate = angle / duration
    radial_speed = (last_radius - first_radius) / duration
    center = complex(*start[XY]) - cmath.rect(first_radius, bearing)  # horizontal vectors are complex: x + iy

    def state_at(progress: float, radius: float) -> State:
        outward = cmath.rect(1.0, bearing + progress * angle)
        position = center + radius * outward
        velocity = (radial_speed + 1j * turn_rate * radius) * outward
        acceleration = turn_rate * (2j * radial_speed - turn_rate * radius) * outward
        return np.array(
            [
                [position.real, position.imag, start[Z] + progress * climb, start[YAW] + progress * angle],
                [velocity.real, velocity.imag, climb / duration, turn_rate],
                [acceleration.real, acceleration.imag, 0.0, 0.0],
            ]
        )

    return smooth_move(state_at(0.0, first_radius), state_at(1.0, last_radius), duration)
