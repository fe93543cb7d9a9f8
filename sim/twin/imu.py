"""The accelerometer and the gyro at 1 kHz, with the firmware's low-pass filters."""

import math

import numpy as np

from cfsafe.flight.compiled import Record, kernel, layout
from cfsafe.flight.vectors import Vec3
from cfsafe.sim.twin.noise import normal
from cfsafe.sim.twin.spatial import GRAVITY, clamp

_RATE = 1000.0  # Hz
_DEGREE = math.pi / 180
_ACCELEROMETER_BIAS = 0.02 * GRAVITY  # m/s² at most, per axis. The gyro's is calibrated away at power-on
_GYRO_SCALE_ERROR = 0.01  # at most

# Three axes of either sensor, in m/s² or rad/s.
SENSOR = layout(
    reading=(float, 3),
    scale=(float, 3),
    bias=(float, 3),
    limit=float,
    quiet_noise=float,  # standard deviations before the filter
    flight_noise=(float, 3),
    filter=(float, 3),  # a second-order Butterworth filter's gain and two feedback terms
    memory=(float, (3, 2)),
)


def set_up_imu(accelerometer: Record, gyro: Record, imperfection: float, random: np.random.Generator) -> None:
    """The noise is given after the filters. In flight it is that of Bitcraze's positioning data set."""
    _set_up(accelerometer, 30.0, 24 * GRAVITY, imperfection * GRAVITY, 0.0012, (0.010, 0.019, 0.011))
    _set_up(gyro, 80.0, 2000 * _DEGREE, imperfection * _DEGREE, 0.12, (1.1, 1.3, 0.3))
    accelerometer["bias"] = imperfection * _ACCELEROMETER_BIAS * random.uniform(-1, 1, 3)
    gyro["scale"] += imperfection * _GYRO_SCALE_ERROR * random.uniform(-1, 1, 3)


def _set_up(sensor: Record, cutoff: float, limit: float, unit: float, quiet: float, in_flight: Vec3) -> None:
    k = math.tan(math.pi * cutoff / _RATE)
    terms = k * k, 2.0 * (k * k - 1.0), 1.0 - math.sqrt(2) * k + k * k
    sensor["filter"] = np.divide(terms, 1.0 + math.sqrt(2) * k + k * k)
    passed = math.sqrt(1.11 * cutoff / (_RATE / 2))  # of white noise; the filter's noise bandwidth is 1.11 cutoffs
    sensor["quiet_noise"], sensor["flight_noise"] = unit * quiet / passed, np.multiply(in_flight, unit / passed)
    sensor["scale"], sensor["limit"] = 1.0, limit


@kernel
def sample(sensor: Record, truth: Vec3, vibration: float, noise: Record) -> None:
    """`vibration` is 0 with the motors off and 1 in flight."""
    gain, memory = sensor.filter[0], sensor.memory
    for axis in range(3):
        spread = sensor.quiet_noise + vibration * (sensor.flight_noise[axis] - sensor.quiet_noise)
        raw = clamp(sensor.scale[axis] * truth[axis] + sensor.bias[axis] + spread * normal(noise), sensor.limit)
        sensor.reading[axis] = out = gain * raw + memory[axis, 0]
        memory[axis, 0] = 2.0 * gain * raw - sensor.filter[1] * out + memory[axis, 1]
        memory[axis, 1] = gain * raw - sensor.filter[2] * out
