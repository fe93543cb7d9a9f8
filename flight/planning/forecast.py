"""Flies a mission on a point mass before take-off, to learn whether obstacles of known motion will catch the drone.

The point mass has the drone's lag, guidance, evasion and filter, but no noise and no wind.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from cfsafe.flight.control.core import FilterCore
from cfsafe.flight.control.tracking import hold_position, match_velocity
from cfsafe.flight.geometry import KINDS, Obstacle
from cfsafe.flight.planning.evasion import EVASION_SPEED, Evasion
from cfsafe.flight.planning.free_space import as_point
from cfsafe.flight.planning.mission_warnings import USUAL_THRUST, passing_obstacles
from cfsafe.flight.planning.navigator import Navigator, standoff
from cfsafe.flight.planning.route import ALIGNMENT_HEIGHT, ARRIVED
from cfsafe.flight.planning.tracker import Tracker
from cfsafe.flight.planning.trajectory import TRACKED, Trajectory
from cfsafe.flight.records import FilterInput
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import ZERO, Array, Vec3, add, clamped, subtract

_STEP = 0.02  # s
_CAREFUL_SPEED = 1.0  # m/s at most, to the first waypoint and to the landing site
_DESCENT_SPEED = 0.4  # m/s, the mean of a landing
_TOUCH_DOWN = 0.03  # m above the floor
_LONGEST_BLOCKAGE = 10.0  # s by which a descent may be held up
_STANDING_TIME = 2.2  # s on the floor before the flight is over
_IN_PLAY = 1.0  # m from the planned path; what never comes so near is left out, as it would only cost time
_GRAZE = 0.005  # m inside a margin that the coarse time step alone can cause
_NEAR = 0.1  # m of rough clearance, below which the exact one is worked out


class Catch(NamedTuple):
    """The moment at which a moving obstacle first leaves the drone no safe place."""

    name: str
    t: float
    position: Vec3
    is_planned: bool  # no controller of the user's has steered before then, which might have done better


class Forecast(NamedTuple):
    """How a flight is expected to go."""

    times: Array  # (N,) s
    positions: Array  # (N, 3)
    landing_began: float  # s
    has_landed: bool
    catch: Catch | None


def forecast_flight(scenario: Scenario, waypoints: Sequence[Vec3], climbs_at: float) -> Forecast:
    """The flight of one drone that leaves its low hover at that time. For a nominal that is not known, it hovers."""
    moving = {name: shape for name, (shape, _) in passing_obstacles(scenario, _IN_PLAY).items()}
    scenario = _without_others_that_move(scenario, list(moving.values()))
    drone = _PointMass(scenario, climbs_at)
    speed = scenario.mission.speed
    nominal = scenario.nominal
    goes_on = drone.fly_to(waypoints[0], min(speed, _CAREFUL_SPEED))
    goes_on = goes_on and all(drone.fly_to(point, speed) for point in waypoints[1:])
    planned_until = math.inf
    if goes_on and nominal.kind in TRACKED:
        drone.follow(Trajectory(nominal))
    elif goes_on and nominal.kind != "hoclf":
        planned_until = drone.state.t
        drone.hover(0.0 if nominal.kind == "guard" else nominal.duration)
    landing_began = drone.state.t
    has_landed = drone.land()
    times = np.array(drone.times)
    positions = np.array(drone.positions)
    catch = _first_catch(scenario, moving, times, positions, planned_until)
    return Forecast(times, positions, landing_began, has_landed, catch)


def _without_others_that_move(scenario: Scenario, kept: list[Obstacle]) -> Scenario:
    shapes = [shape for shape in scenario.obstacles if not shape.moves or shape in kept]
    return replace(scenario, **{kind.kind: tuple(each for each in shapes if isinstance(each, kind)) for kind in KINDS})


def _first_catch(
    scenario: Scenario, moving: dict[str, Obstacle], times: Array, positions: Array, planned_until: float
) -> Catch | None:
    """The first moment inside any margin. The nearest moving obstacle has reached the drone, or driven it there."""
    is_inside = positions[:, 2] < scenario.arena.min[2] - _GRAZE
    for barrier in scenario.named_barriers().values():
        near = np.arange(len(times))
        if isinstance(barrier, Obstacle):
            near = np.flatnonzero(barrier.rough_clearance(times, positions, 2.0 * _NEAR) < _NEAR)
        is_inside[near] |= barrier.clearance(times[near], positions[near]) < -_GRAZE
    if not is_inside.any():
        return None
    t = float(times[is_inside.argmax()])
    position = as_point(positions[is_inside.argmax()])
    nearest = min(moving, key=lambda name: moving[name].clearance_at(t, position))
    return Catch(nearest, t, position, is_planned=t < planned_until)


class _PointMass:
    """A drone whose acceleration follows the filter's command with a lag. It keeps its path."""

    def __init__(self, scenario: Scenario, t: float) -> None:
        self._scenario = scenario
        self._lag = scenario.vehicle.modelled_lag
        x, y, z = scenario.mission.start
        self._home = x, y, clamped(scenario.mission.waypoints[0][2], z + _TOUCH_DOWN, z + ALIGNMENT_HEIGHT)
        self._filter = FilterCore.for_scenario(scenario)
        self._navigator = Navigator(scenario)
        self._evasion = Evasion(scenario, self._navigator.space)
        self.state = FilterInput(t, self._home, ZERO, ZERO, ZERO, USUAL_THRUST, extra_buffer=0.0, floor=True)
        self.times = [t]
        self.positions = [self._home]

    def fly_to(self, goal: Vec3, speed: float) -> bool:
        """Flies to a goal, and returns whether it got there."""
        navigator = self._navigator
        navigator.go_to(goal, self.state.t)
        while math.dist(self.state.position, goal) > ARRIVED:
            if navigator.is_stalled(self.state.t):
                return False
            self._step(navigator.acceleration(self.state, speed), speed)
        return True

    def follow(self, trajectory: Trajectory) -> None:
        """Flies to a trajectory's start, and along it."""
        wanted = trajectory.at(0.0).position or ZERO
        start = self._navigator.space.nearest_free(wanted, standoff(self._scenario), self.state.position)
        if start is None or self.fly_to(start, self._scenario.mission.speed):
            tracker = Tracker(self._scenario, self._navigator)
            self._obey(lambda elapsed: tracker.acceleration(self.state, trajectory.at(elapsed)), trajectory.duration)

    def hover(self, duration: float) -> None:
        place = self.state.position
        self._obey(lambda _: hold_position(self.state, place, self._lag), duration)

    def land(self) -> bool:
        """Flies to a landing site, descends and stands there. Returns whether it got down."""
        site = self._navigator.space.landing_spot(self.state.position, 0.0) or self._home
        self.fly_to(site, min(self._scenario.mission.speed, _CAREFUL_SPEED))
        floor = self._scenario.arena.min[2]
        above = self.state.position
        gives_up_at = self.state.t + (above[2] - floor) / _DESCENT_SPEED + _LONGEST_BLOCKAGE
        self.state.floor = False
        while self.state.position[2] > floor + _TOUCH_DOWN:
            if self.state.t > gives_up_at:
                return False
            x, y, _ = hold_position(self.state, above, self._lag)
            _, _, z = match_velocity(self.state, (0.0, 0.0, -_DESCENT_SPEED), self._lag)
            self._step((x, y, z), max(self._scenario.mission.speed, _DESCENT_SPEED))
        standing = np.arange(_STEP, _STANDING_TIME, _STEP)
        self.times += (self.state.t + standing).tolist()
        self.positions += [self.state.position] * len(standing)
        return True

    def _obey(self, nominal: Callable[[float], Vec3], duration: float) -> None:
        """Flies by a nominal, which is given the time since it began."""
        began = self.state.t
        while self.state.t - began < duration:
            self._step(nominal(self.state.t - began), self._scenario.mission.speed)

    def _step(self, nominal: Vec3, speed_limit: float) -> None:
        state = self.state
        if state.floor and (evading := self._evasion.acceleration(state)) is not None:
            nominal = evading
            speed_limit = EVASION_SPEED
        command, _ = self._filter.apply(state, nominal, speed_limit)
        acceleration = state.acceleration or ZERO
        state.acceleration = add(acceleration, subtract(command, acceleration), -math.expm1(-_STEP / self._lag))
        state.velocity = add(state.velocity, state.acceleration, _STEP)
        state.position = add(state.position, state.velocity, _STEP)
        state.t += _STEP
        self.times.append(state.t)
        self.positions.append(state.position)
