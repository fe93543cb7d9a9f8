"""The Kalman filter of the thrust scale and the disturbance, which the accelerometer measures directly.

It follows acceleration = scale·thrust·(thrust axis, as the drone believes it) - g - drag·v + push.
"""

import math

from cfsafe.flight.estimation.motion import SIGMAS
from cfsafe.flight.estimation.response import ResponseModel
from cfsafe.flight.settings.vehicle import Vehicle
from cfsafe.flight.vectors import GRAVITY, ZERO, Vec3, clamped

_READING_NOISE = 0.03  # m/s² · √s: vibration, and the motors' departure from one lag
_PUSH_NOISE = 0.3  # m/s² per √s; with the line above, it follows a change at 10 rad/s
_PUSH_MEMORY = 1.0  # s; in free air, a vertical push that lasts longer is put down to the thrust
_SCALE_NOISE = 0.04  # per √s, as when the battery sags in a climb
_SCALES = 0.5, 2.5  # beyond these no drone flies at all
_MISMATCH_RATE = 2.0  # 1/s at which a tilt that differs from the model's enters the disturbance; faster, it would ring
_RINGING = 21.0  # rad/s, at which the firmware's attitude loops ring


class Forces:
    def __init__(self, vehicle: Vehicle, response: ResponseModel) -> None:
        self.drag = vehicle.drag[0] / vehicle.mass, vehicle.drag[1] / vehicle.mass  # 1/s
        self._response = response
        self.scale, self.push = 1.0, ZERO
        self._covariance = 0.0, 0.0, 0.0  # of the scale, of both, and of the vertical push
        self._mismatch = ZERO  # m/s², the rotors' force less the response model's
        self._gain, self._lean = 1.0, 0j  # tilt reached over the model's; m/s² of the latter, as slow as the mismatch
        self._gain_range = max(abs(end / vehicle.attitude_gain - 1.0) for end in vehicle.uncertainty.attitude_gain)
        self._gain_variance = (0.5 * self._gain_range) ** 2
        self._ringing = self._ripple = 0j  # of the tilt, m/s², and what that does to the velocity, m/s

    def lift_off(self, t: float, lift: float) -> None:
        """The floor no longer pushes, so `lift`, in m/s², is all thrust."""
        self.scale, self.push = clamped(lift / max(self._response.thrust_at(t), 1.0), *_SCALES), ZERO
        self._mismatch, self._covariance = ZERO, ((SIGMAS * _SCALE_NOISE) ** 2, 0.0, 0.0)  # ground effect is in it

    def unexplained(self, t: float, acceleration: Vec3, velocity: Vec3, axis: Vec3) -> Vec3:
        """The innovation, in m/s²."""
        thrust, (level, vertical), (x, y, z) = self.scale * self._response.thrust_at(t), self.drag, self.push
        return (
            acceleration[0] - thrust * axis[0] + level * velocity[0] - x,
            acceleration[1] - thrust * axis[1] + level * velocity[1] - y,
            acceleration[2] - thrust * axis[2] + vertical * velocity[2] - z + GRAVITY,
        )

    def correct(self, t: float, miss: Vec3, axis: Vec3, dt: float, in_free_air: bool) -> None:
        """Near the floor the push may last, and says nothing of the thrust."""
        thrust, (x, y, z), (ss, sp, pp) = self._response.thrust_at(t), self.push, self._covariance
        lift, keep = thrust * axis[2], math.exp(-dt / _PUSH_MEMORY) if in_free_air else 1.0
        ss, sp = (ss + _SCALE_NOISE**2 * dt, keep * sp) if in_free_air else (ss, 0.0)
        pp = keep * keep * pp + _PUSH_NOISE**2 * dt
        by_scale, by_push = (lift * ss + sp) * in_free_air, lift * sp + pp
        weight = 1.0 / (lift * by_scale + by_push + _READING_NOISE**2 / dt)
        self._covariance = ss - weight * by_scale**2, sp - weight * by_scale * by_push, pp - weight * by_push**2
        upward, share = weight * (miss[2] + (1.0 - keep) * z), weight * (lift * by_scale + by_push)
        self.scale = clamped(self.scale + by_scale * upward, *_SCALES)
        # Sideways at half the pace, or the sensor's noise would set the attitude loops ringing.
        self.push = x + 0.5 * share * miss[0], y + 0.5 * share * miss[1], keep * z + by_push * upward
        self._compare_with_commands(t, thrust, axis, dt, share)

    def disturbance(self, velocity: Vec3) -> Vec3:
        (x, y, z), (ex, ey, ez), (level, vertical) = self.push, self._mismatch, self.drag
        return x + ex - level * velocity[0], y + ey - level * velocity[1], z + ez - vertical * velocity[2]

    def ahead(self, velocity: Vec3) -> tuple[Vec3, Vec3]:
        """The acceleration when the next command starts to act, and all of it that the commands do not explain."""
        (_, x, y, z, _), (dx, dy, dz), scale = self._response.newest, self.disturbance(velocity), self.scale
        dx, dy = dx + (self._gain - 1.0) * scale * x, dy + (self._gain - 1.0) * scale * y
        return (scale * x + dx, scale * y + dy, scale * z + dz - GRAVITY), (dx, dy, dz)

    def carried(self, start: float, end: float, position: Vec3, velocity: Vec3) -> tuple[Vec3, Vec3]:
        """The state at a later time, through the commands that were still on their way."""
        span, scale, sideways = end - start, self.scale, self.scale * self._gain
        (dvx, dvy, dvz), (dpx, dpy, dpz) = self._response.integrals(start, end)
        (x, y, z), (vx, vy, vz), (ax, ay, az) = position, velocity, self.disturbance(velocity)
        ax, ay, az = span * ax, span * ay, span * (az - GRAVITY)
        x, y, z = x + span * (vx + 0.5 * ax), y + span * (vy + 0.5 * ay), z + span * (vz + 0.5 * az)
        position = x + sideways * dpx, y + sideways * dpy, z + scale * dpz
        return position, (vx + ax + sideways * dvx, vy + ay + sideways * dvy, vz + az + scale * dvz)

    def without_ripple(self, velocity: Vec3) -> Vec3:
        """The ringing moves the drone by millimetres, and answering it would feed it."""
        return velocity[0] - self._ripple.real, velocity[1] - self._ripple.imag, velocity[2]

    def _compare_with_commands(self, t: float, thrust: float, axis: Vec3, dt: float, quick_share: float) -> None:
        (fx, fy, fz), (ex, ey, ez), scale = self._response.force_at(t), self._mismatch, self.scale
        modelled = scale * complex(fx, fy)
        gap = scale * thrust * complex(axis[0], axis[1]) - self._gain * modelled - complex(ex, ey)
        # A wide band-pass, of which `_ripple` is the integral. The step is implicit, so a long one is stable too.
        turn, damping = _RINGING * dt, 2.4
        drive = turn * (damping * gap - _RINGING * self._ripple)
        self._ringing = (self._ringing + drive) / (1.0 + turn * (damping + turn))
        self._ripple += dt * self._ringing
        mismatch = complex(ex, ey) + _MISMATCH_RATE * dt * (gap - self._ringing)
        self._lean += _MISMATCH_RATE * dt * (modelled - self._lean)
        mismatch -= self._learn_gain(mismatch, dt) * self._lean
        # Thrust does not move the tilt, so the vertical part can be taken in as fast as a push.
        self._mismatch = mismatch.real, mismatch.imag, ez + quick_share * (scale * (thrust * axis[2] - fz) - ez)

    def _learn_gain(self, mismatch: complex, dt: float) -> float:
        """From the part that goes with the command; a wrong lag is out of step with it. Returns the gain's change."""
        weight, before = dt / (SIGMAS * _READING_NOISE) ** 2, self._gain
        self._gain_variance += (_SCALE_NOISE / SIGMAS) ** 2 * dt
        self._gain_variance /= 1.0 + self._gain_variance * weight * abs(self._lean) ** 2
        gain = before + self._gain_variance * weight * (mismatch * self._lean.conjugate()).real
        self._gain = clamped(gain, 1.0 - self._gain_range, 1.0 + self._gain_range)
        return self._gain - before
