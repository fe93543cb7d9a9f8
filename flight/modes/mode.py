"""What every phase's guidance has in common."""

import math

from cfsafe.flight.control.yaw import YawSetpoint
from cfsafe.flight.estimation.belief import Belief
from cfsafe.flight.planning.route import ARRIVED
from cfsafe.flight.records import ControllerOutput, FilterInput, Inputs
from cfsafe.flight.supervisor.table import Condition
from cfsafe.flight.vectors import Vec3

_SLOW = 0.2  # m/s
_FACING = math.radians(3)


class FlightMode:
    """Guidance for one phase, made anew each time the phase begins."""

    goal: Vec3 | None = None
    spot: Vec3 | None = None  # above where it means to land
    speed_limit: float | None = None
    floor = False  # whether the filter keeps the drone off the floor
    way = 0.0  # m that it must fly before it can come down
    turn: YawSetpoint | None = None  # None holds the heading
    answer: ControllerOutput | None = None
    report: Condition | None = None  # for the supervisor's next tick

    @property
    def obeys_next(self) -> bool:
        """Whether its next acceleration is a nominal's."""
        return False

    def watch(self, inputs: Inputs) -> None:
        """What a stage that steers nothing does instead. It needs no estimate."""

    def acceleration(self, state: FilterInput, belief: Belief, inputs: Inputs) -> Vec3 | None:
        """The acceleration wanted, disturbance aside; None if nothing is steered."""
        self.watch(inputs)
        return None


def has_settled(state: FilterInput, goal: Vec3, within: float = ARRIVED) -> bool:
    return math.dist(state.position, goal) < within and math.hypot(*state.velocity) < _SLOW


def faces(belief: Belief, turn: YawSetpoint | None) -> bool:
    return turn is None or turn.yaw is None or abs(math.remainder(turn.yaw - belief.yaw, math.tau)) < _FACING
