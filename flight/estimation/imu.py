"""Turns the drone's inertial samples into increments for the filter, and measures their noise.

The drone logs single readings at 100 Hz, not means, so the propellers' vibration folds into them as white noise. That
noise differs from drone to drone, and is measured from how far each sample lies off the line through its neighbours.
"""

import math
from typing import NamedTuple

from cfsafe.flight.compiled import Record, array_kernel, layout
from cfsafe.flight.records import SAMPLE_PERIOD
from cfsafe.flight.vectors import (
    GRAVITY,
    Quaternion,
    Vec3,
    add,
    between,
    cross,
    dot,
    quaternion_of,
    scaled,
    store,
    subtract,
    vector_of,
)

ACCELEROMETER_LAG = 0.007  # s, of the firmware's 30 Hz filter
_GYRO_LAG = 0.003  # s, of its 80 Hz filter

_LEAST_FORCE_NOISE = 0.01  # m/s per √s; this and the next stand for errors that are too slow to show as vibration
_LEAST_RATE_NOISE = 0.0015  # rad/√s
_TILT_SCALE_NOISE = 0.004  # √s, times the rate: a scale that is 1 % off, over a swing of a sixth of a second
_YAW_SCALE_NOISE = 0.02  # √s, likewise over a turn of four seconds
_VIBRATION_MARGIN = 1.5  # on the variance; the firmware's filters make neighbouring samples alike, which hides some
_VIBRATION_MEMORY = 0.5  # s
_LARGEST_RISE = 6.0  # one sample counts as at most so many times the running variance, so that a blow is no vibration

GAP = 0.025  # s between samples, beyond which some were lost
_UNSEEN_ACCELERATION = 1.5  # m/s² by which the mean force in a gap may differ from that of its two ends
_ONBOARD_CORRECTION = 0.1  # rad/s at which the drone corrects its own attitude; the IMRC Lab's flights reach this
_ONBOARD_ROUNDING = 0.003  # rad, of the compressed quaternion
_UNSEEN_RATE = 1.0  # rad/s by which the mean rate in a gap may differ from that of its two ends

# The usual vibration: the root mean square over the axes, as measured here, in Bitcraze's and the IMRC Lab's flights.
_USUAL_FORCE_VIBRATION = 0.011 * GRAVITY  # m/s²
USUAL_RATE_VIBRATION = math.radians(1.3)  # rad/s, about x and y
USUAL_BRUSHLESS_RATE_VIBRATION = math.radians(2.6)

_SAMPLE = layout(time=float, force=(float, 3), rates=(float, 3), attitude=(float, 4))
IMU = layout(
    newest=_SAMPLE,
    previous=_SAMPLE,
    force_variance=float,  # (m/s²)², of one sample on one axis; this and the next two are running means
    tilt_rate_variance=float,  # (rad/s)²
    yaw_rate_variance=float,
    usual_rate_vibration=float,  # rad/s, for this build
)


class Sample(NamedTuple):
    """One reading of the IMU, in the body frame."""

    time: float
    force: Vec3  # m/s²
    rates: Vec3  # rad/s
    attitude: Quaternion  # the drone's own estimate


class Increment(NamedTuple):
    """What the IMU says of the time between two samples, in the body frame."""

    time: float  # to which `force` belongs, which is before its stamp
    duration: float  # s
    rotation: Vec3  # rad, with the gyro's bias still in it
    force: Vec3  # m/s², at the end
    tilt_variance: float  # rad², about each horizontal axis
    yaw_variance: float  # rad²
    velocity_variance: float  # (m/s)², along each axis


def set_up_imu(imu: Record, first: Sample, usual_rate_vibration: float) -> None:
    imu["newest"] = first
    imu["previous"] = first._replace(time=first.time - SAMPLE_PERIOD)
    imu["usual_rate_vibration"] = usual_rate_vibration


@array_kernel
def integrate(imu: Record, sample: Sample) -> Increment:
    """The increment from the last sample to this one, which must be newer."""
    last = imu.newest
    dt = sample.time - last.time
    force_variance, tilt_rate_variance, yaw_rate_variance = _measure_noise(imu, sample)
    rotation = scaled(add(vector_of(last.rates), sample.rates), 0.5 * dt)

    tilt_rate_squared = sample.rates[0] ** 2 + sample.rates[1] ** 2
    tilt_density = _LEAST_RATE_NOISE**2 + _TILT_SCALE_NOISE**2 * dot(sample.rates, sample.rates)
    yaw_density = _LEAST_RATE_NOISE**2 + _TILT_SCALE_NOISE**2 * tilt_rate_squared
    yaw_density += (_YAW_SCALE_NOISE * sample.rates[2]) ** 2
    tilt_variance = tilt_density * dt + tilt_rate_variance * dt * dt
    yaw_variance = yaw_density * dt + yaw_rate_variance * dt * dt
    velocity_variance = _LEAST_FORCE_NOISE**2 * dt + force_variance * dt * dt

    if dt > GAP:
        velocity_variance += (_UNSEEN_ACCELERATION * (dt - SAMPLE_PERIOD)) ** 2
        if sample.attitude != quaternion_of(last.attitude):  # the drone has integrated the samples that we lack
            rotation = between(quaternion_of(last.attitude), sample.attitude)
            tilt_variance = tilt_density * dt + (_ONBOARD_CORRECTION * dt) ** 2 + _ONBOARD_ROUNDING**2
        else:  # its estimate may have frozen
            tilt_variance += (_UNSEEN_RATE * (dt - SAMPLE_PERIOD)) ** 2
        yaw_variance = max(yaw_variance, tilt_variance)

    imu.previous = imu.newest
    last.time = sample.time
    store(last.force, sample.force)
    store(last.rates, sample.rates)
    store(last.attitude, sample.attitude)
    # The accelerometer lags the gyro, so its reading belongs to a body that had turned a little less.
    force = add(sample.force, cross(sample.rates, sample.force), _GYRO_LAG - ACCELEROMETER_LAG)
    time = sample.time - ACCELEROMETER_LAG
    return Increment(time, dt, rotation, force, tilt_variance, yaw_variance, velocity_variance)


@array_kernel
def vibration_level(imu: Record) -> float:
    """The vibration over what is usual. A damaged propeller shakes both sensors, so the calmer one counts."""
    of_force = math.sqrt(imu.force_variance) / _USUAL_FORCE_VIBRATION
    of_rates: float = math.sqrt(imu.tilt_rate_variance) / imu.usual_rate_vibration
    return min(of_force, of_rates)


@array_kernel
def _measure_noise(imu: Record, sample: Sample) -> tuple[float, float, float]:
    """The variances of this sample's force, tilt rates and yaw rate. A blow raises them for this sample alone."""
    first, middle = imu.previous, imu.newest
    share = (middle.time - first.time) / (sample.time - first.time)
    force = _residual(vector_of(first.force), vector_of(middle.force), sample.force, share)
    rates = _residual(vector_of(first.rates), vector_of(middle.rates), sample.rates, share)
    force_variance = dot(force, force) / 3.0
    tilt_rate_variance = (rates[0] ** 2 + rates[1] ** 2) / 2.0
    yaw_rate_variance = rates[2] ** 2
    imu.force_variance = _running_variance(imu.force_variance, force_variance, _LEAST_FORCE_NOISE)
    imu.tilt_rate_variance = _running_variance(imu.tilt_rate_variance, tilt_rate_variance, _LEAST_RATE_NOISE)
    imu.yaw_rate_variance = _running_variance(imu.yaw_rate_variance, yaw_rate_variance, _LEAST_RATE_NOISE)
    return (
        _VIBRATION_MARGIN * max(imu.force_variance, force_variance),
        _VIBRATION_MARGIN * max(imu.tilt_rate_variance, tilt_rate_variance),
        _VIBRATION_MARGIN * max(imu.yaw_rate_variance, yaw_rate_variance),
    )


@array_kernel
def _residual(first: Vec3, middle: Vec3, last: Vec3, share: float) -> Vec3:
    """The middle reading less the line through the others, scaled so that white noise keeps its variance."""
    on_line = add(first, subtract(last, first), share)
    return scaled(subtract(middle, on_line), 1.0 / math.sqrt(1.0 + share**2 + (1.0 - share) ** 2))


@array_kernel
def _running_variance(variance: float, newest: float, least_density: float) -> float:
    largest = _LARGEST_RISE * max(variance, least_density**2 / SAMPLE_PERIOD)
    return variance + (min(newest, largest) - variance) * SAMPLE_PERIOD / _VIBRATION_MEMORY
