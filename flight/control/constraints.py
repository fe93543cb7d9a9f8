"""From a barrier's terms to one linear constraint on the input. Nothing here knows a shape.

Three conditions bound g̈ from below, and share a normal, so the strictest is the constraint:

    the barrier     the paper's zeroing, hocbf1 or hocbf2
    recovery        the zeroing barrier, near g = 0 and inside, where the reciprocal ones have no finite bound
    braking         the zeroing barrier for γ₁(g) = sqrt(2·a·g + c²) − c, which keeps to a speed that it can stop from
"""

import math
from typing import NamedTuple

from cfsafe.flight.compiled import Record, kernel
from cfsafe.flight.control.limits import MIN_THRUST, InputLimits, largest_acceleration, level_acceleration
from cfsafe.flight.control.parameters import HOCBF1, HOCBF2, ZEROING
from cfsafe.flight.control.qp import Constraint
from cfsafe.flight.geometry.terms import BarrierTerms, DroneState
from cfsafe.flight.theory.barriers import hocbf1_bound, hocbf2_bound, zeroing_bound
from cfsafe.flight.vectors import GRAVITY, Vec3, add, dot, length, scaled

RECOVERY_GAP = 0.05  # m; the gain of the reciprocal barriers grows without bound, so nearer than this they are held
_DEEPEST_PUSH = -0.15  # m; deeper inside pushes no harder, so that the way out is gentle
_STEEPENING = 0.5  # m/s of spare speed at which the braking condition's rate has doubled
_ADMISSIBLE_EXCESS = 0.1  # m/s above the braking curve that still counts as noise
_UNCOUNTED_CURVATURE = 0.3  # of its help; that goes with speed squared, which may fall sooner than the model says
_LEAST_DECELERATION = 0.3  # m/s²
_MOST_LEAN = 0.5  # horizontal over vertical force, as far as the constraints allow for it

_SPEED_RATE = 4.0  # 1/s at which speed may close on its limit
_SPEED_BRAKING = 2.0  # m/s², the most that the speed limit demands

_LEAST_REACH = 1.0  # m; it also bounds the curvature of whatever is left out
_FIRST_REACH = 0.75  # m, from which the search for the reach goes outwards
_REACH_GROWTH = 1.12  # in each step of that search
_LONGEST_REACH = 1e3  # m
_CURVATURE_BOUND = 0.39  # of |ṙ·(v² − ṙ²)| over |v|³, which is 2/√27


class Deceleration(NamedTuple):
    """What braking may count on, in m/s², for a push in each direction."""

    level: float
    up: float
    down: float


class DisturbanceBound(NamedTuple):
    """By how many m/s² the disturbance may differ from its estimate."""

    horizontal: float  # in any direction
    vertical: float  # either way


@kernel
def available_deceleration(parameters: Record, state: DroneState) -> Deceleration:
    """A share of what the input limits leave, once the disturbance has been answered."""
    dx, dy, dz = state.disturbance
    level = level_acceleration(InputLimits(parameters.max_tilt, state.max_thrust)) - math.hypot(dx, dy)
    return Deceleration(
        max(parameters.braking * level, _LEAST_DECELERATION),
        max(parameters.braking * (state.max_thrust - GRAVITY + dz), _LEAST_DECELERATION),
        max(parameters.braking * (GRAVITY - MIN_THRUST - dz), _LEAST_DECELERATION),
    )


@kernel
def deceleration_along(normal: Vec3, available: Deceleration) -> float:
    """What braking may count on for a push along a unit vector, in m/s²."""
    nx, ny, nz = normal
    return 1.0 / max(math.hypot(nx, ny) / available.level, nz / available.up, -nz / available.down)


@kernel
def barrier_constraint(
    parameters: Record, state: DroneState, terms: BarrierTerms, available: Deceleration, uncertainty: DisturbanceBound
) -> tuple[Constraint, bool]:
    """The constraint of one barrier, and whether the state is outside the set that it keeps invariant."""
    nx, ny, nz = terms.normal
    sideways = math.hypot(nx, ny)
    deceleration = deceleration_along(terms.normal, available)
    least, spare_speed = _least_second_derivative(parameters, terms.value, terms.rate, deceleration, deceleration)
    least += uncertainty.vertical * abs(nz) + uncertainty.horizontal * sideways
    if parameters.braking > 0.0:
        least += _UNCOUNTED_CURVATURE * max(terms.drift, 0.0)

    # g̈ = drift + nx·(ux + dx) + ny·(uy + dy) + nz·az + by_thrust·(uz + dz − az)
    by_thrust = dot(terms.normal, _effect_of_thrust(parameters, state))
    gradient = nx, ny, by_thrust
    unforced = terms.drift + dot(gradient, state.disturbance) + (nz - by_thrust) * state.acceleration[2]
    is_outside = terms.value < 0.0 or spare_speed < -_ADMISSIBLE_EXCESS
    return Constraint(gradient, least - unforced, 0.0), is_outside


@kernel
def speed_constraint(parameters: Record, state: DroneState, limit: float) -> Constraint:
    """The speed limit. Velocity is a lagged copy of w = v + τa, and ẇ = u + d, so it is enough to limit |w|."""
    ax, ay, az = state.acceleration
    leading = add(state.velocity, (parameters.tilt_lag * ax, parameters.tilt_lag * ay, parameters.thrust_lag * az))
    speed = length(leading)
    if speed < 1e-6:
        return Constraint((0.0, 0.0, 0.0), -math.inf, 0.0)
    backwards = scaled(leading, -1.0 / speed)
    demand = min(_SPEED_RATE * (speed - limit), _SPEED_BRAKING)
    return Constraint(backwards, demand - dot(backwards, state.disturbance), 0.0)


@kernel
def reach(parameters: Record, state: DroneState, uncertainty: DisturbanceBound) -> float:
    """A distance beyond which a still shape's constraint holds for every input within the limits.

    Leaving those constraints out does not change the QP's solution.
    """
    lag = parameters.barrier_lag
    speed = length(state.velocity)
    acceleration = length(state.acceleration)
    advantage = _thrust_advantage(parameters)
    longest_effect = math.hypot(1.0, _MOST_LEAN)
    leverage = longest_effect * advantage if advantage > 1.0 else 1.0

    # The most by which any input, the disturbance and the present motion can lower g̈.
    push = largest_acceleration(InputLimits(parameters.max_tilt, state.max_thrust)) + length(state.disturbance)
    push = leverage * push + uncertainty.vertical + uncertainty.horizontal
    if state.knows_acceleration:
        push += abs(1.0 - advantage) * longest_effect * acceleration
        push += 3.0 * lag * speed * (acceleration + _CURVATURE_BOUND * speed * speed)

    level, up, down = available_deceleration(parameters, state)
    gentlest = min(level, up, down)
    hardest = math.hypot(level, max(up, down))
    closing = speed + lag * acceleration
    value = _FIRST_REACH
    while _least_second_derivative(parameters, value, -closing, gentlest, hardest)[0] > -push:
        value *= _REACH_GROWTH  # once the bound is negative, it only falls with g
        if value > _LONGEST_REACH:
            return math.inf
    return float(max(value + lag * speed, _LEAST_REACH) + state.extra_buffer)


@kernel
def _thrust_advantage(parameters: Record) -> float:
    """How many times sooner thrust acts than tilt."""
    return float(parameters.barrier_lag / parameters.thrust_lag) if parameters.barrier_lag > 0.0 else 1.0


@kernel
def _effect_of_thrust(parameters: Record, state: DroneState) -> tuple[float, float, float]:
    """What a unit of vertical input adds to τ times the jerk.

    Thrust acts sooner than tilt, so a change of it also pushes along the tilt that the drone still has.
    """
    advantage = _thrust_advantage(parameters) if state.knows_acceleration else 1.0
    if advantage <= 1.0:
        return 0.0, 0.0, advantage
    x, y, z = add(state.acceleration, state.disturbance, -1.0)
    lift = max(GRAVITY + z, MIN_THRUST, math.hypot(x, y) / _MOST_LEAN)
    return (advantage - 1.0) * x / lift, (advantage - 1.0) * y / lift, advantage


@kernel
def _least_second_derivative(
    parameters: Record, value: float, rate: float, gentlest: float, hardest: float
) -> tuple[float, float]:
    """The least g̈ that the three conditions allow, and the speed that is to spare, in m/s.

    A barrier has one deceleration. `reach` gives the two ends of a range instead, and gets the worst of both.
    """
    slope, decay_rate = parameters.gamma[0], parameters.gamma[1]
    closing = min(rate, 0.0)
    depth = max(value, _DEEPEST_PUSH)
    least = _barrier_bound(parameters, depth if parameters.barrier == ZEROING else max(depth, RECOVERY_GAP), closing)
    if value < RECOVERY_GAP:
        least = max(least, zeroing_bound(depth, closing, (slope, decay_rate)))
    # While g grows any bound is safe, and the reciprocal ones would demand a push that noise sets off.
    least -= (slope + decay_rate) * (rate - closing)
    if parameters.braking == 0.0:
        return least, rate + slope * value

    if value > 0.0:
        spare_speed = rate + _stoppable_speed(value, gentlest, slope)
        slope = hardest / (_stoppable_speed(value, hardest, slope) + hardest / slope)  # the derivative of that speed
    else:
        spare_speed = rate + slope * depth
    decay = decay_rate * spare_speed * (1.0 + max(spare_speed, 0.0) / _STEEPENING)
    return max(least, -slope * rate - decay), spare_speed


@kernel
def _stoppable_speed(value: float, deceleration: float, slope: float) -> float:
    """γ₁(g) of the braking condition. It has that slope at g = 0, and further out it goes as sqrt(2·a·g)."""
    knee = deceleration / slope
    return math.sqrt(2.0 * deceleration * value + knee * knee) - knee


@kernel
def _barrier_bound(parameters: Record, value: float, rate: float) -> float:
    """The least g̈ that the chosen barrier allows."""
    gamma = parameters.gamma[0], parameters.gamma[1]
    if parameters.barrier == HOCBF1:
        return hocbf1_bound(value, rate, (parameters.eta[0], parameters.eta[1]), gamma[0] + gamma[1])
    if parameters.barrier == HOCBF2:
        return hocbf2_bound(value, rate, (parameters.theta[0], parameters.theta[1]))
    return zeroing_bound(value, rate, gamma)
