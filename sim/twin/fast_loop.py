"""The twin's compiled entry points, and the one record that holds their state.

They do all that happens at 500 Hz or faster, but for the rigid body itself: `act` comes before PyBullet's step, and
`sense` after it. Each takes `state_array`, an array of one DRONE_STATE, because numba takes an array in some hundred
times faster than a record.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cfsafe.flight.compiled import Record, entry_point, kernel, layout
from cfsafe.flight.vectors import ZERO, Quaternion, Vec3
from cfsafe.sim.twin.battery import BATTERY, discharge
from cfsafe.sim.twin.dynamics import DYNAMICS, MOTION, STEP, floor_gap, force_and_torque, step_motors, total_force
from cfsafe.sim.twin.imu import SENSOR, sample_sensor
from cfsafe.sim.twin.lighthouse import JITTER_PERIOD, LIGHTHOUSE, STATION, turn_rotor, update_jitter
from cfsafe.sim.twin.noise import NOISE
from cfsafe.sim.twin.onboard.attitude import run_pids
from cfsafe.sim.twin.onboard.controller import CONTROLLER, tilt_and_thrust
from cfsafe.sim.twin.onboard.deck import DECK, fuse_turn, refresh_status, survives_thinning, turn_to_process
from cfsafe.sim.twin.onboard.estimator import ESTIMATOR, begin_millisecond, current_estimate, end_millisecond
from cfsafe.sim.twin.onboard.log_values import LOG_VALUES, LogFaults, log_battery, log_estimate, log_imu
from cfsafe.sim.twin.onboard.power import POWER, mix, motor_forces, smooth_voltage
from cfsafe.sim.twin.onboard.setpoints import IDLE, RATE, THRUST, Setpoint
from cfsafe.sim.twin.spatial import (
    GRAVITY,
    LEVEL,
    UP,
    add_scaled,
    as_vector,
    euler_angles,
    scaled,
    store,
    subtract,
    to_body,
)
from cfsafe.sim.twin.tilt_shaping import SHAPING, shape_tilt
from cfsafe.sim.twin.truth import TRUTH_BUFFER, record_truth

_DEGREES_PER_RADIAN = 180.0 / math.pi
_MILLISECONDS_PER_STEP = 2

DRONE_STATE = layout(
    # The physical drone and its room.
    motion=MOTION,
    has_tumbled=bool,
    dynamics=DYNAMICS,
    battery=BATTERY,
    accelerometer=SENSOR,
    gyro=SENSOR,
    lighthouse=LIGHTHOUSE,
    shaping=SHAPING,
    # The firmware.
    now=int,  # ms on the drone's own clock
    deck=DECK,
    estimator=ESTIMATOR,
    controller=CONTROLLER,
    power=POWER,
    log_values=LOG_VALUES,
    # The simulation's own.
    noise=NOISE,
    truth=TRUTH_BUFFER,
)


@dataclass(frozen=True)
class EntryPoints:
    """This module's functions of the same names, as machine code."""

    act: Callable[[Record, Setpoint, float], tuple[Vec3, Vec3]]
    sense: Callable[[Record, Record, float, tuple[Vec3, Quaternion], tuple[Vec3, Vec3]], float]
    read_log: Callable[[Record, LogFaults], float]
    read_estimate: Callable[[Record], tuple[Vec3, Vec3, Quaternion]]
    draw_power: Callable[[Record, float, float], None]


@functools.cache
def compiled_entry_points() -> EntryPoints:
    """Compile them, or load them from the disk, once for all the twins of a process."""
    state_array = np.zeros(1, DRONE_STATE)
    stations = np.zeros(1, STATION)
    return EntryPoints(
        act=entry_point(act, state_array, IDLE, 0.0),
        sense=entry_point(sense, state_array, stations, 0.0, (ZERO, LEVEL), (ZERO, ZERO)),
        read_log=entry_point(read_log, state_array, LogFaults()),
        read_estimate=entry_point(read_estimate, state_array),
        draw_power=entry_point(draw_power, state_array, 0.0, 0.0),
    )


def act(state_array: Record, setpoint: Setpoint, downwash: float) -> tuple[Vec3, Vec3]:
    """Run the controller on the estimate, and the motors. Returns the force and the torque on the body.

    Both are in the world frame. `downwash` is a force in N, downwards.
    """
    state = state_array[0]
    position, velocity, attitude = current_estimate(state.estimator)
    angles = scaled(euler_angles(attitude), _DEGREES_PER_RADIAN)
    onboard_angles = angles[0], -angles[1], angles[2]  # on board, pitch is nose-up positive
    gyro = scaled(as_vector(state.gyro.reading), _DEGREES_PER_RADIAN)

    roll, pitch, thrust = tilt_and_thrust(state.controller, setpoint, position, velocity, angles[2], state.now)
    if thrust and setpoint.horizontal != RATE:
        roll, pitch = shape_tilt(state.shaping, roll, pitch)
    attitude_setpoint = Setpoint(roll, pitch, setpoint.yaw, thrust, ZERO, setpoint.horizontal, THRUST, setpoint.heading)
    outputs = run_pids(state.controller.pids, attitude_setpoint, onboard_angles, gyro)

    targets = motor_forces(state.power, mix(thrust, outputs)) if thrust else (0.0, 0.0, 0.0, 0.0)
    step_motors(state.dynamics, targets)
    force, torque = force_and_torque(state.dynamics, state.motion)
    return (force[0], force[1], force[2] - downwash), torque


def sense(
    state_array: Record, stations: Record, time: float, pose: tuple[Vec3, Quaternion], speeds: tuple[Vec3, Vec3]
) -> float:
    """Run the sensors and the estimator for the step that led to this true state. Returns the gap to the floor, in m.

    `time` is that of the step's end, for the row of truth that is recorded.
    """
    state = state_array[0]
    position, attitude = pose
    velocity, spin = speeds
    acceleration = scaled(subtract(velocity, as_vector(state.motion.velocity)), 1.0 / STEP)
    specific_force = to_body(attitude, add_scaled(acceleration, UP, GRAVITY))
    rates = to_body(attitude, spin)
    store(state.motion.position, position)
    store(state.motion.velocity, velocity)
    store(state.motion.attitude, attitude)

    load = _load(state)
    for _ in range(_MILLISECONDS_PER_STEP):
        state.now += 1
        smooth_voltage(state.power)
        sample_sensor(state.accelerometer, specific_force, load, state.noise)
        sample_sensor(state.gyro, rates, load, state.noise)
        begin_millisecond(
            state.estimator, as_vector(state.accelerometer.reading), as_vector(state.gyro.reading), state.now
        )
        _receive_sweeps(state, stations)
        end_millisecond(state.estimator)

    record_truth(state.truth, time, (position, velocity, attitude), current_estimate(state.estimator))
    up = to_body(attitude, UP)
    if up[2] < 0.0:
        state.has_tumbled = True
    return floor_gap(state.dynamics, state.motion, up)


def read_log(state_array: Record, faults: LogFaults) -> float:
    """Renew the values that the log offers. Returns the motors' share of full thrust."""
    state = state_array[0]
    specific_force = as_vector(state.accelerometer.reading)
    log_battery(state.log_values, state.battery)
    log_imu(state.log_values, specific_force, as_vector(state.gyro.reading))
    if not faults.is_frozen:
        log_estimate(state.log_values, state.estimator, state.deck, specific_force, faults)
    return _load(state)


def read_estimate(state_array: Record) -> tuple[Vec3, Vec3, Quaternion]:
    """The position, the velocity and the attitude that the controller flies on."""
    return current_estimate(state_array[0].estimator)


def draw_power(state_array: Record, load: float, dt: float) -> None:
    """Discharge the battery for `dt` seconds at that share of full thrust, and give the motors its new voltage."""
    state = state_array[0]
    discharge(state.battery, load, dt)
    state.power.voltage = state.battery.voltage


@kernel
def _receive_sweeps(state: Record, stations: Record) -> None:
    """Turn the Lighthouse stations for a millisecond, and give the Kalman filter the turns that the deck delivers."""
    lighthouse = state.lighthouse
    estimator = state.estimator
    if state.now % JITTER_PERIOD == 0:
        update_jitter(lighthouse, state.noise)
    received_mask = 0
    for index in range(lighthouse.station_count):
        if turn_rotor(lighthouse, stations[index], state.motion, state.now, state.noise):
            received_mask |= 1 << index
            turn = turn_to_process(state.deck, stations, index, state.now)
            if estimator.uses_kalman and estimator.fuses_sweeps and survives_thinning(state.deck, state.noise):
                fuse_turn(estimator.kalman, turn, state.now)
                if turn.is_reflected:
                    lighthouse.reflection = 0.0  # that fault strikes once
    refresh_status(state.deck, received_mask, state.now)


@kernel
def _load(state: Record) -> float:
    """The motors' share of full thrust."""
    share: float = total_force(state.dynamics) / (4.0 * state.power.max_force)
    return share
