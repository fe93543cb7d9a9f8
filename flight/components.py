"""The parts that one drone's tick runs, each with its own state. They are all built before the flight."""

from cfsafe.flight.control.attitude import MOTORS_OFF
from cfsafe.flight.control.core import FilterCore, JerkLimitedFilter
from cfsafe.flight.control.limits import LEAST_MAX_THRUST
from cfsafe.flight.control.yaw import YawController
from cfsafe.flight.estimation.belief import Belief
from cfsafe.flight.estimation.bodies import BodyTracker
from cfsafe.flight.estimation.estimator import Estimator
from cfsafe.flight.modes.manager import ModeManager
from cfsafe.flight.modes.user_nominal import ControllerCall
from cfsafe.flight.records import Body, Command, FilterInput, Inputs, Neighbour
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.supervisor.monitor import Monitor
from cfsafe.flight.vectors import ZERO


class Components:
    """The estimator, the supervisor, the flight modes and the controllers of one drone."""

    def __init__(self, scenario: Scenario, user_controller: ControllerCall | None, rank: int) -> None:
        self.vehicle = scenario.vehicle
        self.estimator = Estimator(scenario)
        self.body_tracker = BodyTracker(scenario)
        self.monitor = Monitor(scenario, self.body_tracker)
        self.modes = ModeManager(scenario, user_controller, rank)
        self.safety_filter = JerkLimitedFilter(FilterCore.for_scenario(scenario))
        self.yaw_controller = YawController(scenario.vehicle.modelled_lag)

    def filter_input(
        self, belief: Belief, inputs: Inputs, bodies: tuple[Body, ...], neighbours: tuple[Neighbour, ...]
    ) -> FilterInput:
        """The state at the time at which this tick's command will act."""
        position, velocity, acceleration = belief.predicted
        return FilterInput(
            t=belief.t,
            position=position,
            velocity=velocity,
            acceleration=acceleration,
            disturbance=belief.disturbance,
            max_thrust=max(belief.thrust_scale * inputs.max_thrust / self.vehicle.mass, LEAST_MAX_THRUST),
            extra_buffer=belief.extra_buffer if belief.airborne else 0.0,
            floor=self.modes.has_floor_barrier,
            bodies=bodies,
            neighbours=neighbours,
            step=belief.steps if belief.airborne else ZERO,
        )

    def unfiltered_command(self, t: float, belief: Belief | None) -> Command:
        """Zero thrust, or the command of the blind landing. `belief` is None if this tick has made none."""
        landing = self.modes.blind_landing
        command = MOTORS_OFF if landing is None else landing.command(t, belief)
        thrust = command.thrust / self.vehicle.mass
        self.estimator.command((0.0, 0.0, thrust), thrust)
        return command
