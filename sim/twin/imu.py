"""The accelerometer and the gyro at 1 kHz, with the firmware's low-pass filters."""

import math

import numpy as np

from cfsafe.flight.compiled import Record, kernel, layout
from cfsafe.flight.settings.twin import TwinSettings
from cfsafe.flight.vectors import Vec3
from cfsafe.sim.twin.noise import draw_normal
from cfsafe.sim.twin.spatial import GRAVITY, clamp, scaled

_SAMPLE_RATE = 1000.0  # Hz
_DEGREE = math.pi / 180
_ACCELEROMETER_CUTOFF = 30.0  # Hz
_GYRO_CUTOFF = 80.0  # Hz
_NOISE_BANDWIDTH = 1.11  # of a second-order Butterworth filter, over its cutoff
_ACCELEROMETER_RANGE = 24 * GRAVITY  # m/s²
_GYRO_RANGE = 2000 * _DEGREE  # rad/s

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
    limit=float,  # at which it saturates
    quiet_sigma=float,  # of the noise before the filter, with the motors off
    flight_sigma=(float, 3),  # likewise, in flight
    # A second-order Butterworth filter: b0 (1 + 2 z⁻¹ + z⁻²) / (1 + a1 z⁻¹ + a2 z⁻²).
    b0=float,
    a1=float,
    a2=float,
    delays=(float, (3, 2)),  # its two states on each axis, in transposed direct form II
)


def set_up_imu(
    accelerometer: Record, gyro: Record, settings: TwinSettings, is_brushless: bool, random: np.random.Generator
) -> None:
    """Fill in both sensors, and draw this drone's errors in them."""
    imperfection = settings.imperfection
    force_noise = scaled(_FLYING_ACCELEROMETER, settings.vibration)
    _set_up_filter(accelerometer, _ACCELEROMETER_CUTOFF)
    _set_up_noise(accelerometer, _ACCELEROMETER_CUTOFF, imperfection * GRAVITY, _QUIET_ACCELEROMETER, force_noise)
    accelerometer["limit"] = _ACCELEROMETER_RANGE
    accelerometer["scale"] = 1.0
    accelerometer["bias"] = imperfection * _ACCELEROMETER_BIAS * random.uniform(-1, 1, 3)

    rate_noise = scaled(_FLYING_BRUSHLESS_GYRO if is_brushless else _FLYING_GYRO, settings.vibration)
    _set_up_filter(gyro, _GYRO_CUTOFF)
    _set_up_noise(gyro, _GYRO_CUTOFF, imperfection * _DEGREE, _QUIET_GYRO, rate_noise)
    gyro["limit"] = _GYRO_RANGE
    gyro["scale"] = 1.0 + imperfection * _GYRO_SCALE_ERROR * random.uniform(-1, 1, 3)

    offset_shares, bias_shares = random.spawn(1)[0].uniform(-1, 1, (2, 3))
    accelerometer["motor_offset"] = settings.motor_offset * offset_shares * _MOTOR_OFFSET_SHARES
    gyro["bias"] = settings.gyro_bias_deg * _DEGREE * bias_shares


def _set_up_filter(sensor: Record, cutoff: float) -> None:
    """Design the Butterworth filter by the bilinear transform."""
    k = math.tan(math.pi * cutoff / _SAMPLE_RATE)
    a0 = 1.0 + math.sqrt(2) * k + k * k
    sensor["b0"] = k * k / a0
    sensor["a1"] = 2.0 * (k * k - 1.0) / a0
    sensor["a2"] = (1.0 - math.sqrt(2) * k + k * k) / a0


def _set_up_noise(sensor: Record, cutoff: float, unit: float, quiet: float, in_flight: Vec3) -> None:
    """Choose white noise that leaves these standard deviations, in multiples of `unit`, after the filter."""
    passed_share = math.sqrt(_NOISE_BANDWIDTH * cutoff / (_SAMPLE_RATE / 2))
    sensor["quiet_sigma"] = unit * quiet / passed_share
    sensor["flight_sigma"] = scaled(in_flight, unit / passed_share)


@kernel
def sample_sensor(sensor: Record, true_value: Vec3, load: float, noise: Record) -> None:
    """Take one sample, and update `sensor.reading`. `load` is the motors' share of full thrust."""
    vibration_share = min(load / _FULL_VIBRATION, 1.0)
    offset_share = min(load / _FULL_MOTOR_OFFSET, 1.0)
    for axis in range(3):
        sigma = sensor.quiet_sigma + vibration_share * (sensor.flight_sigma[axis] - sensor.quiet_sigma)
        bias = sensor.bias[axis] + offset_share * sensor.motor_offset[axis]
        raw = clamp(sensor.scale[axis] * true_value[axis] + bias + sigma * draw_normal(noise), sensor.limit)
        filtered = sensor.b0 * raw + sensor.delays[axis, 0]
        sensor.delays[axis, 0] = 2.0 * sensor.b0 * raw - sensor.a1 * filtered + sensor.delays[axis, 1]
        sensor.delays[axis, 1] = sensor.b0 * raw - sensor.a2 * filtered
        sensor.reading[axis] = filtered
