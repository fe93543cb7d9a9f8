"""The paper's quadrotor (equation 29, in which z points down), and its point-mass idealisation."""

import numpy as np
from scipy.spatial.transform import Rotation

from cfsafe.flight.vectors import Array, cross, vector_of

MASS = 4.34  # kg
GRAVITY = 9.8  # m/s²
INERTIA = np.array([0.082, 0.0845, 0.1377])  # kg·m²
MAX_FORCE = 300.0  # N
WEIGHT = np.array([0.0, 0.0, MASS * GRAVITY])  # N
STEP = 0.002  # s
# The paper gives no attitude gains. This is critically damped and five times the fastest position pole.
_BANDWIDTH = 50.0  # rad/s


class PointMass:
    """A mass on which the rotors' force acts at once, in any direction."""

    def __init__(self) -> None:
        self.state = np.zeros(6)  # position, velocity

    def step(self, force: Array) -> float:
        """Advances one step under the wanted rotor force, and returns the size of the one that acted."""
        acceleration = (force + WEIGHT) / MASS
        self.state[:3] += STEP * (self.state[3:] + 0.5 * STEP * acceleration)
        self.state[3:] += STEP * acceleration
        return float(np.linalg.norm(force))


def _cross(a: Array, b: Array) -> Array:
    """Like `np.cross`, which takes ten times as long on three numbers."""
    return np.array(cross(vector_of(a), vector_of(b)))


def _unit(vector: Array) -> Array:
    return vector / max(float(np.linalg.norm(vector)), 1e-9)


class RigidBody(PointMass):
    """The quadrotor under Lee's geometric attitude controller, with no feed-forward of the wanted attitude's rate."""

    def __init__(self) -> None:
        super().__init__()
        self._attitude = np.eye(3)  # body to world
        self._rates = np.zeros(3)  # rad/s, in the body's frame

    def step(self, force: Array) -> float:
        body_down = self._attitude[:, 2]
        thrust = float(-force @ body_down)
        # F may be negative in the paper, so the body turns whichever end of its axis is nearer.
        error = self._attitude_error(wanted_down=_unit(-force if thrust >= 0 else force))
        gyroscopic = _cross(self._rates, INERTIA * self._rates)
        torque = -INERTIA * (_BANDWIDTH**2 * error + 2.0 * _BANDWIDTH * self._rates) + gyroscopic
        self._rates = self._rates + STEP * (torque - gyroscopic) / INERTIA
        self._attitude = self._attitude @ Rotation.from_rotvec(STEP * self._rates).as_matrix()
        return super().step(-thrust * body_down)

    def _attitude_error(self, wanted_down: Array) -> Array:
        """Lee's e_R = ½ (R_dᵀR − RᵀR_d)ᵛ, for the wanted attitude R_d with that z axis and the present heading."""
        wanted_side = _unit(_cross(wanted_down, self._attitude[:, 0]))
        wanted_forward = _cross(wanted_side, wanted_down)
        relative = np.array([wanted_forward, wanted_side, wanted_down]) @ self._attitude
        skew = relative - relative.T
        return 0.5 * np.array([skew[2, 1], skew[0, 2], skew[1, 0]])
