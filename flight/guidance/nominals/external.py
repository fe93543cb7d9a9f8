"""A user's controller, as a nominal."""

from collections.abc import Callable

from flight.guidance.nominals.built_in import Nominal, match_velocity
from flight.records import Answer, Inputs, Situation
from flight.settings.scenario import Scenario
from flight.vectors import ZERO, Vec3

Ask = Callable[[float, Situation, Inputs], Answer]  # a user's controller, at a time since it took over


class External(Nominal):
    def __init__(self, scenario: Scenario, ask: Ask) -> None:
        super().__init__(scenario)
        self._ask = ask

    def acceleration(self, t: float, state: Situation, inputs: Inputs) -> Vec3:
        self.answer = self._ask(t, state, inputs)
        return self.answer.acceleration or match_velocity(state, ZERO, self._lag)
