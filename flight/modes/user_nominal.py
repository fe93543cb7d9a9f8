"""A user's controller, as a nominal."""

from collections.abc import Callable

from msgspec.structs import replace

from cfsafe.flight.modes.nominals import Nominal
from cfsafe.flight.records import ControllerOutput, FilterInput, Inputs, Setpoint
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import ZERO, add

# Calls a user's controller, at a time since it took over.
ControllerCall = Callable[[float, FilterInput, Inputs], ControllerOutput]


class UserNominal(Nominal):
    """Passes on the answers of a user's controller."""

    def __init__(self, scenario: Scenario, ask: ControllerCall) -> None:
        super().__init__(scenario)
        self._ask = ask

    def setpoint(self, t: float, state: FilterInput, inputs: Inputs) -> Setpoint:
        """The answer as a setpoint. One that is being held is carried on at its own velocity and rate of turn."""
        answer = self.answer = self._ask(t, state, inputs)
        if (wanted := answer.setpoint) is None:
            return Setpoint(acceleration=answer.acceleration)
        position = wanted.position and add(wanted.position, wanted.velocity or ZERO, answer.age)
        yaw = None if wanted.yaw is None else wanted.yaw + answer.age * (wanted.yaw_rate or 0.0)
        return replace(wanted, position=position, yaw=yaw)
