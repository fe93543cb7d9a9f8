"""What can be known of a flight before it starts."""

import numpy as np

from flight.errors import RefusedError
from flight.guidance.nominals.built_in import TRACKED
from flight.guidance.nominals.navigator import Navigator
from flight.guidance.nominals.trajectory import Trajectory
from flight.guidance.stages.mission import plan_route
from flight.guidance.stages.takeoff import PROVING_HEIGHT
from flight.settings.scenario import Scenario
from flight.vectors import Array

_TAKE_OFF = 5.0  # s of flight time in which the drone is on the floor or just above it, and cannot dodge
_PAD_ROOM = 0.1  # m, as the drone may stand a little off its start
_PATH_POINTS = 400


def planned_path(scenario: Scenario) -> Array:
    """Points of the straight way through the waypoints, and of the figure or trajectory; shape (N, 3)."""
    corners = [scenario.mission.start, *scenario.mission.waypoints]
    if scenario.nominal.kind in TRACKED:
        trajectory = Trajectory(scenario.nominal)
        corners += [trajectory.at(t)[0] for t in np.linspace(0.0, trajectory.duration, _PATH_POINTS).tolist()]
    lengths = np.r_[0.0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))]
    along = np.union1d(lengths, np.linspace(0.0, lengths[-1], _PATH_POINTS))
    return np.column_stack([np.interp(along, lengths, axis) for axis in np.transpose(corners)])


def forecast(scenario: Scenario) -> list[str]:
    """Warnings. Raises RefusedError if an obstacle's known path crosses the start during take-off."""
    t = np.repeat(np.linspace(0.0, _TAKE_OFF, 1001), 3)
    points = np.tile(np.add(scenario.mission.start, np.outer((0.0, 0.5, 1.0), (0, 0, PROVING_HEIGHT))), (1001, 1))
    known = [shape for shape in scenario.obstacles if shape.moves and not shape.body and scenario.filter.enabled]
    for name, shape in scenario.named_barriers().items():
        if shape in known and (near := shape.clearance(t, points) < scenario.filter.buffer + _PAD_ROOM).any():
            raise RefusedError(
                f"{name} will cross the start {t[near.argmax()]:.1f} s into the flight, while the drone takes off."
                f" Move mission.start, or keep its path away for the first {_TAKE_OFF:g} s."
            )
    return plan_route(scenario, Navigator(scenario).space).warnings
