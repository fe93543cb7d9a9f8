"""The reference that the drone was to follow at each tick of a log, whatever was in charge of it."""

import math

from cfsafe.flight.control.tracking import DAMPING, STIFFNESS
from cfsafe.flight.planning.trajectory import TRACKED, Trajectory
from cfsafe.flight.records import Phase, Setpoint, Tick
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import limited, scaled, subtract


class ReferenceSetpoints:
    """Recovers each tick's setpoint. A figure is not in the log, so it is worked out again from the scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self._trajectory = Trajectory(scenario.nominal) if scenario.nominal.kind in TRACKED else None
        self._trajectory_start = math.inf  # flight time
        self._speed_limit = scenario.mission.speed
        heading = scenario.mission.heading_deg
        self._yaw = math.radians(heading) if isinstance(heading, float | int) else None

    def at(self, tick: Tick) -> Setpoint:
        """The setpoint of a tick, which is empty if it had none. Ticks must be given in order."""
        decision = tick.decision
        offboard = tick.inputs.requests.wish
        if offboard is not None and offboard.setpoint is not None:
            return offboard.setpoint
        if decision.answer is not None and decision.answer.setpoint is not None:
            return decision.answer.setpoint
        if decision.filtering is None:
            return Setpoint()
        if decision.phase is not Phase.MISSION:
            return Setpoint(decision.goal)
        if decision.goal is not None:
            # The velocity at which the HOCLF's spring and damper balance.
            velocity = scaled(subtract(decision.goal, decision.filtering.position), STIFFNESS / DAMPING)
            return Setpoint(decision.goal, limited(velocity, self._speed_limit), yaw=self._yaw)
        if self._trajectory is None:
            return Setpoint()
        self._trajectory_start = min(self._trajectory_start, decision.filtering.t)
        return self._trajectory.at(max(tick.inputs.t - self._trajectory_start, 0.0))
