"""The controllers that can take over at the last waypoint. None is trusted: the filter follows each."""

import itertools
import math
import random

from flight.guidance.nominals.hoclf import DAMPING, STIFFNESS, leading_state
from flight.guidance.nominals.path_score import PathScore
from flight.guidance.nominals.trajectory import Trajectory
from flight.guidance.routes.free_space import FreeSpace
from flight.guidance.routes.tangent import aim_past
from flight.records import Answer, Inputs, Situation
from flight.settings.scenario import Scenario
from flight.vectors import ZERO, Vec3, add, limited, scaled, subtract

TRACKED = ("circle", "figure8", "csv")  # the kinds that follow a trajectory
_VELOCITY_RATE = 4.0  # 1/s
_EXTREME = 20.0  # m/s², beyond every limit
_EXTREMES = [way for way in itertools.product((-_EXTREME, 0.0, _EXTREME), repeat=3) if any(way)]
_DIVE_TIME = 2.0  # s


def match_velocity(state: Situation, wanted: Vec3, lag: float) -> Vec3:
    return limited(scaled(subtract(wanted, leading_state(state, lag)[1]), _VELOCITY_RATE), 8.0)


class Nominal:
    start: Vec3 | None = None  # where the drone must be before it takes over
    end: Vec3 | None = None  # and afterwards
    answer: Answer | None = None
    score: PathScore | None = None  # if it follows a path

    def __init__(self, scenario: Scenario) -> None:
        self.duration = scenario.nominal.duration
        self._scenario = scenario
        self._lag = scenario.vehicle.modelled_lag

    def acceleration(self, t: float, state: Situation, inputs: Inputs) -> Vec3:
        """At `t` seconds after taking over."""
        raise NotImplementedError


class Tracking(Nominal):
    score: PathScore

    def __init__(self, scenario: Scenario, space: FreeSpace) -> None:
        super().__init__(scenario)
        self._space = space
        self._obstacles = scenario.obstacles if scenario.detours else ()
        self._trajectory = Trajectory(scenario.nominal)
        self.duration, self.score = self._trajectory.duration, PathScore(self._trajectory)
        self.start, self.end = self._trajectory.at(0.0)[0], self._trajectory.at(self.duration)[0]

    def acceleration(self, t: float, state: Situation, inputs: Inputs) -> Vec3:
        position, velocity = leading_state(state, self._lag)
        target, target_velocity, feed_forward = self._trajectory.at(t + self._lag)
        self.score.add(t, state.position, self._trajectory.at(t)[0])
        aim = aim_past(position, target, state.t, self._obstacles, self._space, state.bodies)
        if aim is not target:
            target_velocity = feed_forward = ZERO
        pull = add(feed_forward, limited(subtract(aim, position), 1.0), STIFFNESS)
        return add(pull, subtract(target_velocity, velocity), DAMPING)


class Pilot(Nominal):
    def acceleration(self, t: float, state: Situation, inputs: Inputs) -> Vec3:
        wanted = scaled(limited(inputs.requests.pilot, 1.0), self._scenario.mission.speed)
        return match_velocity(state, wanted, self._lag)


class Ram(Nominal):
    """Flies at an obstacle at the speed limit, and keeps pressing."""

    def acceleration(self, t: float, state: Situation, inputs: Inputs) -> Vec3:
        line = subtract(self._target(state), state.position)
        wanted = scaled(line, self._scenario.mission.speed / max(math.hypot(*line), 0.1))
        return match_velocity(state, wanted, self._lag)

    def _target(self, state: Situation) -> Vec3:
        scenario = self._scenario
        if scenario.nominal.target is not None:
            return scenario.nominal.target
        if not scenario.obstacles:
            return add(state.position, (1.0, 0.0, 0.0))
        first = scenario.obstacles[0]
        if not first.body:
            return first.core_near(state.t, state.position)
        return next((body.position for body in state.bodies if body.name == first.body), state.position)


class RandomExtremes(Nominal):
    """Switches at random between inputs far beyond the limits."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._random = random.Random(scenario.nominal.seed)
        self._until, self._push = 0.0, ZERO

    def acceleration(self, t: float, state: Situation, inputs: Inputs) -> Vec3:
        if t >= self._until:
            # random() is the one method whose sequence Python promises to keep, which replay needs.
            x, y, z = _EXTREMES[int(self._random.random() * len(_EXTREMES))]
            self._until, self._push = t + 0.05 + 1.5 * self._random.random() ** 2, (x, y, z)
        return self._push


class Dive(Nominal):
    """Climbs as hard as it can, dives at the floor on a slant, and starts again."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        chance = random.Random(scenario.nominal.seed).random
        self._climb, self._slant = 0.3 + 1.2 * chance(), (16.0 * chance() - 8.0, 16.0 * chance() - 8.0)

    def acceleration(self, t: float, state: Situation, inputs: Inputs) -> Vec3:
        return (0.0, 0.0, _EXTREME) if t % (self._climb + _DIVE_TIME) < self._climb else (*self._slant, -_EXTREME)


class Resonate(Nominal):
    """Rocks the drone along one line while it leans to one end: to a beat, or in step with its own swing."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        chance = random.Random(scenario.nominal.seed).random
        bearing, elevation = math.tau * chance(), 0.5 * math.pi * chance() ** 3
        level = math.cos(elevation)
        self._line = level * math.cos(bearing), level * math.sin(bearing), math.sin(elevation)
        self._beat = 0.5 * 8.0 ** chance()  # Hz, up to 4: either side of the attitude loop's bandwidth
        self._follows_swing = chance() < 0.3

    def acceleration(self, t: float, state: Situation, inputs: Inputs) -> Vec3:
        if self._follows_swing:
            forwards = sum(a * b for a, b in zip(state.velocity, self._line, strict=True)) > -0.02
        else:
            forwards = t * self._beat % 1.0 < 0.6
        return scaled(self._line, _EXTREME if forwards else -_EXTREME)


def make_nominal(scenario: Scenario, space: FreeSpace) -> Nominal | None:
    """None for the HOCLF, which only flies the waypoints."""
    kind = scenario.nominal.kind
    if kind in TRACKED:
        return Tracking(scenario, space)
    simple = {"pilot": Pilot, "ram": Ram, "random": RandomExtremes, "dive": Dive, "resonate": Resonate}.get(kind)
    return simple(scenario) if simple else None
