"""The true motion, and the forces that cause it: four lagged and unequal motors, ground effect, drag and wind."""

import math

import numpy as np

from cfsafe.flight.compiled import Record, kernel, layout
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import Vec3
from cfsafe.sim.twin.spatial import add_scaled, as_quaternion, as_vector, scaled, subtract, to_body, to_world

STEP = 0.002  # s
HALF_HEIGHT = 0.012  # m from the centre of mass to the feet
_MOTOR_STRENGTH_SIGMA = 0.015  # standard deviation of a motor's force, as a share; assumed
_AXIS_TILT_SIGMA = math.radians(0.5)  # standard deviation of the thrust axis from the IMU's z, each way; assumed
_ROTOR_REACH = 1.5  # arm lengths from the centre to the propellers' tips
_MAX_GROUND_EFFECT = 0.15  # share of thrust gained at the floor; a guess

Motors = tuple[float, float, float, float]  # M1 front right, then clockwise seen from above

# The true state, as PyBullet last gave it, in the world frame.
MOTION = layout(position=(float, 3), velocity=(float, 3), attitude=(float, 4))

DYNAMICS = layout(
    forces=(float, 4),  # N that each motor would give if it were as the firmware assumes, away from the floor
    strengths=(float, 4),  # each motor's true force over that
    force_scale=float,  # a further factor, for all four
    motor_response=float,  # share of the way to its target that a motor's force goes in one step
    thrust_axis=(float, 3),  # in the body frame
    lever=float,  # m from the centre to a motor, along x and along y
    torque_per_force=float,  # m, about a rotor's own axis
    rotor_radius=float,  # m, of one rotor that stands for all four
    drag=(float, 2),  # N·s/m, in the rotors' plane and across it
    wind=(float, 3),  # m/s, in the world frame
    floor_z=float,
)


def set_up_dynamics(dynamics: Record, scenario: Scenario, torque_per_force: float, random: np.random.Generator) -> None:
    """Fill in the vehicle's constants, and draw the errors of this drone's motors."""
    vehicle = scenario.vehicle
    imperfection = scenario.twin.imperfection
    dynamics["strengths"] = 1.0 + imperfection * _MOTOR_STRENGTH_SIGMA * random.standard_normal(4)
    axis = np.append(imperfection * _AXIS_TILT_SIGMA * random.standard_normal(2), 1.0)
    dynamics["thrust_axis"] = axis / np.linalg.norm(axis)
    dynamics["motor_response"] = 1.0 - math.exp(-STEP / vehicle.thrust_lag)
    dynamics["lever"] = vehicle.arm_length / math.sqrt(2)
    dynamics["torque_per_force"] = torque_per_force
    dynamics["rotor_radius"] = _ROTOR_REACH * vehicle.arm_length
    dynamics["drag"] = np.multiply(vehicle.drag, scenario.twin.drag_scale)
    dynamics["wind"] = scenario.twin.wind
    dynamics["floor_z"] = scenario.arena.min[2]


@kernel
def ground_effect(rotor_radius: float, height: float) -> float:
    """The thrust over that in free air, by Cheeseman and Bennett's law: 1 / (1 − (R / 4z)²), up to a limit."""
    ratio = rotor_radius / (4.0 * height)
    cushion = ratio * ratio
    max_cushion = _MAX_GROUND_EFFECT / (1.0 + _MAX_GROUND_EFFECT)
    return 1.0 / (1.0 - (cushion if cushion < max_cushion else max_cushion))


@kernel
def step_motors(dynamics: Record, targets: Motors) -> None:
    """Move the motors' forces one step towards these, as a first-order lag."""
    for motor in range(4):
        dynamics.forces[motor] += dynamics.motor_response * (targets[motor] - dynamics.forces[motor])


@kernel
def force_and_torque(dynamics: Record, motion: Record) -> tuple[Vec3, Vec3]:
    """What the rotors and the air exert on the body, in the world frame."""
    m1 = dynamics.forces[0] * dynamics.strengths[0]
    m2 = dynamics.forces[1] * dynamics.strengths[1]
    m3 = dynamics.forces[2] * dynamics.strengths[2]
    m4 = dynamics.forces[3] * dynamics.strengths[3]
    roll_torque = dynamics.lever * (m3 + m4 - m1 - m2)
    pitch_torque = dynamics.lever * (m2 + m3 - m1 - m4)
    yaw_torque = dynamics.torque_per_force * (m2 + m4 - m1 - m3)
    torque = scaled((roll_torque, pitch_torque, yaw_torque), dynamics.force_scale)

    height = motion.position[2] - dynamics.floor_z
    thrust = dynamics.force_scale * (m1 + m2 + m3 + m4) * ground_effect(dynamics.rotor_radius, height)

    attitude = as_quaternion(motion.attitude)
    airflow = to_body(attitude, subtract(as_vector(dynamics.wind), as_vector(motion.velocity)))
    drag = dynamics.drag[0] * airflow[0], dynamics.drag[0] * airflow[1], dynamics.drag[1] * airflow[2]
    force = add_scaled(drag, as_vector(dynamics.thrust_axis), thrust)
    return to_world(attitude, force), to_world(attitude, torque)


@kernel
def total_force(dynamics: Record) -> float:
    """The four motors' nominal force, in N."""
    total: float = dynamics.forces[0] + dynamics.forces[1] + dynamics.forces[2] + dynamics.forces[3]
    return total


@kernel
def floor_gap(dynamics: Record, motion: Record, up: Vec3) -> float:
    """The height in m of the body's lowest corner above the floor. `up` is the world's z in the body frame."""
    corner_depth = dynamics.lever * (abs(up[0]) + abs(up[1])) + HALF_HEIGHT * abs(up[2])
    gap: float = motion.position[2] - dynamics.floor_z - corner_depth
    return gap
