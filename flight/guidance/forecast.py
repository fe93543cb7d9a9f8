"""What can be known of a flight before it starts."""

import numpy as np

from flight.errors import RefusedError
from flight.guidance.mission import plan_route
from flight.guidance.navigator import Navigator
from flight.guidance.takeoff import PROVING_HEIGHT
from flight.settings.scenario import Scenario

_TAKE_OFF = 5.0  # s of flight time in which the drone is on the floor or just above it, and cannot dodge
_PAD_ROOM = 0.1  # m, as the drone may stand a little off its start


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
