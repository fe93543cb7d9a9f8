"""Where each tick of a log wanted the drone, whatever was in charge of it."""

import math

from cfsafe.flight.control.hoclf import DAMPING, STIFFNESS
from cfsafe.flight.planning.trajectory import TRACKED, Trajectory
from cfsafe.flight.records import Phase, Setpoint, Tick
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import limited, scaled, subtract


class ReferenceSetpoints:
    """Give it the ticks in order. A figure is not in the log, so it is worked out again from the scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self._trajectory = Trajectory(scenario.nominal) if scenario.nominal.kind in TRACKED else None
        self._speed, self._tracked_from = scenario.mission.speed, math.inf
        heading = scenario.mission.heading_deg
        self._yaw = math.radians(heading) if isinstance(heading, float | int) else None

    def of(self, tick: Tick) -> Setpoint:
        decision, wish = tick.decision, tick.inputs.requests.wish
        if wish is not None and wish.setpoint is not None:
            return wish.setpoint
        if decision.answer is not None and decision.answer.setpoint is not None:
            return decision.answer.setpoint
        if decision.filtering is None:
            return Setpoint()
        if decision.phase is not Phase.MISSION:
            return Setpoint(decision.goal)
        if decision.goal is not None:
            pull = scaled(subtract(decision.goal, decision.filtering.position), STIFFNESS / DAMPING)
            return Setpoint(decision.goal, limited(pull, self._speed), yaw=self._yaw)
        if self._trajectory is None:
            return Setpoint()
        self._tracked_from = min(self._tracked_from, decision.filtering.t)
        return self._trajectory.at(max(tick.inputs.t - self._tracked_from, 0.0))
