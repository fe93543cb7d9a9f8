"""How hard a flight worked."""

import numpy as np

from cfsafe.flight.records import Outcome
from cfsafe.flight.vectors import Array


def mission_effort(outcome: Outcome, truth: Array) -> float | None:
    """The integral of the true |acceleration| over the mission, in m/s; None if the mission was cut short."""
    if outcome.mission_start is None or outcome.mission_time is None:
        return None
    since = truth[:, 0] - outcome.mission_start
    velocity = truth[(since >= 0) & (since <= outcome.mission_time), 4:7]
    return float(np.linalg.norm(np.diff(velocity, axis=0), axis=1).sum())
