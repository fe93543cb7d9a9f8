"""The numbers behind the log's variables, in the firmware's units and signs. `variables` gives them their names."""

import math
from typing import NamedTuple

from cfsafe.flight.compiled import Record, kernel, layout
from cfsafe.flight.vectors import Vec3
from cfsafe.sim.twin.battery import is_low
from cfsafe.sim.twin.faults import NO_AXIS
from cfsafe.sim.twin.onboard.compression import compress_quaternion
from cfsafe.sim.twin.onboard.estimator import current_estimate
from cfsafe.sim.twin.onboard.kalman import POSITION, VELOCITY
from cfsafe.sim.twin.spatial import GRAVITY, UP, euler_angles, store, to_world

_ONBOARD_SIGNS = (1.0, -1.0, 1.0)  # of roll, pitch and yaw; on board, pitch is nose-up positive
_ON_BATTERY = 0  # pm.state
_LOW_POWER = 3  # pm.state
_NOT_RECEIVING = 0  # lighthouse.status
_FEEDING_ESTIMATOR = 2  # lighthouse.status

# All are floats, so that the record can also be read as one array.
LOG_VALUES = layout(
    supervisor_info=float,  # from the supervisor's last step
    thrust=float,  # counts
    voltage=float,
    voltage_mv=float,
    power_state=float,
    # The IMU, in the body frame.
    specific_force_g=(float, 3),
    gyro_deg=(float, 3),  # °/s, right-handed
    rates_mrad=(float, 3),  # mrad/s, with the onboard signs
    # The estimate, in the world frame.
    position=(float, 3),
    position_mm=(float, 3),
    position_variance=(float, 3),
    velocity=(float, 3),
    velocity_mm=(float, 3),  # mm/s
    velocity_variance=(float, 3),  # along the body's axes
    acceleration_g=(float, 3),  # without gravity's reaction
    acceleration_mm=(float, 3),  # mm/s², with gravity's reaction
    attitude=(float, 4),
    compressed_attitude=float,
    angles_deg=(float, 3),  # with the onboard signs
    station_mask=float,  # bit n is the station on channel n + 1
    lighthouse_status=float,
)


class LogFaults(NamedTuple):
    """Faults that lie between the Kalman filter and the log, since no sensor can make the filter behave so."""

    is_frozen: bool = False  # the whole estimate repeats
    stuck_axis: int = NO_AXIS  # the axis on which the position repeats
    is_nan: bool = False  # x is NaN, unless an axis is stuck


@kernel
def log_battery(values: Record, battery: Record) -> None:
    values.voltage = battery.voltage
    values.voltage_mv = 1e3 * battery.voltage
    values.power_state = _LOW_POWER if is_low(battery) else _ON_BATTERY


@kernel
def log_imu(values: Record, specific_force: Vec3, rates: Vec3) -> None:
    """Convert the IMU's readings, which are in m/s² and rad/s."""
    for axis in range(3):
        values.specific_force_g[axis] = specific_force[axis] / GRAVITY
        values.gyro_deg[axis] = math.degrees(rates[axis])
        values.rates_mrad[axis] = 1e3 * _ONBOARD_SIGNS[axis] * rates[axis]


@kernel
def log_estimate(values: Record, estimator: Record, deck: Record, specific_force: Vec3, faults: LogFaults) -> None:
    """Convert the estimate, its variances and the Lighthouse deck's status."""
    position, velocity, attitude = current_estimate(estimator)
    if faults.is_nan and faults.stuck_axis == NO_AXIS:
        position = math.nan, position[1], position[2]
    acceleration = to_world(attitude, specific_force)
    angles = euler_angles(attitude)
    covariance = estimator.kalman.covariance
    for axis in range(3):
        if axis != faults.stuck_axis:
            values.position[axis] = position[axis]
            values.position_mm[axis] = 1e3 * position[axis]
        values.position_variance[axis] = covariance[POSITION + axis, POSITION + axis]
        values.velocity[axis] = velocity[axis]
        values.velocity_mm[axis] = 1e3 * velocity[axis]
        values.velocity_variance[axis] = covariance[VELOCITY + axis, VELOCITY + axis]
        values.acceleration_g[axis] = acceleration[axis] / GRAVITY - UP[axis]
        values.acceleration_mm[axis] = 1e3 * acceleration[axis]
        values.angles_deg[axis] = _ONBOARD_SIGNS[axis] * math.degrees(angles[axis])
    store(values.attitude, attitude)
    values.compressed_attitude = compress_quaternion(attitude)
    values.station_mask = deck.reported_mask
    values.lighthouse_status = _FEEDING_ESTIMATOR if deck.reported_mask else _NOT_RECEIVING
