"""Takes the drone out of the way of an obstacle whose known motion is too quick for the filter alone.

The filter sees an obstacle's present motion only. This looks a few seconds ahead, and asks whether the drone would
be safe if it stopped, or if it flew on. If neither, it flies to a refuge, and waits until the obstacle has passed.
"""

import itertools
import math

import numpy as np

from cfsafe.flight.compiled import entry_point, kernel
from cfsafe.flight.control.tracking import VELOCITY_GAIN, leading_state
from cfsafe.flight.geometry import Obstacle
from cfsafe.flight.geometry.passing import QUICK_ACCELERATION, QUICK_SPEED
from cfsafe.flight.planning.free_space import FreeSpace, as_point
from cfsafe.flight.planning.mission_warnings import moving_obstacles
from cfsafe.flight.records import FilterInput
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import ZERO, Array, Vec3, add, limited, scaled, store, subtract, vector_of

EVASION_SPEED = 1.5  # m/s, whatever the mission's limit is
_ACCELERATION = 2.5  # m/s², which every Crazyflie has in every direction
_POSITION_GAIN = 2.0  # 1/s: the speed over the distance to the refuge

_PERIOD = 0.1  # s between looks ahead
_STEP = 0.04  # s between the moments that are looked at
_TIMES = np.linspace(_STEP, 125 * _STEP, 125)  # s from now
# A threat counts in this many of those moments. A refuge is judged by all, or one just ahead of the obstacle would do.
_SOON = 63
_COASTING = (0.4, 1.5)  # s for which the drone is taken to go on before it stops: briefly, or across the obstacle's way

# Clearances, in m beyond the buffer.
_THREATENED = 0.1  # with less, the drone evades
_WANTED = 0.7  # at a refuge, and on the way there
_STILL_CLEARANCE = 0.05  # of a refuge, from walls and still obstacles

_WATCHED_WITHIN = 1.0  # m of clearance, within which an obstacle's approach is measured

_DIRECTIONS = np.array([way for way in itertools.product((0.0, 1.0, -1.0), repeat=3) if any(way)])
_UNIT_DIRECTIONS = _DIRECTIONS / np.linalg.norm(_DIRECTIONS, axis=1, keepdims=True)
_OFFSETS = np.vstack([ZERO, *(distance * _UNIT_DIRECTIONS for distance in (0.35, 0.7, 1.1, 1.7, 2.5))])  # m
_DETOUR_COST = 0.05  # m of clearance that a refuge must gain for each metre that it lies off
_CRAMPEDNESS_COST = 0.4  # and for each metre by which it is nearer than _WANTED to a wall or a still obstacle
_SHORTFALL_WEIGHTS = np.minimum(_TIMES / 0.5, 1.0)  # no choice changes much in the first half second

_MIN_CELL_SIZE = 0.5  # m
_MAX_CELLS = 12  # along the room's longest side
_LONGEST_FLIGHT = 1800.0  # s


class _Whereabouts:
    """Which obstacles ever come near each cell of a coarse grid, so that the others cost a tick nothing."""

    def __init__(self, obstacles: list[Obstacle], space: FreeSpace, within: float) -> None:
        self._obstacles = obstacles
        self._low = space.low
        self._size = max(float((space.high - space.low).max()) / _MAX_CELLS, _MIN_CELL_SIZE)
        self._counts = (np.maximum(space.high - space.low, 0.0) // self._size + 1).astype(int)
        centers = self._low + self._size * (np.indices(self._counts.tolist()).reshape(3, -1).T + 0.5)
        reach = within + math.sqrt(3.0) * self._size / 2
        self._is_near = np.column_stack([shape.may_come_near(centers, reach, _LONGEST_FLIGHT) for shape in obstacles])

    def near(self, points: Array) -> list[Obstacle]:
        """The obstacles that may come near any of these points."""
        indices = ((points - self._low) // self._size).astype(int)
        cells = np.ravel_multi_index(tuple(indices.T), self._counts, mode="clip")
        return list(itertools.compress(self._obstacles, self._is_near[cells].any(axis=0)))


class Evasion:
    """Watches the obstacles of known motion for one drone."""

    def __init__(self, scenario: Scenario, space: FreeSpace) -> None:
        self._obstacles = list(moving_obstacles(scenario).values())
        self._space = space
        self._buffer = scenario.filter.buffer
        self._lag = scenario.vehicle.modelled_lag
        self._looked_at = -math.inf
        self._refuge: Vec3 | None = None
        self._passed_at = -math.inf  # when the threat will be over
        if self._obstacles:  # what a tick needs is made ready now
            self._whereabouts = _Whereabouts(self._obstacles, space, self._buffer + _THREATENED)
            self._predict = entry_point(_predict, ZERO, ZERO, ZERO, 0.0, np.zeros((1, 1)), np.zeros((1, 1, 1)))

    def acceleration(self, state: FilterInput) -> Vec3 | None:
        """The nominal acceleration towards the refuge; None while there is nothing to evade."""
        if not self._obstacles:
            return None
        if state.t - self._looked_at >= _PERIOD:
            self._looked_at = state.t
            self._look_ahead(state)
        if self._refuge is None:
            return None
        return _towards(*leading_state(state, self._lag), self._refuge)

    def _look_ahead(self, state: FilterInput) -> None:
        """Finds a refuge if the drone is threatened where it is heading, and gives it up once the threat is over."""
        if state.t > self._passed_at:
            self._refuge = None
        ahead = [add(state.position, state.velocity, coasting + self._lag) for coasting in _COASTING]
        goals = np.array([self._refuge] if self._refuge else ahead)
        for path in self._paths(state, goals)[:, :_SOON]:
            near = self._whereabouts.near(path)
            threat_ends = max((self._threat_ends(shape, state, path) for shape in near), default=-math.inf)
            if threat_ends == -math.inf:
                return
        self._passed_at = max(self._passed_at, threat_ends)
        self._refuge = self._best_refuge(state, goals[:1])

    def _threat_ends(self, shape: Obstacle, state: FilterInput, path: Array) -> float:
        """The last time at which this obstacle comes too near to the path too quickly; minus infinity if never."""
        t = state.t + _TIMES[:_SOON]
        buffer = self._buffer + state.extra_buffer
        is_too_near = shape.rough_clearance(t, path, buffer + _WANTED) < buffer + _THREATENED
        if not is_too_near.any():
            return -math.inf
        # Its own motion, as seen from the first and the last place at which it threatens the drone.
        places = path[is_too_near][[0, -1]]
        clearances = shape.rough_clearance(np.tile(t, 2), np.repeat(places, len(t), axis=0), _WATCHED_WITHIN)
        return float(t[is_too_near][-1]) if _is_quick(clearances.reshape(2, -1)) else -math.inf

    def _best_refuge(self, state: FilterInput, goal: Array) -> Vec3:
        """Of points all round the goal, (1, 3), the one in sight whose way is clearest of all that moves."""
        space = self._space
        needed = _STILL_CLEARANCE + state.extra_buffer
        here = np.array(state.position)
        refuges = np.clip(goal + _OFFSETS, space.low + needed, space.high - needed)
        near = space.near(np.vstack([here, refuges]), needed + _WANTED)
        is_usable = (near.clearance(refuges) >= needed - 1e-9) & near.in_sight(here, refuges, needed)
        refuges = np.vstack([refuges[is_usable], here])
        crampedness = np.maximum(_WANTED - near.clearance(refuges), 0.0)  # the filter will push, and needs room for it

        points = self._paths(state, refuges).reshape(-1, 3)
        t = np.tile(state.t + _TIMES, len(refuges))
        wanted = self._buffer + state.extra_buffer + _WANTED
        clearances = np.full(len(t), wanted)
        for shape in self._whereabouts.near(points):
            clearances = np.minimum(clearances, shape.rough_clearance(t, points, wanted))
        shortfalls = _SHORTFALL_WEIGHTS * (wanted - clearances.reshape(len(refuges), -1))
        costs = shortfalls.max(axis=1) + shortfalls.mean(axis=1)
        costs += _CRAMPEDNESS_COST * crampedness + _DETOUR_COST * np.linalg.norm(refuges - goal, axis=1)
        return as_point(refuges[costs.argmin()])

    def _paths(self, state: FilterInput, goals: Array) -> Array:
        """Where the drone will be at each of _TIMES if it flies to each goal; shape (M, len(_TIMES), 3)."""
        paths = np.empty((len(goals), len(_TIMES), 3))
        self._predict(state.position, *leading_state(state, self._lag), self._lag, goals, paths)
        return paths


def _is_quick(clearances: Array) -> bool:
    """Whether clearances of fixed points, a row for each and _STEP apart, show too quick an approach."""
    speeds = -np.diff(np.where(clearances < _WATCHED_WITHIN - 1e-9, clearances, math.nan)) / _STEP
    accelerations = np.diff(speeds) / _STEP
    return bool((speeds > QUICK_SPEED).any() or (accelerations > QUICK_ACCELERATION).any())


@kernel
def _towards(position: Vec3, velocity: Vec3, goal: Vec3) -> Vec3:
    """The acceleration that takes the drone's leading point to a goal."""
    wanted_velocity = limited(scaled(subtract(goal, position), _POSITION_GAIN), EVASION_SPEED)
    return limited(scaled(subtract(wanted_velocity, velocity), VELOCITY_GAIN), _ACCELERATION)


@kernel
def _predict(start: Vec3, leading_start: Vec3, leading_velocity: Vec3, lag: float, goals: Array, paths: Array) -> None:
    """Fills `paths`. The leading point is a double integrator, which the drone trails by `lag`."""
    followed = -math.expm1(-_STEP / lag)
    for index in range(len(goals)):
        position = start
        leading = leading_start
        velocity = leading_velocity
        for step in range(paths.shape[1]):
            velocity = add(velocity, _towards(leading, velocity, vector_of(goals[index])), _STEP)
            position = add(position, subtract(leading, position), followed)
            leading = add(leading, velocity, _STEP)
            store(paths[index, step], position)
