"""Finds the crashes that the twin saw, whether or not the ground station noticed them."""

import itertools
import math
from collections.abc import Mapping

import numpy as np
from msgspec.structs import replace

from cfsafe.flight.records import Outcome
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.supervisor.floor import HARD_LANDING
from cfsafe.flight.supervisor.history import with_crash
from cfsafe.flight.supervisor.table import EXPLANATIONS, Condition
from cfsafe.flight.vectors import Array
from cfsafe.sim.twin import Twin
from cfsafe.sim.twin.dynamics import HALF_HEIGHT
from cfsafe.sim.twin.truth import COLUMNS, POSITION, TIME

# Columns of a true path.
_ROLL = COLUMNS.index("roll")
_PITCH = COLUMNS.index("pitch")


def with_true_contacts(outcome: Outcome, twin: Twin, scenario: Scenario) -> Outcome:
    """The outcome, made a crash if the twin struck the floor during its mission, turned over or landed hard."""
    may_land_in_mission = scenario.nominal.kind == "guard"
    if outcome.mission_start is not None and outcome.mission_time is not None and not may_land_in_mission:
        mission_end = outcome.mission_start + outcome.mission_time
        for time_since_power_on, speed in twin.drone.contacts:
            t = time_since_power_on - twin.flight_start
            if outcome.mission_start <= t <= mission_end:
                crash = f"it struck the floor at {speed:.1f} m/s, {t:.1f} s into the flight"
                return with_crash(outcome, crash, Condition.FLOOR_STRIKE)
    if twin.drone.tumbled:
        return with_crash(outcome, outcome.crash or "it turned over", Condition.TUMBLED)
    touchdown_speed = twin.drone.touchdown_speed or 0.0
    if not outcome.crash and touchdown_speed > HARD_LANDING:
        return with_crash(outcome, f"it met the floor at {touchdown_speed:.1f} m/s", Condition.HARD_LANDING)
    return outcome


def with_collisions(
    outcomes: Mapping[str, Outcome], truths: Mapping[str, Array], scenario: Scenario
) -> dict[str, Outcome]:
    """The outcomes, made a crash for any two drones whose true paths touch."""
    updated = dict(outcomes)
    radii = {name: drone_scenario.vehicle.radius for name, drone_scenario in scenario.by_drone().items()}
    for first, second in itertools.combinations(truths, 2):
        t = _first_touch(truths[first], radii[first], truths[second], radii[second])
        if t is None:
            continue
        for name, other in ((first, second), (second, first)):
            updated[name] = replace(
                updated[name],
                completed=False,
                end_reason=Condition.COLLISION.value,
                detail=EXPLANATIONS[Condition.COLLISION],
                crash=f"it touched `{other}`, {t:.1f} s into the flight",
            )
    return updated


def _first_touch(truth: Array, radius: float, other_truth: Array, other_radius: float) -> float | None:
    """When two drones first touch, if they do. Each is the upright cylinder round its tilted frame and propellers."""
    dx, dy, dz = (truth[:, POSITION] - other_truth[:, POSITION]).T
    height = 2.0 * HALF_HEIGHT + radius * np.sin(_tilt(truth)) + other_radius * np.sin(_tilt(other_truth))
    is_touching = (np.hypot(dx, dy) < radius + other_radius) & (np.abs(dz) < height)
    return float(truth[is_touching.argmax(), TIME]) if is_touching.any() else None


def _tilt(truth: Array) -> Array:
    """The angle from level in each row, in rad, up to a right angle."""
    tilt: Array = np.minimum(np.hypot(truth[:, _ROLL], truth[:, _PITCH]), math.pi / 2)
    return tilt
