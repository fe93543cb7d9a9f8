"""The motion model, and how a measurement corrects it. It believes whatever it is given."""

import math

from flight.estimation.response import ResponseModel
from flight.settings.vehicle import Vehicle
from flight.vectors import GRAVITY, ZERO, Vec3, add, clamped, scaled, subtract

POLE = 18.0  # rad/s, twice: how fast position and velocity follow a measurement
LONGEST_STEP = 0.06  # s; over a longer gap the attitude at its end says little
NEAR_FLOOR = 0.06  # m; below this the floor or its air cushion may be pushing, so little is learnt
_DISTURBANCE_POLE = 4.0  # rad/s
_MISMATCH_RATE = 2.0  # 1/s at which a tilt that differs from the model's enters the disturbance
_LIFT_MISMATCH_SPEED_UP = 9.0  # thrust does not move the tilt, so its vertical part can be taken in sooner
_RINGING, _RINGING_WIDTH = 21.0, 1.2  # rad/s and damping ratio of the band in which the attitude loops ring
_SCALE_RATE = 1.5  # 1/s at which vertical disturbance is put down to the thrust scale
_WIND_RATE = 0.7  # 1/s, of the average that is kept while blind
_STRONGEST_WIND = 0.5  # m/s²; from twice this, all of it counts
_LARGEST_GUST = 0.7  # m/s²; more counts as this much in that average, so that a false track cannot spoil it
THRUST_SCALES = (0.5, 2.5)


class Observer:
    """Follows a = scale·thrust·(body z) - g - drag·v + d."""

    def __init__(self, vehicle: Vehicle, response: ResponseModel) -> None:
        self.drag = vehicle.drag[0] / vehicle.mass, vehicle.drag[1] / vehicle.mass  # 1/s
        self.time = -math.inf  # flight time of the state
        self.position = self.velocity = ZERO
        self.thrust_scale = 1.0
        self.push = self._mismatch = ZERO  # d; measured minus modelled force
        self.wind = 0j  # the slow average of d, as x + iy
        self._ringing = self._ripple = 0j  # of the tilt, m/s², and what that does to the velocity, m/s
        self._response = response

    @property
    def trim(self) -> complex:
        """The part of the steady push that no wind indoors explains: the drone is wrong about its own tilt."""
        size = abs(self.wind)
        return self.wind * min(size / _STRONGEST_WIND - 1.0, 1.0) if size > _STRONGEST_WIND else 0j

    def set_scale(self, scale: float) -> None:
        self.thrust_scale = clamped(scale, *THRUST_SCALES)

    def disturbance(self, velocity: Vec3) -> Vec3:
        """All of the acceleration that the commands do not explain."""
        (x, y, z), (ex, ey, ez), (level, vertical) = self.push, self._mismatch, self.drag
        return x + ex - level * velocity[0], y + ey - level * velocity[1], z + ez - vertical * velocity[2]

    def acceleration(self, force: Vec3) -> Vec3:
        """With the rotors' force as it was measured."""
        (dx, dy, dz), (level, vertical), (vx, vy, vz) = self.push, self.drag, self.velocity
        return force[0] + dx - level * vx, force[1] + dy - level * vy, force[2] - GRAVITY + dz - vertical * vz

    def predicted(self, acceleration: Vec3, dt: float) -> tuple[Vec3, Vec3]:
        (x, y, z), (vx, vy, vz) = self.position, self.velocity
        ax, ay, az = dt * acceleration[0], dt * acceleration[1], dt * acceleration[2]
        position = x + dt * (vx + 0.5 * ax), y + dt * (vy + 0.5 * ay), z + dt * (vz + 0.5 * az)
        return position, (vx + ax, vy + ay, vz + az)

    def carried(self, until: float) -> tuple[Vec3, Vec3]:
        """The state at a later time, through the commands that were still in flight."""
        span, scale = until - self.time, self.thrust_scale
        (dvx, dvy, dvz), (dpx, dpy, dpz) = self._response.integrals(self.time, until)
        (x, y, z), (vx, vy, vz) = self.position, self.velocity
        ax, ay, az = self.disturbance(self.velocity)
        ax, ay, az = span * ax, span * ay, span * (az - GRAVITY)
        return (
            x + span * (vx + 0.5 * ax) + scale * dpx,
            y + span * (vy + 0.5 * ay) + scale * dpy,
            z + span * (vz + 0.5 * az) + scale * dpz,
        ), (vx + ax + scale * dvx, vy + ay + scale * dvy, vz + az + scale * dvz)

    def without_ripple(self, velocity: Vec3) -> Vec3:
        """The attitude loops ring at 2 to 3 Hz. That moves the drone by millimetres, and answering it would feed it."""
        return velocity[0] - self._ripple.real, velocity[1] - self._ripple.imag, velocity[2]

    def coast(self, until: float) -> None:
        """Go on by the commands alone."""
        self.position, self.velocity = self.carried(until)
        self.time = until

    def forget_gusts(self, and_mismatch: bool) -> None:
        """Keep only what will last while nothing corrects it."""
        self.push = self.wind.real, self.wind.imag, 0.0 if and_mismatch else self.push[2]
        if and_mismatch:
            self._mismatch, self._ringing, self._ripple = ZERO, 0j, 0j

    def correct(self, position: Vec3, velocity: Vec3, miss: Vec3, measured: Vec3 | None, dt: float) -> Vec3:
        """Move the predicted state towards the measurement; return the change of velocity."""
        keep = math.exp(-POLE * dt)
        self.position = add(position, miss, 1.0 - keep * keep)
        if measured is None:
            surprise = scaled(miss, (1.0 - keep) ** 2 / dt)
        else:
            surprise = scaled(subtract(measured, velocity), 1.0 - keep)
        self.velocity = add(velocity, surprise)
        return surprise

    def drift_by(self, error: complex, pole: float, dt: float) -> None:
        """Take in that the true velocity is greater by `error`, as x + iy."""
        change = error.real * dt, error.imag * dt, 0.0
        self.position, self.velocity = add(self.position, change), add(self.velocity, change, 2.0 * pole)
        self.wind += pole * pole * dt * error

    def learn_support(self, surprise: Vec3) -> None:
        """Near the floor: what holds the drone up is not its thrust, and what holds it sideways is no wind."""
        self.push = add(self.push, (0.0, 0.0, surprise[2]), _DISTURBANCE_POLE)

    def learn(self, surprise: Vec3, force: Vec3, dt: float) -> None:
        (x, y, z), scale = add(self.push, surprise, _DISTURBANCE_POLE), self.thrust_scale
        self.set_scale(scale * (1.0 + _SCALE_RATE * dt * z / GRAVITY))
        self.push = x, y, z - GRAVITY * (self.thrust_scale / scale - 1.0)
        gust = complex(x, y) - self.wind
        size = abs(gust)
        self.wind += gust * (_WIND_RATE * dt * (_LARGEST_GUST / size if size > _LARGEST_GUST else 1.0))

        (fx, fy, fz), (ex, ey, ez) = self._response.force_at(self.time - 0.5 * dt), self._mismatch
        gap = complex(force[0] - scale * fx - ex, force[1] - scale * fy - ey)
        # A band-pass, of which `_ripple` is the integral. The step is implicit, so a long one is stable too.
        turn, damping, share = _RINGING * dt, 2.0 * _RINGING_WIDTH, _MISMATCH_RATE * dt
        drive = turn * (damping * gap - _RINGING * self._ripple)
        self._ringing = (self._ringing + drive) / (1.0 + turn * (damping + turn))
        self._ripple += dt * self._ringing
        gap, lift = share * (gap - self._ringing), share * _LIFT_MISMATCH_SPEED_UP * (force[2] - scale * fz - ez)
        self._mismatch = ex + gap.real, ey + gap.imag, ez + lift
