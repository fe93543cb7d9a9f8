"""The linear laws that hold a position or a velocity.

The drone's acceleration lags its command by τ. Its leading point p + τv does not: that is a pure double integrator,
which the drone trails by τ. So the laws act on that point.
"""

from cfsafe.flight.records import FilterInput
from cfsafe.flight.vectors import ZERO, Vec3, add, limited, scaled, subtract

STIFFNESS = 9.0  # 1/s²
DAMPING = 4.8  # 1/s
VELOCITY_GAIN = 4.0  # 1/s, where only a velocity is held
MOST_WANTED = 8.0  # m/s², the most that a setpoint may ask for


def leading_state(state: FilterInput, lag: float) -> tuple[Vec3, Vec3]:
    """The leading point p + τv, and its velocity."""
    return add(state.position, state.velocity, lag), add(state.velocity, state.acceleration or ZERO, lag)


def hold_position(state: FilterInput, position: Vec3, lag: float) -> Vec3:
    """The acceleration that brings the drone to rest at a position."""
    leading_position, leading_velocity = leading_state(state, lag)
    return add(scaled(subtract(position, leading_position), STIFFNESS), leading_velocity, -DAMPING)


def match_velocity(state: FilterInput, velocity: Vec3, lag: float) -> Vec3:
    """The acceleration that brings the drone to a velocity."""
    return limited(scaled(subtract(velocity, leading_state(state, lag)[1]), VELOCITY_GAIN), MOST_WANTED)
