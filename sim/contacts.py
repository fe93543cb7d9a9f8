"""Crashes as the twin saw them, whether or not the ground side noticed."""

from flight.records import Outcome
from flight.settings.scenario import Scenario
from flight.supervision.floor import HARD_LANDING
from flight.supervision.history import with_crash
from flight.supervision.supervisor import Condition
from sim.twin import Twin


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
