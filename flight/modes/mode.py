"""What every flight mode has in common."""

import math

from msgspec import Struct
from msgspec.structs import replace

from cfsafe.flight.control.yaw import YawSetpoint
from cfsafe.flight.estimation.belief import Belief
from cfsafe.flight.planning.route import ARRIVED
from cfsafe.flight.records import ControllerOutput, FilterInput, Inputs
from cfsafe.flight.supervisor.table import Condition
from cfsafe.flight.vectors import Vec3

_SLOW = 0.2  # m/s
_FACING = math.radians(3)


class ModeOutput(Struct, frozen=True, gc=False):
    """What a flight mode wants on one tick: a setpoint, the limits that go with it, and news of its progress."""

    acceleration: Vec3 | None = None  # m/s², disturbance aside; None if nothing is steered
    yaw: YawSetpoint | None = None  # None holds the heading

    speed_limit: float | None = None  # m/s
    max_thrust: float = math.inf  # m/s²
    max_extra_buffer: float = math.inf  # m, beyond the length of the position's steps
    drops_floor_barrier: bool = False
    is_standing: bool = False  # the floor carries the drone

    report: Condition | None = None  # for the supervisor's next tick
    detail: str = ""  # of the report
    way: float = 0.0  # m that the drone must still fly before it can come down
    goal: Vec3 | None = None  # this and the next are for the log
    answer: ControllerOutput | None = None

    def limit(self, state: FilterInput, has_floor_barrier: bool) -> FilterInput:
        """The state as the safety filter is to see it, under these limits."""
        return replace(
            state,
            max_thrust=min(state.max_thrust, self.max_thrust),
            extra_buffer=min(state.extra_buffer, self.max_extra_buffer + math.hypot(*state.step)),
            floor=has_floor_barrier and not self.drops_floor_barrier,
            is_standing=self.is_standing,
        )


IDLE = ModeOutput()


class FlightMode:
    """The guidance of one phase, made anew each time that the phase begins. This base class steers nothing."""

    has_floor_barrier = False  # whether the filter keeps the drone off the floor
    landing_site: Vec3 | None = None  # a point above where it means to land

    @property
    def asks_nominal_next(self) -> bool:
        """Whether its next setpoint will be a nominal controller's."""
        return False

    def update(self, state: FilterInput, belief: Belief, inputs: Inputs) -> ModeOutput:
        """One tick."""
        return self.update_without_estimate(inputs)

    def update_without_estimate(self, inputs: Inputs) -> ModeOutput:
        """One tick of a mode that steers nothing. It is all that runs once the estimator has failed."""
        return IDLE


def has_settled(state: FilterInput, goal: Vec3, within: float = ARRIVED) -> bool:
    """Whether the drone is at the goal, and slow."""
    return math.dist(state.position, goal) < within and math.hypot(*state.velocity) < _SLOW


def faces(belief: Belief, wanted: YawSetpoint | None) -> bool:
    """Whether the drone has the heading that is wanted, if any is."""
    return wanted is None or wanted.yaw is None or abs(math.remainder(wanted.yaw - belief.yaw, math.tau)) < _FACING
