"""The true motion, and the forces that cause it: four lagged and unequal motors, ground effect, drag and wind."""

import math

import numpy as np

from cfsafe.flight.compiled import Record, kernel, layout
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import Vec3
from cfsafe.sim.twin.spatial import add_scaled, as_quaternion, as_vector, scaled, to_body, to_world

STEP = 0.002  # s
HALF_HEIGHT = 0.012  # m from the centre of mass to the feet
_MOTOR_SPREAD = 0.015  # standard deviation of a motor's force; assumed
_AXIS_TILT = math.radians(0.5)  # standard deviation of the thrust axis from the IMU's z, each way; assumed
_ROTOR_REACH = 1.5  # arm lengths from the centre to the propellers' tips
_MOST_GROUND_EFFECT = 0.15  # share of thrust gained at the floor; a guess

Motors = tuple[float, float, float, float]  # M1 front right, then clockwise seen from above

MOTION = layout(position=(float, 3), velocity=(float, 3), attitude=(float, 4))
DYNAMICS = layout(
    forces=(float, 4),  # N that each motor would give if it were as the firmware assumes, away from the floor
    strengths=(float, 4),
    force_scale=float,
    response=float,  # share of the way to its target that a motor's force goes in one step
    thrust_axis=(float, 3),
    lever=float,  # m from the centre to a motor, along x and along y
    twist=float,  # m; torque over force
    rotor_radius=float,  # m, of one rotor that stands for all four
    drag=(float, 2),  # N·s/m, in the rotors' plane and across it
    wind=(float, 3),
    floor=float,
)


def set_up_dynamics(dynamics: Record, scenario: Scenario, twist: float, random: np.random.Generator) -> None:
    vehicle, truth = scenario.vehicle, scenario.twin
    dynamics["strengths"] = 1.0 + truth.imperfection * _MOTOR_SPREAD * random.standard_normal(4)
    axis = np.append(truth.imperfection * _AXIS_TILT * random.standard_normal(2), 1.0)
    dynamics["thrust_axis"] = axis / np.linalg.norm(axis)
    dynamics["response"] = 1.0 - math.exp(-STEP / vehicle.thrust_lag)
    dynamics["lever"], dynamics["twist"] = vehicle.arm_length / math.sqrt(2), twist
    dynamics["rotor_radius"] = _ROTOR_REACH * vehicle.arm_length
    dynamics["drag"] = np.multiply(vehicle.drag, truth.drag_scale)
    dynamics["wind"], dynamics["floor"] = truth.wind, scenario.arena.min[2]


@kernel
def ground_effect(rotor_radius: float, height: float) -> float:
    """Thrust over that in free air, by Cheeseman and Bennett's law."""
    ratio = rotor_radius / (4.0 * height)
    cushion, most = ratio * ratio, _MOST_GROUND_EFFECT / (1.0 + _MOST_GROUND_EFFECT)
    return 1.0 / (1.0 - (cushion if cushion < most else most))


@kernel
def step_motors(dynamics: Record, motion: Record, targets: Motors) -> tuple[Vec3, Vec3]:
    """Move the motors one step towards these forces. Returns the force and torque on the body, in the world frame."""
    forces, strengths, attitude = dynamics.forces, dynamics.strengths, as_quaternion(motion.attitude)
    for motor in range(4):
        forces[motor] += dynamics.response * (targets[motor] - forces[motor])
    m1, m2 = forces[0] * strengths[0], forces[1] * strengths[1]
    m3, m4 = forces[2] * strengths[2], forces[3] * strengths[3]
    scale, lever = dynamics.force_scale, dynamics.lever
    torque = lever * (m3 + m4 - m1 - m2), lever * (m2 + m3 - m1 - m4), dynamics.twist * (m2 + m4 - m1 - m3)
    thrust = scale * (m1 + m2 + m3 + m4) * ground_effect(dynamics.rotor_radius, motion.position[2] - dynamics.floor)
    u, v, w = to_body(attitude, add_scaled(as_vector(dynamics.wind), as_vector(motion.velocity), -1.0))
    drag = dynamics.drag[0] * u, dynamics.drag[0] * v, dynamics.drag[1] * w
    force = add_scaled(drag, as_vector(dynamics.thrust_axis), thrust)
    return to_world(attitude, force), to_world(attitude, scaled(torque, scale))


@kernel
def total_force(dynamics: Record) -> float:
    total: float = dynamics.forces[0] + dynamics.forces[1] + dynamics.forces[2] + dynamics.forces[3]
    return total


@kernel
def floor_gap(dynamics: Record, motion: Record, up: Vec3) -> float:
    """From the body's lowest corner to the floor. `up` is the world's z in the body frame."""
    reach = dynamics.lever * (abs(up[0]) + abs(up[1])) + HALF_HEIGHT * abs(up[2])
    gap: float = motion.position[2] - dynamics.floor - reach
    return gap
