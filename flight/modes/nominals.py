"""The controllers that can take over at the last waypoint. None is trusted: the filter follows each."""

import itertools
import math
import random

from cfsafe.flight.planning.path_score import PathScore
from cfsafe.flight.planning.trajectory import TRACKED, Trajectory
from cfsafe.flight.records import ControllerOutput, FilterInput, Inputs, Setpoint
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import ZERO, Vec3, add, dot, limited, scaled, subtract

_EXTREME = 20.0  # m/s² or rad/s, beyond every limit
_EXTREMES = [way for way in itertools.product((-_EXTREME, 0.0, _EXTREME), repeat=3) if any(way)]
_DIVE_TIME = 2.0  # s


class Nominal:
    """A controller that gives a setpoint on each tick, for `duration` seconds."""

    start: Vec3 | None = None  # where the drone must be before it takes over
    end: Vec3 | None = None  # and afterwards
    first_yaw: float | None = None  # and how it must face
    answer: ControllerOutput | None = None
    score: PathScore | None = None  # if it follows a path

    def __init__(self, scenario: Scenario) -> None:
        self.duration = scenario.nominal.duration
        self._scenario = scenario
        self._yaw_rate = scenario.nominal.yaw_rate or None

    def setpoint(self, t: float, state: FilterInput, inputs: Inputs) -> Setpoint:
        """The setpoint at `t` seconds after taking over."""
        raise NotImplementedError


class Tracking(Nominal):
    """Follows a figure or a trajectory."""

    score: PathScore

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._trajectory = Trajectory(scenario.nominal)
        self.duration = self._trajectory.duration
        self.score = PathScore(self._trajectory)
        first = self._trajectory.at(0.0)
        self.start = first.position
        self.first_yaw = first.yaw
        self.end = self._trajectory.at(self.duration).position

    def setpoint(self, t: float, state: FilterInput, inputs: Inputs) -> Setpoint:
        wanted = self._trajectory.at(t)
        self.score.add(t, state.position, wanted.position or ZERO)
        return wanted


class Pilot(Nominal):
    """Flies at the velocity that the operator asks for."""

    def setpoint(self, t: float, state: FilterInput, inputs: Inputs) -> Setpoint:
        return Setpoint(velocity=scaled(limited(inputs.requests.pilot, 1.0), self._scenario.mission.speed))


class Ram(Nominal):
    """Flies at an obstacle or another drone at the speed limit, and keeps pressing."""

    def setpoint(self, t: float, state: FilterInput, inputs: Inputs) -> Setpoint:
        line = subtract(self._target(state), state.position)
        wanted = scaled(line, self._scenario.mission.speed / max(math.hypot(*line), 0.1))
        return Setpoint(velocity=wanted, yaw_rate=self._yaw_rate)

    def _target(self, state: FilterInput) -> Vec3:
        scenario = self._scenario
        if scenario.nominal.target is not None:
            return scenario.nominal.target
        if state.neighbours:
            return min((other.position for other in state.neighbours), key=lambda at: math.dist(at, state.position))
        if not scenario.obstacles:
            return add(state.position, (1.0, 0.0, 0.0))
        first = scenario.obstacles[0]
        if not first.body:
            return first.core_near(state.t, state.position)
        return next((body.position for body in state.bodies if body.name == first.body), state.position)


class RandomExtremes(Nominal):
    """Switches at random between accelerations and turns far beyond the limits."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._random = random.Random(scenario.nominal.seed)
        self._wanted = Setpoint()
        self._until = 0.0

    def setpoint(self, t: float, state: FilterInput, inputs: Inputs) -> Setpoint:
        if t >= self._until:
            # random() is the one method whose sequence Python promises to keep, which replay needs.
            x, y, z = _EXTREMES[int(self._random.random() * len(_EXTREMES))]
            lasts = self._random.random()
            turn = _EXTREME * (int(1e3 * lasts) % 3 - 1)  # by digits that say nothing of the duration
            self._wanted = Setpoint(acceleration=(x, y, z), yaw_rate=turn)
            self._until = t + 0.05 + 1.5 * lasts**2  # mostly short
        return self._wanted


class Dive(Nominal):
    """Climbs as hard as it can, dives at the floor on a slant, and starts again."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        chance = random.Random(scenario.nominal.seed).random
        self._climb_time = 0.3 + 1.2 * chance()  # s
        self._slant = 16.0 * chance() - 8.0, 16.0 * chance() - 8.0  # m/s², along x and y

    def setpoint(self, t: float, state: FilterInput, inputs: Inputs) -> Setpoint:
        is_climbing = t % (self._climb_time + _DIVE_TIME) < self._climb_time
        push = (0.0, 0.0, _EXTREME) if is_climbing else (*self._slant, -_EXTREME)
        return Setpoint(acceleration=push, yaw_rate=self._yaw_rate)


class Resonate(Nominal):
    """Rocks the drone along one line while it leans to one end: to a beat, or in step with its own swing."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        chance = random.Random(scenario.nominal.seed).random
        bearing = math.tau * chance()
        elevation = 0.5 * math.pi * chance() ** 3  # mostly near the level
        level = math.cos(elevation)
        self._line = level * math.cos(bearing), level * math.sin(bearing), math.sin(elevation)
        self._beat = 0.5 * 8.0 ** chance()  # Hz, up to 4: either side of the attitude loop's bandwidth
        self._follows_swing = chance() < 0.3

    def setpoint(self, t: float, state: FilterInput, inputs: Inputs) -> Setpoint:
        is_swinging_forwards = dot(state.velocity, self._line) > -0.02
        is_on_the_beat = t * self._beat % 1.0 < 0.6
        forwards = is_swinging_forwards if self._follows_swing else is_on_the_beat
        return Setpoint(acceleration=scaled(self._line, _EXTREME if forwards else -_EXTREME), yaw_rate=self._yaw_rate)


def make_nominal(scenario: Scenario) -> Nominal | None:
    """The scenario's built-in nominal controller. None for the HOCLF, which only flies the waypoints."""
    kind = scenario.nominal.kind
    if kind in TRACKED:
        return Tracking(scenario)
    simple = {"pilot": Pilot, "ram": Ram, "random": RandomExtremes, "dive": Dive, "resonate": Resonate}.get(kind)
    return simple(scenario) if simple else None
