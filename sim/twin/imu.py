"""The accelerometer and the gyro at 1 kHz, with the firmware's low-pass filters."""

import math

import numpy as np

from cfsafe.flight.compiled import Record, kernel, layout
from cfsafe.flight.settings.twin import TwinSettings
from cfsafe.flight.vectors import Vec3
from cfsafe.sim.twin.noise import draw_normal
from cfsafe.sim.twin.spatial import GRAVITY, clamp, scaled

_RATE = 1000.0  # Hz
_DEGREE = math.pi / 180
_ACCELEROMETER_BIAS = 0.02 * GRAVITY  # m/s² at most, per axis
_GYRO_SCALE_ERROR = 0.01  # at most
_MOTOR_OFFSET_SHARES = (1.0, 1.0, 0.26)  # real logs shift by up to 23 mg sideways, and by 6 mg along z
_FULL_MOTOR_OFFSET = 0.4  # share of full thrust at which that shift is complete
_FULL_VIBRATION = 0.3  # share of full thrust from which the noise is that of flight

# Standard deviations after the filters. The brushed drones are those of Bitcraze's positioning data set, and the
# Brushless those of TU Berlin's IMRC Lab.
_QUIET_ACCELEROMETER = 0.0012  # g
_FLYING_ACCELEROMETER = (0.010, 0.019, 0.011)  # g
_QUIET_GYRO = 0.12  # °/s
_FLYING_GYRO = (1.1, 1.3, 0.3)  # °/s
_FLYING_BRUSHLESS_GYRO = (2.2, 2.7, 1.8)  # °/s

# Three axes of either sensor, in m/s² or rad/s.
SENSOR = layout(
    reading=(float, 3),
    scale=(float, 3),
    bias=(float, 3),
    motor_offset=(float, 3),  # what the bias gains once the motors spin
    limit=float,
    quiet_noise=float,  # standard deviations before the filter
    flight_noise=(float, 3),
    filter=(float, 3),  # a second-order Butterworth filter's gain and two feedback terms
    memory=(float, (3, 2)),
)


def set_up_imu(
    accelerometer: Record, gyro: Record, truth: TwinSettings, is_brushless: bool, random: np.random.Generator
) -> None:
    """Draws this drone's sensor errors."""
    imperfection = truth.imperfection
    force_noise = scaled(_FLYING_ACCELEROMETER, truth.vibration)
    rate_noise = scaled(_FLYING_BRUSHLESS_GYRO if is_brushless else _FLYING_GYRO, truth.vibration)
    _set_up(accelerometer, 30.0, 24 * GRAVITY, imperfection * GRAVITY, _QUIET_ACCELEROMETER, force_noise)
    _set_up(gyro, 80.0, 2000 * _DEGREE, imperfection * _DEGREE, _QUIET_GYRO, rate_noise)
    accelerometer["bias"] = imperfection * _ACCELEROMETER_BIAS * random.uniform(-1, 1, 3)
    gyro["scale"] += imperfection * _GYRO_SCALE_ERROR * random.uniform(-1, 1, 3)
    offset_shares, bias_shares = random.spawn(1)[0].uniform(-1, 1, (2, 3))
    accelerometer["motor_offset"] = truth.motor_offset * offset_shares * _MOTOR_OFFSET_SHARES
    gyro["bias"] = truth.gyro_bias_deg * _DEGREE * bias_shares


def _set_up(sensor: Record, cutoff: float, limit: float, unit: float, quiet: float, in_flight: Vec3) -> None:
    k = math.tan(math.pi * cutoff / _RATE)
    terms = k * k, 2.0 * (k * k - 1.0), 1.0 - math.sqrt(2) * k + k * k
    sensor["filter"] = np.divide(terms, 1.0 + math.sqrt(2) * k + k * k)
    passed = math.sqrt(1.11 * cutoff / (_RATE / 2))  # of white noise; the filter's noise bandwidth is 1.11 cutoffs
    sensor["quiet_noise"], sensor["flight_noise"] = unit * quiet / passed, np.multiply(in_flight, unit / passed)
    sensor["scale"], sensor["limit"] = 1.0, limit


@kernel
def sample_sensor(sensor: Record, truth: Vec3, load: float, noise: Record) -> None:
    """Takes one reading. `load` is the motors' share of full thrust."""
    vibration = min(load / _FULL_VIBRATION, 1.0)
    shift = min(load / _FULL_MOTOR_OFFSET, 1.0)
    gain, memory = sensor.filter[0], sensor.memory
    for axis in range(3):
        spread = sensor.quiet_noise + vibration * (sensor.flight_noise[axis] - sensor.quiet_noise)
        bias = sensor.bias[axis] + shift * sensor.motor_offset[axis]
        raw = clamp(sensor.scale[axis] * truth[axis] + bias + spread * draw_normal(noise), sensor.limit)
        sensor.reading[axis] = out = gain * raw + memory[axis, 0]
        memory[axis, 0] = 2.0 * gain * raw - sensor.filter[1] * out + memory[axis, 1]
        memory[axis, 1] = gain * raw - sensor.filter[2] * out
