"""Crashes as the twin saw them, whether or not the ground side noticed."""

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


def with_true_contacts(outcome: Outcome, twin: Twin, scenario: Scenario) -> Outcome:
    contacts = [(time - twin.flight_start, speed) for time, speed in twin.drone.contacts]
    may_land = scenario.nominal.kind == "guard"
    if outcome.mission_start is not None and outcome.mission_time is not None and not may_land:
        end = outcome.mission_start + outcome.mission_time
        for t, speed in contacts:
            if outcome.mission_start <= t <= end:
                told = f"it struck the floor at {speed:.1f} m/s, {t:.1f} s into the flight"
                return with_crash(outcome, told, Condition.FLOOR_STRIKE)
    if twin.drone.tumbled:
        return with_crash(outcome, outcome.crash or "it turned over", Condition.TUMBLED)
    if not outcome.crash and (hardest := twin.drone.touchdown_speed or 0.0) > HARD_LANDING:
        return with_crash(outcome, f"it met the floor at {hardest:.1f} m/s", Condition.HARD_LANDING)
    return outcome


def with_collisions(
    outcomes: Mapping[str, Outcome], truths: Mapping[str, Array], scenario: Scenario
) -> dict[str, Outcome]:
    """Each drone is the upright cylinder that holds its frame and propellers at its tilt."""
    told, drones = dict(outcomes), scenario.by_drone()
    for one, other in itertools.combinations(truths, 2):
        radii = [drones[name].vehicle.radius for name in (one, other)]
        tilts = [np.minimum(np.hypot(truths[name][:, 7], truths[name][:, 8]), math.pi / 2) for name in (one, other)]
        height = 2.0 * HALF_HEIGHT + radii[0] * np.sin(tilts[0]) + radii[1] * np.sin(tilts[1])
        x, y, z = (truths[one][:, 1:4] - truths[other][:, 1:4]).T
        if (touching := (np.hypot(x, y) < sum(radii)) & (np.abs(z) < height)).any():
            for name, met in ((one, other), (other, one)):
                crash = f"it touched `{met}`, {truths[one][touching.argmax(), 0]:.1f} s into the flight"
                reason = Condition.COLLISION
                told[name] = replace(
                    told[name], completed=False, end_reason=reason.value, detail=EXPLANATIONS[reason], crash=crash
                )
    return told
