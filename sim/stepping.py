"""A rehearsal of one drone that its caller drives, one answer of the user's controller at a time."""

import math
from contextlib import ExitStack

import numpy as np

from cfsafe.flight.errors import InputError, RefusedError
from cfsafe.flight.planning.mission_checks import check_mission
from cfsafe.flight.records import ControllerOutput, Decision, FilterInput, Inputs
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.user_code.hosts import with_python_nominal
from cfsafe.sim.ground_faults import FaultyGround
from cfsafe.sim.rehearsal import ready_to_fly
from cfsafe.sim.stopwatch import Stopwatch
from cfsafe.sim.twin.truth import POSITION, TIME


class _HeldAnswer:
    """An ExternalController that repeats the answer that it was last given."""

    def __init__(self) -> None:
        self.answer = ControllerOutput(None)
        self.last: Decision | None = None

    def ask(self, t: float, state: FilterInput, inputs: Inputs) -> ControllerOutput:
        return self.answer


class SteppedFlight:
    """A flight that is paused wherever the user's controller would be asked. Close it when done."""

    state: FilterInput  # what the controller would be told now
    clearance: float  # m from the true path to h = 0, the least during the last step

    def __init__(self, scenario: Scenario, seed: int) -> None:
        """Takes off and flies to the last waypoint, where the controller takes over."""
        if scenario.nominal.rehearsed_delay:
            raise InputError("nominal.rehearsed_delay: a flight that is stepped takes each answer at once")
        scenario = with_python_nominal(scenario)
        check_mission(scenario)
        loop_rate = scenario.loop.rate
        self._ticks_per_step = max(round(loop_rate / (scenario.nominal.rate or loop_rate)), 1)
        self._barriers = list(scenario.named_barriers().values())
        self._held = _HeldAnswer()
        with ExitStack() as stack:
            world, self._runner = stack.enter_context(ready_to_fly(scenario, seed, {"": self._held}))
            self._twin = world.first
            (self._controller,) = self._runner.fleet.controllers
            station = FaultyGround(scenario, world, self._runner.connection, Stopwatch(loop_rate))
            self._ticks = self._runner.ticks(operators=[station], recorders=[None], clock=station)
            self.state = self._fly_to_handover()
            self._path = self._twin.take_truth()[-1:]  # the true path during the last step
            self.clearance = self._least_clearance()
            self._resources = stack.pop_all()

    @property
    def last_decision(self) -> Decision | None:
        return self._held.last

    @property
    def end_reason(self) -> str:
        return self._runner.result().outcome.end_reason

    def step(self, answer: ControllerOutput) -> bool:
        """Flies on this answer for one period of the controller. Returns whether it is to be asked again."""
        self._held.answer = answer
        is_asked_again = all(self._tick() for _ in range(self._ticks_per_step))
        self._path = np.concatenate([self._path[-1:], self._twin.take_truth()])
        self.clearance = self._least_clearance()
        return is_asked_again

    def close(self) -> None:
        self._resources.close()

    def _fly_to_handover(self) -> FilterInput:
        for (inputs,) in self._ticks:
            state, will_ask = self._controller.look_ahead(inputs)
            if will_ask:
                if state is not None:
                    return state
                break
        raise RefusedError(f"the drone did not reach its last waypoint: {self.end_reason}")

    def _tick(self) -> bool:
        """Finishes the paused tick, and begins the next. Returns whether that one will ask the controller."""
        all_inputs = next(self._ticks, None)
        if all_inputs is None:
            return False
        state, will_ask = self._controller.look_ahead(all_inputs[0])
        if state is not None:
            self.state = state
        return will_ask

    def _least_clearance(self) -> float:
        t = self._path[:, TIME] - self._twin.flight_start
        positions = self._path[:, POSITION]
        path_length_bound = np.abs(positions[1:] - positions[:-1]).sum()
        least = math.inf
        for barrier in self._barriers:
            clearance = float(barrier.proven_clearance(t, positions, barrier.clearance(t, positions)).min())
            if clearance < path_length_bound:  # only then can the path have met it between two samples
                clearance = barrier.least_clearance(t, positions)
            least = min(least, clearance)
        return least
