"""What the safety filter needs to know of a shape: the barrier's value and its derivatives, at the drone's state.

The drone's acceleration a lags its command u, as ȧ = (u + d − a)/τ on each axis. For a distance D, the barrier is
therefore put on g = D + τḊ, which has relative degree 2 in u. While g ≥ 0, D ≥ 0 follows.
"""

from typing import NamedTuple

from cfsafe.flight.compiled import kernel
from cfsafe.flight.records import FilterInput
from cfsafe.flight.vectors import ZERO, Vec3, dot


class BarrierTerms(NamedTuple):
    """One barrier at one state. Its second derivative is g̈ = normal · (u + d) + drift."""

    normal: Vec3  # the outward unit vector
    value: float  # g, m
    rate: float  # ġ, m/s
    drift: float  # m/s² that curvature and the shape's own motion add to g̈
    is_worst_case: bool  # it guards against what may not be so, such as a body's fastest motion, and ranks lower


class DroneState(NamedTuple):
    """The numbers of a `FilterInput`, in the form that kernels take."""

    t: float
    position: Vec3
    velocity: Vec3
    acceleration: Vec3  # zero if it is not known
    knows_acceleration: bool
    disturbance: Vec3
    max_thrust: float
    extra_buffer: float
    floor: bool
    is_standing: bool = False


def drone_state(state: FilterInput) -> DroneState:
    """The part of the filter's input that is about the drone itself."""
    return DroneState(
        state.t,
        state.position,
        state.velocity,
        state.acceleration or ZERO,
        state.acceleration is not None,
        state.disturbance,
        state.max_thrust,
        state.extra_buffer,
        state.floor,
        state.is_standing,
    )


@kernel
def ball_terms(
    distance: float,
    normal: Vec3,
    velocity: Vec3,
    acceleration: Vec3,
    knows_acceleration: bool,
    radius: float,
    lag: float,
) -> BarrierTerms:
    """The terms of a ball, for a point at `distance` from its centre along `normal`. The motion is relative to it."""
    rate = dot(normal, velocity)
    lever = max(distance, radius)  # finite at the centre, where it understates the help of the curve
    centripetal = (dot(velocity, velocity) - rate * rate) / lever
    value = distance - radius + lag * rate
    if not knows_acceleration:
        return BarrierTerms(normal, value, rate, centripetal, False)
    second_derivative = dot(normal, acceleration) + centripetal
    third_derivative = 3.0 * (dot(velocity, acceleration) - rate * second_derivative) / lever  # but for the jerk
    return BarrierTerms(normal, value, rate + lag * second_derivative, centripetal + lag * third_derivative, False)
