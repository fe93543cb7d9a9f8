"""Checks that span several tables of a scenario."""

import numpy as np

from flight.errors import InputError
from flight.settings.scenario import Scenario


def check_scenario(scenario: Scenario) -> None:
    """Raise InputError, naming the key, if the tables contradict each other."""
    start = scenario.mission.start
    for name, barrier in scenario.named_barriers().items():
        if barrier.clearance(np.zeros(1), np.array([start]))[0] <= 0:
            where = "outside the arena" if name == "arena" else f"inside {name} or its margin"
            raise InputError(f"mission.start: {list(start)} is {where}")
