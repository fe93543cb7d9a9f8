"""A rehearsal that its caller drives, one answer of the user's controller at a time."""

from contextlib import ExitStack

import numpy as np

from cfsafe.flight.errors import InputError, RefusedError
from cfsafe.flight.fleet import Fleet
from cfsafe.flight.loop import DroneIO, ticks
from cfsafe.flight.planning.mission_checks import check_mission
from cfsafe.flight.ports import DronePorts
from cfsafe.flight.records import ControllerOutput, Decision, FilterInput, Inputs
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.user_code.hosts import with_python_nominal
from cfsafe.sim.ground_faults import FaultyGround
from cfsafe.sim.lockstep import connect_lockstep
from cfsafe.sim.twin import Twin


class SteppedFlight:
    """Made with the drone at its last waypoint, and `state` what the controller would be told first."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        if scenario.nominal.rehearsed_delay:
            raise InputError("nominal.rehearsed_delay: a flight that is stepped takes each answer at once")
        scenario = with_python_nominal(scenario)
        check_mission(scenario)
        self._barriers, self._answer = scenario.named_barriers(), ControllerOutput(None)
        self._ticks_per_answer = max(round(scenario.loop.rate / (scenario.nominal.rate or scenario.loop.rate)), 1)
        with ExitStack() as stack:
            self._twin = twin = stack.enter_context(Twin(scenario, seed))
            connection = stack.enter_context(connect_lockstep(twin, scenario))
            connection.preflight().require()
            rig, twin.flight_start = connection.rig, twin.time
            ground = FaultyGround(scenario, twin, rig.clock, None)
            self._world = DroneIO(DronePorts(rig.link, rig.poses, ground, rig.bodies), None, ground)
            (self._controller,) = (fleet := Fleet(scenario, [self._ask])).controllers
            self._ticks = (inputs for (inputs,) in ticks(scenario, fleet, [self._world]))
            first = next((state for state, asks in map(self._controller.look_ahead, self._ticks) if asks), None)
            if first is None:
                raise RefusedError(f"the drone did not reach its last waypoint: {self.end_reason}")
            self.state: FilterInput = first
            self._path = twin.take_truth()[-1:]
            self.clearance = self._least_clearance()  # m from the true path to h = 0, the least since the last answer
            self.close = stack.pop_all().close

    @property
    def last(self) -> Decision | None:
        return self._world.last

    @property
    def end_reason(self) -> str:
        return self._controller.history.outcome(self._world.error).end_reason

    def answer(self, answer: ControllerOutput) -> bool:
        """Flies on to the next question. False if the controller's turn is over instead."""
        self._answer = answer
        for _ in range(self._ticks_per_answer):
            inputs = next(self._ticks, None)
            state, asks = (None, False) if inputs is None else self._controller.look_ahead(inputs)
            self.state = state or self.state
            if not asks:
                break
        self._path = np.concatenate([self._path[-1:], self._twin.take_truth()])
        self.clearance = self._least_clearance()
        return asks

    def _least_clearance(self) -> float:
        t, positions = self._path[:, 0] - self._twin.flight_start, self._path[:, 1:4]
        return min(barrier.least_clearance(t, positions) for barrier in self._barriers.values())

    def _ask(self, t: float, state: FilterInput, inputs: Inputs) -> ControllerOutput:
        return self._answer
