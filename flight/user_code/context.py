"""The fourth argument of a user's controller. World frame, SI units, radians."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cfsafe.flight.geometry import Arena, Obstacle
from cfsafe.flight.records import Decision, FilterInput, Neighbour, Status
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import ZERO, Array, Quaternion, add, euler_angles, subtract


class ControllerInput(NamedTuple):
    """What the loop sends to a user's controller."""

    t: float  # s since it took over
    state: FilterInput
    attitude: Quaternion
    last: Decision | None  # of the tick before
    drone: str = ""  # its name, if it is one of several


@dataclass(frozen=True)
class SeenObstacle:
    """An obstacle, as the ground side knows it now."""

    name: str  # such as "sphere[0]"
    position: Array  # its middle; of a cylinder, the point of its axis at z = 0
    velocity: Array
    radius: float  # from its core (a point, a line or a block) to h = 0, so with the margin
    nearest: Array  # the point of its core that is nearest to the drone
    clearance: float  # from the drone to h = 0
    age: float  # s since mocap saw it; 0 if it follows no body
    growth: float  # how far it can have strayed since then, which the filter also keeps clear of
    shape: Obstacle  # with the scenario's sizes


@dataclass(frozen=True)
class SeenDrone:
    """Another drone, as its own controller believes it to be."""

    position: Array
    velocity: Array
    clearance: float  # from this drone to the other's ellipsoid


@dataclass(frozen=True)
class LastFiltering:
    """What the filter did on the tick before. Accelerations leave gravity out."""

    wanted: Array
    filtered: Array
    status: Status
    by_barrier: bool  # a barrier changed it, as opposed to a limit of tilt, thrust or speed


@dataclass(frozen=True)
class Context:
    """What a controller can know beyond the drone's position and velocity."""

    attitude: Array  # roll, pitch, yaw (ZYX), as last measured
    acceleration: Array  # estimated, without gravity
    disturbance: Array  # the part of it that is not commanded; the loop cancels it for you
    obstacles: tuple[SeenObstacle, ...]  # without those whose body mocap has not seen yet
    filter: LastFiltering
    arena: Arena
    name: str = ""  # the drone's own, if it is one of several
    others: dict[str, SeenDrone] = field(default_factory=dict)  # the rest, by name


def make_context(scenario: Scenario, request: ControllerInput) -> Context:
    """The context for one call of a controller."""
    state = request.state
    return Context(
        attitude=np.array(euler_angles(request.attitude)),
        acceleration=np.array(state.acceleration or ZERO),
        disturbance=np.array(state.disturbance),
        obstacles=tuple(_seen_obstacles(scenario, state)),
        filter=_last_filtering(request.last),
        arena=scenario.arena,
        name=request.drone,
        others={other.name: _seen_drone(scenario, state, other) for other in state.neighbours},
    )


def _last_filtering(decision: Decision | None) -> LastFiltering:
    record = None if decision is None else decision.filtering
    if record is None:
        return LastFiltering(wanted=np.zeros(3), filtered=np.zeros(3), status=Status.UNCHANGED, by_barrier=False)
    # The disturbance goes back in, so that `wanted` can be compared with what the controller returned.
    return LastFiltering(
        wanted=np.array(add(record.nominal, record.disturbance)),
        filtered=np.array(add(record.filtered, record.disturbance)),
        status=record.status,
        by_barrier=record.by_barrier,
    )


def _seen_drone(scenario: Scenario, state: FilterInput, other: Neighbour) -> SeenDrone:
    clearance = scenario.separation.clearance_at(subtract(state.position, other.position))
    return SeenDrone(np.array(other.position), np.array(other.velocity), clearance)


def _seen_obstacles(scenario: Scenario, state: FilterInput) -> Iterator[SeenObstacle]:
    for name, barrier in scenario.named_barriers().items():
        if not isinstance(barrier, Obstacle):
            continue
        known = barrier.state(state.t, state.bodies)
        if known is None:
            continue
        shape = barrier.as_seen({barrier.body: known.position})
        if isinstance(shape, Obstacle):
            yield SeenObstacle(
                name=name,
                position=np.array(known.position, dtype=float),
                velocity=np.array(known.velocity, dtype=float),
                radius=known.radius,
                nearest=np.array(shape.core_near(state.t, state.position), dtype=float),
                clearance=shape.clearance_at(state.t, state.position),
                age=known.age,
                growth=known.growth,
                shape=shape,
            )
