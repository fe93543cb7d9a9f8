"""One tick of one drone, from its inputs to its command. docs/architecture.md has a diagram.

It has two halves, so that several drones can be told of each other in between.
"""

from cfsafe.flight.components import Components
from cfsafe.flight.control.attitude import attitude_command, commanded_force
from cfsafe.flight.estimation.belief import Belief
from cfsafe.flight.modes.mode import ModeOutput
from cfsafe.flight.records import Command, Event, FilterInput, FilterRecord, Inputs, Neighbour, Status
from cfsafe.flight.supervisor.coordinator import FleetCommand
from cfsafe.flight.vectors import subtract


def observe(
    drone: Components, inputs: Inputs, neighbours: tuple[Neighbour, ...], fleet: FleetCommand, events: list[Event]
) -> FilterInput:
    """Estimates the state, and lets the supervisor choose the flight mode. What it notices is added to `events`."""
    modes = drone.modes
    belief = drone.estimator.update(inputs, modes.phase, events)
    bodies = drone.body_tracker.update(inputs, belief.t, events)
    state = drone.filter_input(belief, inputs, bodies, neighbours)
    conditions = drone.monitor.observe(inputs, belief, modes.phase, modes.output.way, modes.history)
    modes.supervise(inputs.t, state, belief, conditions | fleet.conditions, events, fleet.must_wait)
    return state


def act(
    drone: Components, inputs: Inputs, belief: Belief, state: FilterInput
) -> tuple[Command, ModeOutput, FilterRecord | None]:
    """Asks the flight mode for its setpoint, filters that, and turns it into thrust and attitude."""
    wanted = drone.modes.update(state, belief, inputs)
    if wanted.acceleration is None:  # the motors are off, or the last resort lands the drone
        return drone.unfiltered_command(inputs.t, belief), wanted, None

    state = wanted.limit(state, drone.modes.has_floor_barrier)
    nominal = subtract(wanted.acceleration, state.disturbance)
    record = drone.safety_filter.apply(state, nominal, wanted.speed_limit, drone.yaw_controller.rate)
    if record.status is Status.INVALID_INPUT:
        raise ArithmeticError("the filter was given a state or a nominal that is not finite")

    yaw = drone.yaw_controller.update(belief, wanted.yaw)
    command = attitude_command(record.filtered, yaw, belief, drone.vehicle, inputs.max_thrust)
    drone.estimator.command(commanded_force(record.filtered, belief.thrust_scale), command.thrust / drone.vehicle.mass)
    return command, wanted, record
