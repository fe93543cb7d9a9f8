"""The disturbance observer: what accelerates the drone beside its commands, as the accelerometer measures it.

    acceleration = scale · thrust · (thrust axis, as the drone believes it) − g − drag · v + external

A two-state Kalman filter splits the vertical part between the thrust scale and the external acceleration. Separately,
the thrust axis is compared with the response model's, which gives a slow mismatch and the gain of the tilt.
"""

import math

import numpy as np

from cfsafe.flight.compiled import Record, array_kernel, layout
from cfsafe.flight.estimation.matrices import applied, summed, transformed
from cfsafe.flight.estimation.response import force_at, thrust_at
from cfsafe.flight.settings.vehicle import Vehicle
from cfsafe.flight.vectors import GRAVITY, Vec3, add, clamped, scaled, store, subtract, vector_of

_READING_NOISE = 0.03  # m/s² · √s: vibration, and the motors' departure from one lag
_EXTERNAL_WALK = 0.3  # m/s² per √s; with the line above, it follows a change at 10 rad/s
_EXTERNAL_MEMORY = 1.0  # s; in free air, a vertical push that lasts longer is put down to the thrust
_SIDEWAYS_PACE = 0.5  # of the vertical one, or the sensor's noise would set the attitude loops ringing
_SCALE_WALK = 0.04  # per √s, as when the battery sags in a climb
_SCALE_AT_LIFT_OFF = 0.12  # its standard deviation then, since ground effect is in it
_LEAST_SCALE, _LARGEST_SCALE = 0.5, 2.5  # beyond these no drone flies at all
_MISMATCH_RATE = 2.0  # 1/s at which a tilt that differs from the model's enters the disturbance; faster, it would ring
_GAIN_WALK = 0.0133  # per √s
_GAIN_READING_NOISE = 0.09  # m/s² · √s
_RINGING = 21.0  # rad/s, at which the firmware's attitude loops ring
_RINGING_BANDWIDTH = 2.4  # over that frequency

DISTURBANCE = layout(
    horizontal_drag=float,  # 1/s
    vertical_drag=float,
    thrust_scale=float,  # real force over commanded force
    external=(float, 3),  # m/s² from wind, the floor, and the drone's error about its own tilt
    P=(float, (2, 2)),  # the covariance of the scale and the vertical external part
    mismatch=(float, 3),  # m/s², the rotors' force less the response model's
    tilt_gain=float,  # tilt reached over the model's
    tilt_gain_variance=float,
    tilt_gain_range=float,  # how far from 1 the vehicle file allows it
    slow_sideways_force=complex,  # m/s², the model's, filtered like the mismatch
    ringing=complex,  # m/s², of the tilt
    ripple=complex,  # m/s, what the ringing does to the velocity
)


def set_up_disturbance(observer: Record, vehicle: Vehicle) -> None:
    observer["horizontal_drag"] = vehicle.drag[0] / vehicle.mass
    observer["vertical_drag"] = vehicle.drag[1] / vehicle.mass
    observer["thrust_scale"] = 1.0
    observer["tilt_gain"] = 1.0
    gain_range = max(abs(end / vehicle.attitude_gain - 1.0) for end in vehicle.uncertainty.attitude_gain)
    observer["tilt_gain_range"] = gain_range
    observer["tilt_gain_variance"] = (0.5 * gain_range) ** 2


@array_kernel
def restart_at_lift_off(observer: Record, thrust: float, lift: float) -> None:
    """The floor no longer pushes, so all of `lift` comes from the commanded `thrust`. Both are in m/s²."""
    observer.thrust_scale = clamped(lift / max(thrust, 1.0), _LEAST_SCALE, _LARGEST_SCALE)
    observer.external.fill(0.0)
    observer.mismatch.fill(0.0)
    observer.P.fill(0.0)
    observer.P[0, 0] = _SCALE_AT_LIFT_OFF**2


@array_kernel
def total_disturbance(observer: Record, velocity: Vec3) -> Vec3:
    """All that accelerates the drone beside gravity and the modelled force, in m/s²."""
    return subtract(add(vector_of(observer.external), vector_of(observer.mismatch)), _drag(observer, velocity))


@array_kernel
def unexplained(observer: Record, thrust: float, axis: Vec3, acceleration: Vec3, velocity: Vec3) -> Vec3:
    """The observer's innovation, in m/s²."""
    expected = add(scaled(axis, observer.thrust_scale * thrust), vector_of(observer.external))
    return subtract(acceleration, subtract(subtract(expected, _drag(observer, velocity)), (0.0, 0.0, GRAVITY)))


@array_kernel
def correct(
    observer: Record, response: Record, time: float, innovation: Vec3, axis: Vec3, dt: float, shows_thrust: bool
) -> None:
    """One step of the Kalman filter. Unless the reading `shows_thrust`, as near the floor, the scale is held."""
    thrust = thrust_at(response, time)
    kept = math.exp(-dt / _EXTERNAL_MEMORY) if shows_thrust else 1.0
    F = np.array(((1.0, 0.0), (0.0, kept)))
    Q = np.array(((_SCALE_WALK**2 if shows_thrust else 0.0, 0.0), (0.0, _EXTERNAL_WALK**2)))
    H = np.array((thrust * axis[2] if shows_thrust else 0.0, 1.0))
    P = summed(transformed(F, observer.P), Q, dt)
    if not shows_thrust:
        P[0, 1] = 0.0
        P[1, 0] = 0.0

    PH = applied(P, H)
    explained_variance = H[0] * PH[0] + H[1] * PH[1]
    S = explained_variance + _READING_NOISE**2 / dt
    K = PH[0] / S, PH[1] / S
    for row in range(2):
        for column in range(2):
            observer.P[row, column] = P[row, column] - K[row] * PH[column]
    vertical = innovation[2] + (1.0 - kept) * observer.external[2]  # the innovation, after the prediction
    observer.thrust_scale = clamped(observer.thrust_scale + K[0] * vertical, _LEAST_SCALE, _LARGEST_SCALE)
    observer.external[2] = kept * observer.external[2] + K[1] * vertical
    gain = explained_variance / S
    observer.external[0] += _SIDEWAYS_PACE * gain * innovation[0]
    observer.external[1] += _SIDEWAYS_PACE * gain * innovation[1]
    _compare_with_model(observer, force_at(response, time), scaled(axis, thrust), dt, gain)


@array_kernel
def _drag(observer: Record, velocity: Vec3) -> Vec3:
    level = observer.horizontal_drag
    return level * velocity[0], level * velocity[1], observer.vertical_drag * velocity[2]


@array_kernel
def _compare_with_model(observer: Record, modelled: Vec3, reached: Vec3, dt: float, vertical_gain: float) -> None:
    """Follows the difference between the force that the model expects and that along the drone's own thrust axis."""
    scale = observer.thrust_scale
    mismatch = complex(observer.mismatch[0], observer.mismatch[1])
    sideways = scale * complex(modelled[0], modelled[1])
    residual = scale * complex(reached[0], reached[1]) - observer.tilt_gain * sideways - mismatch

    # A wide band-pass, of which the ripple is the integral. The step is implicit, so a long one is stable too.
    angle = _RINGING * dt
    drive = angle * (_RINGING_BANDWIDTH * residual - _RINGING * observer.ripple)
    observer.ringing = (observer.ringing + drive) / (1.0 + angle * (_RINGING_BANDWIDTH + angle))
    observer.ripple += dt * observer.ringing

    mismatch += _MISMATCH_RATE * dt * (residual - observer.ringing)
    observer.slow_sideways_force += _MISMATCH_RATE * dt * (sideways - observer.slow_sideways_force)
    mismatch -= _learn_tilt_gain(observer, mismatch, dt) * observer.slow_sideways_force
    # Thrust does not move the tilt, so the vertical part can be taken in as fast as an external push.
    vertical = observer.mismatch[2] + vertical_gain * (scale * (reached[2] - modelled[2]) - observer.mismatch[2])
    store(observer.mismatch, (mismatch.real, mismatch.imag, vertical))


@array_kernel
def _learn_tilt_gain(observer: Record, mismatch: complex, dt: float) -> float:
    """A scalar Kalman filter on the mismatch that is in step with the command. Returns the gain's change."""
    force = observer.slow_sideways_force
    information = dt / _GAIN_READING_NOISE**2
    observer.tilt_gain_variance += _GAIN_WALK**2 * dt
    observer.tilt_gain_variance /= 1.0 + observer.tilt_gain_variance * information * abs(force) ** 2
    before = observer.tilt_gain
    gain = before + observer.tilt_gain_variance * information * (mismatch * force.conjugate()).real
    observer.tilt_gain = clamped(gain, 1.0 - observer.tilt_gain_range, 1.0 + observer.tilt_gain_range)
    return float(observer.tilt_gain - before)
