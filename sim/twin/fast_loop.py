"""All that happens at 500 Hz or faster, but for the rigid body itself: `act` comes before its step, `sense` after.

`memory` is an array of one PARTS, because numba takes an array in some hundred times faster than a record.
"""

import math

from msgspec import Struct

from cfsafe.flight.compiled import Record, kernel, layout
from cfsafe.flight.vectors import Quaternion, Vec3
from cfsafe.sim.twin.dynamics import DYNAMICS, MOTION, STEP, floor_gap, step_motors, total_force
from cfsafe.sim.twin.imu import SENSOR, sample_sensor
from cfsafe.sim.twin.lighthouse import LIGHTHOUSE, turn_rotor, update_jitter
from cfsafe.sim.twin.noise import NOISE, is_running_low
from cfsafe.sim.twin.onboard.attitude import PIDS, run_pids
from cfsafe.sim.twin.onboard.commander import Setpoint
from cfsafe.sim.twin.onboard.compression import compress_quaternion
from cfsafe.sim.twin.onboard.deck import DECK, fuse_turn, is_kept, refresh_status, turn_to_process
from cfsafe.sim.twin.onboard.estimator import ESTIMATOR, begin_millisecond, current_estimate, end_millisecond
from cfsafe.sim.twin.onboard.power import POWER, mix, motor_forces, smooth_voltage
from cfsafe.sim.twin.spatial import GRAVITY, UP, add_scaled, as_vector, euler_angles, scaled, store, to_body, to_world
from cfsafe.sim.twin.tilt_shaping import SHAPING, shape_tilt

TRACK_ROWS = 1024
_DEGREES = 180.0 / math.pi

DRONE_STATE = layout(
    now=int,  # ms on the drone's own clock
    motion=MOTION,
    has_tumbled=int,
    dynamics=DYNAMICS,
    accelerometer=SENSOR,
    gyro=SENSOR,
    lighthouse=LIGHTHOUSE,
    deck=DECK,
    estimator=ESTIMATOR,
    shaping=SHAPING,
    pids=PIDS,
    power=POWER,
    noise=NOISE,
    track=(float, (TRACK_ROWS, 6, 3)),  # position, velocity and angles of each step: true, then estimated
    track_rows=int,
)


class Readings(Struct, frozen=True, gc=False):
    """What the drone knows of itself, in SI units and right-handed angles."""

    position: Vec3
    velocity: Vec3
    attitude: Quaternion
    compressed_attitude: int
    position_variance: Vec3
    velocity_variance: Vec3
    acceleration: Vec3  # the specific force in the estimated world frame
    specific_force: Vec3  # in the body frame
    rates: Vec3
    stations: int  # bit n is the station on channel n + 1


def act(memory: Record, setpoint: Setpoint) -> tuple[Vec3, Vec3]:
    """The PIDs, on the estimate, and the motors. Returns the force and the torque on the body."""
    parts, (roll, pitch, yaw_rate, thrust) = memory[0], setpoint
    if thrust:
        roll, pitch = shape_tilt(parts.shaping, roll, pitch)
    phi, theta, psi = scaled(euler_angles(current_estimate(parts.estimator)[2]), _DEGREES)
    gyro = scaled(as_vector(parts.gyro.reading), _DEGREES)
    outputs = run_pids(parts.pids, (roll, pitch, yaw_rate, thrust), (phi, -theta, psi), gyro)
    targets = motor_forces(parts.power, mix(thrust, outputs)) if thrust else (0.0, 0.0, 0.0, 0.0)
    return step_motors(parts.dynamics, parts.motion, targets)


def sense(memory: Record, stations: Record, pose: tuple[Vec3, Quaternion], speeds: tuple[Vec3, Vec3]) -> float:
    """Sensors and estimator, for the two milliseconds that led to this true state. Returns the gap to the floor."""
    parts, (position, attitude), (velocity, spin) = memory[0], pose, speeds
    motion, estimator, lighthouse, noise = parts.motion, parts.estimator, parts.lighthouse, parts.noise
    acceleration = scaled(add_scaled(velocity, as_vector(motion.velocity), -1.0), 1.0 / STEP)
    force, rates = to_body(attitude, add_scaled(acceleration, UP, GRAVITY)), to_body(attitude, spin)
    store(motion.position, position)
    store(motion.velocity, velocity)
    store(motion.attitude, attitude)
    load = _load(parts)
    for _ in range(2):
        parts.now += 1
        smooth_voltage(parts.power)
        sample_sensor(parts.accelerometer, force, load, noise)
        sample_sensor(parts.gyro, rates, load, noise)
        begin_millisecond(estimator, as_vector(parts.accelerometer.reading), as_vector(parts.gyro.reading), parts.now)
        if parts.now % 20 == 0:
            update_jitter(lighthouse, noise)
        received = 0
        for index in range(lighthouse.count):
            if turn_rotor(lighthouse, stations[index], motion, parts.now, noise):
                received |= 1 << index
                station = turn_to_process(parts.deck, stations, index, parts.now)
                if estimator.uses_kalman and estimator.takes_sweeps and is_kept(parts.deck, noise):
                    fuse_turn(estimator.kalman, station, parts.now)
                    if station.is_reflected:
                        lighthouse.reflection = 0.0
        refresh_status(parts.deck, received, parts.now)
        end_millisecond(estimator)
    _record(parts, position, velocity, attitude)
    up = to_body(attitude, UP)
    parts.has_tumbled |= up[2] < 0.0
    return floor_gap(parts.dynamics, motion, up)


def read(memory: Record) -> tuple[float, tuple[Vec3, Vec3, Quaternion, int, Vec3, Vec3, Vec3, Vec3, Vec3, int]]:
    """The motors' share of full thrust, and the fields of `Readings`."""
    parts = memory[0]
    position, velocity, attitude = current_estimate(parts.estimator)
    p, force = parts.estimator.kalman.covariance, as_vector(parts.accelerometer.reading)
    of_position, of_velocity = (p[0, 0], p[1, 1], p[2, 2]), (p[3, 3], p[4, 4], p[5, 5])
    felt, rates, stations = to_world(attitude, force), as_vector(parts.gyro.reading), parts.deck.stations
    packed = compress_quaternion(attitude)
    return _load(parts), (position, velocity, attitude, packed, of_position, of_velocity, felt, force, rates, stations)


def supply(memory: Record, voltage: float) -> bool:
    """Sets the battery's voltage, and says if the noise is running low. Python takes longer to reach into a record."""
    memory[0].power.voltage = voltage
    return is_running_low(memory[0].noise)


@kernel
def _load(parts: Record) -> float:
    share: float = total_force(parts.dynamics) / (4.0 * parts.power.max_force)
    return share


@kernel
def _record(parts: Record, position: Vec3, velocity: Vec3, attitude: Quaternion) -> None:
    onboard = current_estimate(parts.estimator)
    columns = position, velocity, euler_angles(attitude), onboard[0], onboard[1], euler_angles(onboard[2])
    for group in range(6):
        for axis in range(3):
            parts.track[parts.track_rows % TRACK_ROWS, group, axis] = columns[group][axis]
    parts.track_rows += 1
