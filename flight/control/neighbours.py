"""The barriers between drones. docs/maths.md shows why two drones' halves keep the whole separation."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfsafe.flight.compiled import Record, array_kernel, kernel
from cfsafe.flight.geometry.separation import facing_plane
from cfsafe.flight.geometry.terms import BarrierTerms, DroneState
from cfsafe.flight.records import Neighbour
from cfsafe.flight.vectors import Array, Vec3, add, dot, length, subtract, vector_of

_RETREAT_CREDIT = 0.5  # of the speed at which another drone moves away; it may brake at any time
_SLACK = 0.5  # m/s under the braking curve, from which on a barrier is left out
_SLACK_PER_SPEED = 0.2  # since the line between the centres is not quite the normal
_SHARED_APPROACH = 0.3  # of the speed at which a drone that takes its half comes nearer, in that same test

_COLUMNS = 14
NO_NEIGHBOURS = np.zeros((0, _COLUMNS))


class _Other(NamedTuple):
    """The fields of a `Neighbour` that the filter uses."""

    t: float
    position: Vec3
    velocity: Vec3
    acceleration: Vec3
    lag: float
    buffer: float
    shares: bool
    is_adrift: bool


def neighbour_table(neighbours: Sequence[Neighbour]) -> Array:
    """A row for each drone, with the fields of `_Other` in their order."""
    rows = [
        (n.t, *n.position, *n.velocity, *n.acceleration, n.lag, n.buffer, n.shares, n.is_adrift) for n in neighbours
    ]
    return np.array(rows, dtype=float)


@kernel
def _other_in(row: Array) -> _Other:
    motion = vector_of(row[1:]), vector_of(row[4:]), vector_of(row[7:])
    return _Other(row[0], motion[0], motion[1], motion[2], row[10], row[11], row[12] > 0.0, row[13] > 0.0)


@kernel
def pair_buffer(own: float, other: Neighbour | _Other) -> float:
    """The buffer between two drones. Their errors are taken to be independent, as what they share cancels."""
    return math.hypot(own, other.buffer)


@array_kernel
def add_neighbour_terms(
    terms: list[BarrierTerms], parameters: Record, state: DroneState, table: Array, deceleration: float
) -> None:
    """Appends the barrier of each drone that is near enough to matter. `deceleration` is the least that is there."""
    is_landing = not state.floor and state.velocity[2] < 0.0
    for row in table:
        other = _other_in(row)
        x, y, z = subtract(state.position, add(other.position, other.velocity, state.t - other.t))
        if z < 0.0 and not other.shares:
            z = 0.0  # all the room under it is its own
        if z < 0.0 and is_landing:  # the floor has no barrier then, so a push downwards would drive it into the floor
            if math.hypot(x, y) < parameters.separation_sideways or z < -parameters.separation_vertical:
                continue
            z = 0.0
        buffer = pair_buffer(parameters.buffer + state.extra_buffer, other)
        if _may_matter(parameters, state, other, (x, y, z), buffer, deceleration):
            terms.append(_terms(parameters, state, other, (x, y, z), buffer, deceleration))


@kernel
def _may_matter(
    parameters: Record, state: DroneState, other: _Other, offset: Vec3, buffer: float, deceleration: float
) -> bool:
    """Whether the other drone is within the distance that it takes to stop, with slack."""
    lag = parameters.barrier_lag
    leading = add(state.velocity, state.acceleration, lag)
    distance = length(offset) + 1e-9
    speed = _SLACK + _SLACK_PER_SPEED * length(leading) - dot(offset, leading) / distance
    approach = max(dot(offset, other.velocity) / distance, 0.0)
    speed += _SHARED_APPROACH * approach if other.shares else approach
    across = math.hypot(offset[0], offset[1])
    radius = math.hypot(parameters.separation_sideways * across, parameters.separation_vertical * offset[2]) / distance
    stopping_distance = max(speed, 0.0) * (speed / deceleration + 2.0 / parameters.gamma[0] + 2.0 * lag)
    return bool(distance - radius - buffer < stopping_distance)


@kernel
def _terms(
    parameters: Record, state: DroneState, other: _Other, offset: Vec3, buffer: float, deceleration: float
) -> BarrierTerms:
    """The barrier of one drone. If it `shares`, each brakes its own part of the closing speed in half the distance."""
    x, y, z = offset
    across = math.hypot(x, y)
    distance, out, up = facing_plane(parameters.separation_sideways, parameters.separation_vertical, across, abs(z))
    if z <= 0.0:
        up = -up if other.shares else 0.0
    normal = (out * x / across, out * y / across, up) if across > 1e-9 else (out, 0.0, up)

    lag = parameters.barrier_lag
    other_lag = other.lag if lag > 0.0 else 0.0
    value = distance - buffer + max(lag, other_lag) * dot(normal, subtract(state.velocity, other.velocity))
    if other.shares and value > 0.0:
        value *= 0.5
    rate = dot(normal, add(state.velocity, state.acceleration, lag))
    approach = dot(normal, add(other.velocity, other.acceleration, other_lag))
    drift = -max(dot(normal, other.acceleration), 0.0)
    if approach < 0.0:
        return BarrierTerms(normal, value, rate - _RETREAT_CREDIT * approach, _RETREAT_CREDIT * drift, other.is_adrift)
    if not other.shares:
        return BarrierTerms(normal, value, rate - approach, drift, other.is_adrift)
    # Its own filter answers for the speed that its half allows. Only the excess over that falls to this drone.
    allowed = min(parameters.gamma[0] * value, math.sqrt(2.0 * deceleration * value)) if value > 0.0 else 0.0
    return BarrierTerms(normal, value, rate - max(approach - allowed, 0.0), 0.0, False)
