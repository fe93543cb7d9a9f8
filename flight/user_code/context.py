"""The fourth argument of a user's controller. World frame, SI units, radians."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cfsafe.flight.geometry import Arena, Obstacle
from cfsafe.flight.records import Decision, FilterInput, Status
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import ZERO, Array, Quaternion, euler_angles, subtract


class ControllerInput(NamedTuple):
    """What the loop sends to a user's controller."""

    t: float  # s since it took over
    state: FilterInput
    attitude: Quaternion
    last: Decision | None  # the tick before
    drone: str = ""  # its name, if it is one of several


@dataclass(frozen=True)
class SeenObstacle:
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
    attitude: Array  # roll, pitch, yaw (ZYX), as last measured
    acceleration: Array  # estimated, without gravity
    disturbance: Array  # the part of it that is not commanded; the loop cancels it for you
    obstacles: tuple[SeenObstacle, ...]  # without those whose body mocap has not seen yet
    filter: LastFiltering
    arena: Arena
    name: str = ""  # the drone's own, if it is one of several
    others: dict[str, SeenDrone] = field(default_factory=dict)  # the rest, by name


def make_context(scenario: Scenario, question: ControllerInput) -> Context:
    state, filtering = question.state, question.last and question.last.filtering
    last = LastFiltering(np.zeros(3), np.zeros(3), Status.UNCHANGED, False)
    if filtering:
        # The disturbance goes back in, so that `wanted` can be compared with what the controller returned.
        wanted, filtered = np.add((filtering.nominal, filtering.filtered), filtering.disturbance)
        last = LastFiltering(wanted, filtered, filtering.status, filtering.by_barrier)
    obstacles = tuple(_seen_obstacles(scenario, state))
    acceleration, disturbance = np.array(state.acceleration or ZERO), np.array(state.disturbance)
    attitude = np.array(euler_angles(question.attitude))
    others = {
        other.name: SeenDrone(
            np.array(other.position),
            np.array(other.velocity),
            scenario.separation.clearance_at(subtract(state.position, other.position)),
        )
        for other in state.neighbours
    }
    return Context(attitude, acceleration, disturbance, obstacles, last, scenario.arena, question.drone, others)


def _seen_obstacles(scenario: Scenario, state: FilterInput) -> Iterator[SeenObstacle]:
    t, drone = state.t, state.position
    for name, barrier in scenario.named_barriers().items():
        if not isinstance(barrier, Obstacle) or (known := barrier.state(t, state.bodies)) is None:
            continue
        shape = barrier.as_seen({barrier.body: known.position})
        if isinstance(shape, Obstacle):
            position, velocity, nearest = np.array((known.position, known.velocity, shape.core_near(t, drone)), float)
            clearance = shape.clearance_at(t, drone)
            yield SeenObstacle(
                name, position, velocity, known.radius, nearest, clearance, known.age, known.growth, shape
            )
