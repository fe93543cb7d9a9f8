"""Measures the control effort of a rehearsed mission."""

import numpy as np

from cfsafe.flight.records import Outcome
from cfsafe.flight.vectors import Array
from cfsafe.sim.twin.truth import TIME, VELOCITY


def mission_effort(outcome: Outcome, truth: Array) -> float | None:
    """The integral of the true |acceleration| over the mission, in m/s; None if the mission was cut short."""
    if outcome.mission_start is None or outcome.mission_time is None:
        return None
    mission_times = truth[:, TIME] - outcome.mission_start
    in_mission = (mission_times >= 0) & (mission_times <= outcome.mission_time)
    velocity = truth[in_mission, VELOCITY]
    return float(np.linalg.norm(np.diff(velocity, axis=0), axis=1).sum())
