"""The paper's quadrotor (equation 29, in which z points down), and its point-mass idealisation."""

import numpy as np
from scipy.spatial.transform import Rotation

from cfsafe.flight.vectors import Array

MASS, GRAVITY = 4.34, 9.8  # kg, m/s²
INERTIA = np.array([0.082, 0.0845, 0.1377])  # kg·m²
MAX_FORCE = 300.0  # N
WEIGHT = np.array([0.0, 0.0, MASS * GRAVITY])
STEP = 0.002  # s
# The paper gives no attitude gains. This is critically damped and five times the fastest position pole.
_BANDWIDTH = 50.0  # rad/s


class PointMass:
    def __init__(self) -> None:
        self.state = np.zeros(6)  # position, velocity

    def step(self, force: Array) -> float:
        """Advance under the wanted rotor force; return the size of the one applied."""
        acceleration = (force + WEIGHT) / MASS
        self.state[:3] += STEP * (self.state[3:] + 0.5 * STEP * acceleration)
        self.state[3:] += STEP * acceleration
        return float(np.linalg.norm(force))


def _cross(a: Array, b: Array) -> Array:
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


class RigidBody(PointMass):
    """Under Lee's geometric attitude controller, with no feed-forward of the wanted attitude's rate."""

    def __init__(self) -> None:
        super().__init__()
        self._attitude, self._rates = np.eye(3), np.zeros(3)

    def step(self, force: Array) -> float:
        attitude, rates = self._attitude, self._rates
        thrust = float(-force @ attitude[:, 2])
        # F may be negative in the paper, so the body turns whichever end of its axis is nearer.
        down = -force / max(float(np.linalg.norm(force)), 1e-9) * (1.0 if thrust >= 0 else -1.0)
        side = _cross(down, attitude[:, 0])
        side /= max(float(np.linalg.norm(side)), 1e-9)
        skew = np.array([_cross(side, down), side, down]) @ attitude
        error = 0.5 * np.array([skew[2, 1] - skew[1, 2], skew[0, 2] - skew[2, 0], skew[1, 0] - skew[0, 1]])
        gyroscopic = _cross(rates, INERTIA * rates)
        torque = -INERTIA * (_BANDWIDTH**2 * error + 2.0 * _BANDWIDTH * rates) + gyroscopic
        self._rates = rates + STEP * (torque - gyroscopic) / INERTIA
        self._attitude = attitude @ Rotation.from_rotvec(STEP * self._rates).as_matrix()
        return super().step(-thrust * attitude[:, 2])
