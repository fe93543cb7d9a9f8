"""The cascaded position and velocity loops, at 100 Hz. They turn a setpoint's target into a tilt and a thrust.

The horizontal loops work along the estimated heading: forward, and to the left. Nothing is fed forward.
"""

import math

from cfsafe.flight.compiled import Record, kernel, layout
from cfsafe.flight.vectors import ZERO, Vec3
from cfsafe.sim.twin.onboard.setpoints import POSITION, VELOCITY, Setpoint
from cfsafe.sim.twin.spatial import clamp, store, subtract

POSITION_PERIOD = 10  # ms
_DT = 1e-3 * POSITION_PERIOD  # s

# Forward, left and up. The firmware's limits on the integrals are too wide to be reached.
_POSITION_KP = (2.0, 2.0, 2.0)  # m/s for each m
_POSITION_KI = (0.0, 0.0, 0.5)
_MAX_SPEED = 1.1  # m/s that a position error can ask for
_VELOCITY_KP = (25.0, 25.0, 25000.0)  # °, or counts, for each m/s
_VELOCITY_KI = (1.0, 1.0, 15000.0)
_OUTPUT_LIMITS = (20.0, 20.0, 32767.0)  # °, or counts

_BASE_THRUST = 36000.0  # counts, which is less than most drones hover at
_BRUSHLESS_BASE_THRUST = 30000.0
_MIN_THRUST = 20000.0
_MAX_THRUST = 65535.0

POSITION_LOOPS = layout(
    base_thrust=float,
    position_integral=(float, 3),
    velocity_integral=(float, 3),
    # The outputs, which are held until the next run.
    roll=float,  # °
    pitch=float,  # °, nose-up positive
    thrust=float,  # counts
)


def set_up_position_loops(loops: Record, brushless: bool) -> None:
    loops["base_thrust"] = _BRUSHLESS_BASE_THRUST if brushless else _BASE_THRUST


@kernel
def reset_position_loops(loops: Record) -> None:
    store(loops.position_integral, ZERO)
    store(loops.velocity_integral, ZERO)


@kernel
def run_position_loops(loops: Record, setpoint: Setpoint, position: Vec3, velocity: Vec3, yaw: float) -> None:
    """Run one step on the estimate, whose `yaw` is in °.

    As in the firmware, an axis without a target runs too, towards standing still. Its output is not used, but its
    integral is there when the axis is given a target, unless something resets it.
    """
    position_error = _along_heading(subtract(setpoint.target, position), yaw)
    asked_velocity = _along_heading(setpoint.target, yaw) if setpoint.horizontal == VELOCITY else setpoint.target
    own_velocity = _along_heading(velocity, yaw)
    modes = setpoint.horizontal, setpoint.horizontal, setpoint.vertical

    def output(axis: int) -> float:
        wanted = asked_velocity[axis]
        if modes[axis] == POSITION:
            loops.position_integral[axis] += _DT * position_error[axis]
            wanted = _POSITION_KP[axis] * position_error[axis] + _POSITION_KI[axis] * loops.position_integral[axis]
            wanted = clamp(wanted, _MAX_SPEED)
        error = wanted - own_velocity[axis]
        loops.velocity_integral[axis] += _DT * error
        demand = _VELOCITY_KP[axis] * error + _VELOCITY_KI[axis] * loops.velocity_integral[axis]
        return clamp(demand, _OUTPUT_LIMITS[axis])

    loops.pitch = -output(0)
    loops.roll = -output(1)
    loops.thrust = min(max(loops.base_thrust + output(2), _MIN_THRUST), _MAX_THRUST)


@kernel
def _along_heading(vector: Vec3, yaw: float) -> Vec3:
    """A vector of the world frame, as forward, left and up."""
    cos = math.cos(math.radians(yaw))
    sin = math.sin(math.radians(yaw))
    return cos * vector[0] + sin * vector[1], cos * vector[1] - sin * vector[0], vector[2]
