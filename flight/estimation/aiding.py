"""The measurements that aid the filter beside the position: standing still, the reported heading, and drag."""

import math

import numpy as np

from cfsafe.flight.compiled import Record, array_kernel, layout
from cfsafe.flight.estimation import innovations
from cfsafe.flight.estimation.ekf import (
    AZIMUTH,
    GYRO_BIAS,
    HEADING_OFFSET,
    SIDEWAYS_BIAS,
    SIZE,
    TILT,
    VELOCITY,
    VERTICAL_BIAS,
    WIND,
    innovation_covariance,
    pair,
    set_complex_block,
    to_world,
    triple,
    turned,
    update,
)
from cfsafe.flight.estimation.matrices import chi_squared, diagonal
from cfsafe.flight.estimation.sources import GATE
from cfsafe.flight.vectors import GRAVITY, Array, Vec3, add, body_up, dot, length, quaternion_of, vector_of, wrapped

_STANDING_SPEED_NOISE = 0.02  # m/s
_STANDING_RATE_NOISE = math.radians(0.15)  # rad/s; this and the next are of one sample with the motors off
_STANDING_FORCE_NOISE = 0.02  # m/s²
_HEADING_NOISE = math.radians(10)  # in the IMRC Lab's flights the onboard heading strays by about this
_GUST_NOISE = 0.4  # m/s, for gusts of up to 1 m/s
_DRAG_MODEL_ERROR = 0.5  # share of the drag by which the vehicle file may be off
_DRAG_CORRELATION_TIME = 1.0  # s for which those two errors last
_LEAST_DRAG_NOISE = 0.015  # m/s²
_DRAG_PERIOD = 0.5  # s over which the accelerometer is averaged

DRAG_SUM = layout(velocity_change=complex, duration=float)  # of the force across the thrust axis, in the wander frame


@array_kernel
def fuse_zero_velocity(ekf: Record, log: Record, axes: int) -> None:
    """The floor holds the drone: along x and y if `axes` is 2, and along z too if it is 3."""
    H = np.zeros((axes, SIZE))
    innovation = np.zeros(axes)
    for axis in range(axes):
        H[axis, VELOCITY + axis] = 1.0
        innovation[axis] = -ekf.x[VELOCITY + axis]
    _fuse(ekf, log, innovations.ZERO_VELOCITY, H, innovation, _STANDING_SPEED_NOISE)


@array_kernel
def fuse_zero_rate(ekf: Record, log: Record, imu: Record) -> None:
    """The drone stands with its motors off, so its gyro reads its bias."""
    H = np.zeros((3, SIZE))
    innovation = np.zeros(3)
    for axis in range(3):
        H[axis, GYRO_BIAS + axis] = 1.0
        innovation[axis] = imu.newest.rates[axis] - ekf.x[GYRO_BIAS + axis]
    noise = math.sqrt(_STANDING_RATE_NOISE**2 + imu.tilt_rate_variance)
    _fuse(ekf, log, innovations.ZERO_RATE, H, innovation, noise)


@array_kernel
def fuse_zero_acceleration(ekf: Record, log: Record, imu: Record) -> None:
    """The drone stands with its motors off, so its accelerometer reads gravity. That levels the filter."""
    swivel = turned(ekf) - 1.0
    sideways = to_world(ekf) * complex(ekf.force[0], ekf.force[1])
    horizontal = sideways + GRAVITY * pair(ekf, TILT) - swivel * pair(ekf, SIDEWAYS_BIAS)
    H = np.zeros((3, SIZE))
    set_complex_block(H, 0, TILT, complex(GRAVITY))
    set_complex_block(H, 0, SIDEWAYS_BIAS, -swivel)
    H[2, VERTICAL_BIAS] = -1.0
    innovation = np.array((-horizontal.real, -horizontal.imag, GRAVITY - ekf.force[2]))
    noise = math.sqrt(_STANDING_FORCE_NOISE**2 + imu.force_variance)
    _fuse(ekf, log, innovations.ZERO_ACCELERATION, H, innovation, noise)


@array_kernel
def fuse_heading(ekf: Record, log: Record, offset: float) -> None:
    """`offset` is the estimated heading less the reported one. In a hover nothing else shows the drift of the yaw."""
    across = 1j / pair(ekf, AZIMUTH).conjugate()  # the gradient of arg k
    H = np.zeros((1, SIZE))
    H[0, AZIMUTH] = across.real
    H[0, AZIMUTH + 1] = across.imag
    H[0, HEADING_OFFSET] = -1.0
    _fuse(ekf, log, innovations.HEADING, H, np.full(1, wrapped(ekf.x[HEADING_OFFSET] - offset)), _HEADING_NOISE)


@array_kernel
def fuse_drag(ekf: Record, log: Record, total: Record, drag: float, dt: float) -> None:
    """In free air the force across the thrust axis is `drag`, in 1/s, times the airspeed.

    That is a coarse measurement of velocity, but it does not drift, so it bounds a long flight without a position.
    """
    axis = body_up(quaternion_of(ekf.attitude))
    force = vector_of(ekf.force)
    across: Vec3 = add(force, axis, -dot(force, axis))
    total.velocity_change += dt * complex(across[0], across[1])
    total.duration += dt
    if total.duration < _DRAG_PERIOD:
        return
    swivel = turned(ekf) - 1.0
    measured = to_world(ekf) * total.velocity_change / total.duration
    expected = drag * (pair(ekf, WIND) - pair(ekf, VELOCITY)) + swivel * pair(ekf, SIDEWAYS_BIAS)
    H = np.zeros((2, SIZE))
    set_complex_block(H, 0, VELOCITY, complex(-drag))
    set_complex_block(H, 0, WIND, complex(drag))
    set_complex_block(H, 0, SIDEWAYS_BIAS, swivel)
    airspeed_noise = _GUST_NOISE + _DRAG_MODEL_ERROR * length(triple(ekf, VELOCITY))
    noise = drag * airspeed_noise * math.sqrt(_DRAG_CORRELATION_TIME / total.duration) + _LEAST_DRAG_NOISE
    _fuse(ekf, log, innovations.DRAG, H, np.array(((measured - expected).real, (measured - expected).imag)), noise)
    total.velocity_change = 0j
    total.duration = 0.0


@array_kernel
def _fuse(ekf: Record, log: Record, kind: int, H: Array, innovation: Array, noise: float) -> None:
    """Fuses a measurement with this standard deviation on each axis, if it passes the gate."""
    R = diagonal(len(innovation), noise**2)
    S = innovation_covariance(ekf, H, R)
    nis = chi_squared(innovation, S)
    if nis < GATE:
        update(ekf, H, innovation, R)
    innovations.note(log, ekf.time, kind, len(innovation), innovation, S, nis, 0.0, nis < GATE)
