"""The Kalman filter of the drone's motion. It believes whatever it is given; `trust.py` decides what that is.

With horizontal vectors as complex numbers, and (u, f) the accelerometer's reading in the gyro's frame:

    horizontal acceleration = k·u + d·f/g + s·b  vertical acceleration = f - g + bias - (k·u)·d/g
    reported position = p + e                    reported heading = gyro's heading + arg k - offset
    rate of p = v - lead·acceleration            force across the thrust axis = drag·(wind - v) - s·b

k turns the gyro's frame into the world's, d is g times that frame's tilt, e is the source's slowly varying error, and
the inertial data lead the positions by an unknown moment. The motion is linear in k, so a heading that is wrong by half
a turn is no special case. b is the accelerometer's offset, which passes for a tilt until the drone turns by an angle θ:
s = exp(iθ) - 1.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfsafe.flight.records import SAMPLE_PERIOD
from cfsafe.flight.vectors import GRAVITY, ZERO, Array, Vec3, add, subtract

SIGMAS = 3.0  # in a bound on an error
_FORCE_NOISE = 0.02  # m/s per √s; the vibration in Bitcraze's positioning data set, at 100 Hz
_BIAS_NOISE = 0.015  # m/s² per √s; in eight real flights the accelerometer's offset moved by up to 0.06 along z
VIBRATION_OFFSET = 0.12  # m/s² that the motors add to that offset sideways; those flights reach 0.23
_TURN_NOISE = 0.02  # √s, times the yaw rate: a scale that is 1 % off, over a turn of four seconds
_GUST_NOISE = 0.4  # m/s; gusts of up to 1 m/s, as the campaigns draw them
_MODEL_NOISE = 0.5  # m/s per √s without inertial data: a guess, as the commands may then not be arriving either
_BEARING_NOISE = 0.03  # m across a lone station's ray; 95 % of the errors in Bitcraze's data set are about so small
SENSOR_LAG = 0.007  # s, of the firmware's 30 Hz filter on the accelerometer
HEADING_NOISE = math.radians(10)  # of a reported heading; the uSD flights' onboard one strays by about this
ERROR_MEMORY = 1.0  # s; Lighthouse's error is correlated over 0.6 to 1.5 s in Bitcraze's data set
_LEAST_PULL = 1e-8 * np.eye(3)  # (m/s)², as the recent corrections have no covariance until there are some


class _At:
    """Where each part begins in the state. The vertical bias follows d, and `one` is a 1 that carries known inputs."""

    p, v, d, k, lead, e, offset, wind, b, one, end = 0, 3, 6, 9, 11, 12, 15, 16, 18, 20, 21


def _cells(places: list[tuple[int, int]]) -> NDArray[np.intp]:
    return np.array([_At.end * row + column for row, column in places])


def _diagonal(row: int, column: int) -> list[tuple[int, int]]:
    return [(row + axis, column + axis) for axis in range(3)]


def _acceleration_cells(row: int) -> list[tuple[int, int]]:
    horizontal = [(row + axis, factor + part) for factor in (_At.k, _At.b) for axis in range(2) for part in range(2)]
    return [*horizontal, (row + 2, _At.d), (row + 2, _At.d + 1), *_diagonal(row, _At.d), (row + 2, _At.one)]


class Innovation(NamedTuple):
    miss: Vec3  # m, reported less expected position
    weights: list[list[float]]  # the inverse of its covariance
    link: Array  # covariance of the state with it

    def chi_squared(self, miss: Vec3) -> float:
        (xx, xy, xz), (_, yy, yz), (_, _, zz) = self.weights
        x, y, z = miss
        return x * (xx * x + 2.0 * (xy * y + xz * z)) + y * (yy * y + 2.0 * yz * z) + zz * z * z


class Motion:
    def __init__(self, time: float, position: Vec3, error: float, turn: float, bias: float) -> None:
        """At rest. `error` is the source's standard deviation, and `turn` the first guess of arg k."""
        self.time, self.acceleration, self._swivel = time, ZERO, 0j  # the last is s
        self.is_aligned = False  # the heading is known, so k is held to length 1
        # The state and what the recent corrections have done to it, below their covariances: one product moves all.
        self._all, self._step = np.zeros((2 * _At.end + 2, _At.end)), np.eye(_At.end)
        self._p, self._recent_p = np.split(self._all[:-2], 2)
        self._x, self._recent = self._all[-2:]
        self._x[_At.d + 2 : _At.e], self._x[_At.one] = (bias, math.cos(turn), math.sin(turn), -SENSOR_LAG), 1.0
        self._variances = self._p.reshape(-1)[:: _At.end + 1]  # a view of the diagonal
        self._variances[_At.v : _At.e] = np.square([*[_FORCE_NOISE] * 3, *[0.5 * VIBRATION_OFFSET] * 3, 1, 1, 0])
        self._variances[_At.lead] = self._late = (0.5 * SAMPLE_PERIOD) ** 2  # a stamp is good to half a period
        self._variances[_At.wind : _At.one] = np.square([*[SIGMAS * _GUST_NOISE] * 2, *[VIBRATION_OFFSET] * 2])
        self._sensing = np.eye(3, _At.end, _At.p) + np.eye(3, _At.end, _At.e)
        self._sensing_cells, self._lead, self._rows = _cells(_diagonal(0, _At.v)), 0.0, np.zeros((len(self._all), 3))
        steady, leading = _diagonal(_At.p, _At.v) + _diagonal(_At.e, _At.e), [(axis, _At.lead) for axis in range(3)]
        self._step_cells = _cells(steady + _acceleration_cells(_At.v) + _acceleration_cells(_At.p) + leading)
        turning = [(_At.d, _At.d), (_At.d + 1, _At.d + 1), *((_At.k + i // 2, _At.k + i % 2) for i in range(4))]
        noisy = [*_diagonal(_At.v, _At.v), *_diagonal(_At.e, _At.e), (_At.d + 2, _At.d + 2), *turning]
        self._noise, self._noise_cells = np.zeros_like(self._p), _cells(noisy)
        self.move_to(position, error)

    @property
    def turn_spread(self) -> float:
        """rad, the standard deviation of arg k."""
        (xx, xy), (_, yy) = self._p[_At.k : _At.lead, _At.k : _At.lead].tolist()
        x, y = self.k.real, self.k.imag
        return math.sqrt(max(xx * y * y - 2.0 * xy * x * y + yy * x * x, 0.0)) / max(x * x + y * y, 1e-9)

    @property
    def recent_pull(self) -> tuple[float, float]:
        """By how much the recent corrections have changed the velocity, in m/s, and the tilt, in rad."""
        recent = self._recent.tolist()
        return math.hypot(*recent[_At.v : _At.d]), math.hypot(*recent[_At.d : _At.k]) / GRAVITY

    @property
    def pull_chi_squared(self) -> float:
        """Of that change of velocity, against those which a sound track brings about. Three degrees of freedom."""
        pull, usual = self._recent[_At.v : _At.d], self._recent_p[_At.v : _At.d, _At.v : _At.d]
        return float(pull.dot(np.linalg.solve(usual + _LEAST_PULL, pull)))

    def predict(
        self, time: float, force: Vec3, turned: float, turn_variance: float, speed_variance: float, error: float
    ) -> None:
        """`force` is the mean reading since the last step, and `turned` is θ. The variances are beyond the usual."""
        dt, self.time, (ux, uy, f), s = time - self.time, time, force, cmath.rect(1.0, turned) - 1.0
        self._swivel, slip = s, _TURN_NOISE**2 * abs(s - self._swivel) ** 2 / dt
        lean, upright = self.k * complex(ux, uy) / GRAVITY, f / GRAVITY
        sideways = cmath.rect(1.0, self.turn) * complex(ux, uy) + upright * self.d  # in full, even while k is short
        sideways += s * self._b
        ax, ay, az = sideways.real, sideways.imag, f - GRAVITY + self._bias - (lean * self.d.conjugate()).real
        self.acceleration = ax, ay, az
        push = [ux, -uy, uy, ux, s.real, -s.imag, s.imag, s.real, -lean.real, -lean.imag, upright, upright, 1.0]
        push, speed_variance = [*push, f - GRAVITY], speed_variance + _FORCE_NOISE**2 * dt
        self._propagate(dt, push, (-dt * ax, -dt * ay, -dt * az), speed_variance, turn_variance, slip, error)
        self._publish()

    def coast(self, time: float, acceleration: Vec3, turn_variance: float, error: float) -> None:
        """Without inertial data, by the acceleration that the commands should give."""
        dt, self.time, self.acceleration = time - self.time, time, acceleration
        speed = _MODEL_NOISE**2 * dt * (1.0 + 10.0 * dt)  # a miss also lasts
        self._propagate(dt, [0.0] * 14, ZERO, speed, turn_variance, 0.0, error)
        self._x[: _At.d] += np.outer((0.5 * dt * dt, dt), acceleration).ravel()
        self._p[: _At.d, : _At.d] += np.kron(speed * np.array([[dt * dt / 3.0, dt / 2.0], [dt / 2.0, 0.0]]), np.eye(3))
        self._publish()

    def innovation(self, time: float, position: Vec3, jitter: float) -> Innovation:
        """A pose may be a little older or newer than the state. `jitter` is its standard deviation."""
        lead, (vx, vy, vz), (ax, ay, az) = time - self.time, self.velocity, self.acceleration
        (x, y, z), (ex, ey, ez), curve = self.position, self._error, 0.5 * lead * lead
        x, y, z = position[0] - x - ex, position[1] - y - ey, position[2] - z - ez
        miss = x - lead * vx - curve * ax, y - lead * vy - curve * ay, z - lead * vz - curve * az
        if lead != self._lead:
            self._lead = lead
            self._sensing.put(self._sensing_cells, lead)
        link = self._p.dot(self._sensing.T)
        (xx, xy, xz), (_, yy, yz), (_, _, zz) = self._sensing.dot(link).tolist()
        noise, late = jitter * jitter + _MODEL_NOISE**2 * abs(lead) ** 3 / 5.0, self._late
        xx, yy, zz = xx + noise + late * vx * vx, yy + noise + late * vy * vy, zz + noise + late * vz * vz
        xy, xz, yz = xy + late * vx * vy, xz + late * vx * vz, yz + late * vy * vz
        # Inverted by hand, as numpy takes several times as long over so few numbers.
        a, b, c = yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy
        n = 1.0 / (xx * a + xy * b + xz * c)
        a, b, c, d = n * a, n * b, n * c, n * (xy * xz - xx * yz)
        return Innovation(miss, [[a, b, c], [b, n * (xx * zz - xz * xz), d], [c, d, n * (xx * yy - xy * xy)]], link)

    def correct(self, innovation: Innovation, keep: float) -> None:
        """`keep` is the share of the earlier corrections that still count as recent."""
        (x, y, z), rows = innovation.miss, self._rows
        rows[: _At.end], rows[_At.end : -2], rows[-2:] = innovation.link, -innovation.link, (-x, -y, -z)
        self._recent *= keep
        self._recent_p *= keep * keep
        self._all -= rows.dot(innovation.weights).dot(innovation.link.T)
        self._forget(slice(_At.b, _At.one))  # to learn the offset in a first turn is no sign of a bad track
        self._publish()

    def undo(self) -> None:
        """Take back the recent corrections, as their poses were not sound. Half may have been, so doubt grows."""
        self._x -= self._recent
        self._p += np.outer(0.5 * self._recent, 0.5 * self._recent)
        self._forget(slice(None))
        self._publish()

    def move_to(self, position: Vec3, error: float) -> None:
        """Start the position afresh from a pose, and leave the velocity as it is."""
        parts = np.r_[_At.p : _At.v, _At.e : _At.offset]
        self._x[parts], self._p[parts], self._p[:, parts] = (*position, *ZERO), 0.0, 0.0
        self._forget(parts)
        self._p[np.ix_(parts, parts)] = np.kron(error**2 * np.array([[1.1, -1.0], [-1.0, 1.0]]), np.eye(3))
        self._publish()

    def doubt_error(self, variance: float) -> None:
        """The source has become less sure."""
        self._variances[_At.e : _At.offset] += variance

    def doubt_senses(self, tilt: float, lasted: float) -> None:
        """The gyro may have missed a turn of about `tilt` rad, so many seconds ago."""
        effect = GRAVITY * tilt * np.array([0.5 * lasted * lasted, lasted, 1.0])
        self._p[: _At.k, : _At.k] += np.kron(np.outer(effect, effect), np.diag([1.0, 1.0, 0.1]))

    def stop_falling(self) -> None:
        """After a blow from below, of which the sensor shows only a part, as it clips."""
        self._x[_At.v + 2] = max(self._x[_At.v + 2], 0.0)
        self._publish()

    def align(self) -> None:
        """The heading is known well enough for k to be held within 1 % of length 1, and for its report to be of use."""
        along = self.k / abs(self.k)
        self._measure({_At.k: along.real, _At.k + 1: along.imag}, 1.0 - abs(self.k), 0.01)
        self._variances[_At.offset], self.is_aligned = math.pi**2, True

    def take_heading(self, offset: float) -> None:
        """`offset` is the true heading less the reported one. In a hover nothing else shows the gyro's drift."""
        miss, across = math.remainder(self._x[_At.offset] - offset, math.tau), 1j / self.k.conjugate()
        if abs(miss) < HEADING_NOISE + SIGMAS * math.sqrt(self._variances[_At.offset]):
            self._measure({_At.k: across.real, _At.k + 1: across.imag, _At.offset: -1.0}, miss, HEADING_NOISE)

    def take_drag(self, side_force: complex, drag: float, dt: float) -> None:
        """Coarse, as `drag` (1/s) may be off by half. But it does not drift, so it bounds a long blind flight."""
        self._variances[_At.wind : _At.b] += (0.5 * _GUST_NOISE) ** 2 * dt
        noise = drag * (_GUST_NOISE + 0.5 * math.hypot(*self.velocity)) * math.sqrt(ERROR_MEMORY / dt) + _BIAS_NOISE
        for axis, along in enumerate((1.0, -1j)):
            s, felt = along * self._swivel, (along * (side_force + self._swivel * self._b)).real
            gradient = {_At.v + axis: -drag, _At.wind + axis: drag, _At.b: -s.real, _At.b + 1: s.imag}
            self._measure(gradient, felt - drag * (self._x[_At.wind + axis] - self.velocity[axis]), noise)

    def take_bearing(self, time: float, position: Vec3, station: Vec3, dt: float) -> None:
        """The drone is somewhere on the line from the station through `position`."""
        ray, noise = np.subtract(position, station), _BEARING_NOISE * math.sqrt(ERROR_MEMORY / dt)
        for across in np.linalg.svd(ray[None])[2][1:]:
            miss = across.dot(subtract(position, add(self.position, self.velocity, time - self.time)))
            if abs(miss) < SIGMAS * math.hypot(self.spread, _BEARING_NOISE):
                self._measure(dict(enumerate(across, _At.p)), miss, noise)

    def take_tilt(self) -> complex:
        """The lean, in rad, by which the gyro's frame must now be tilted. It is taken out of d."""
        moved = self.d * self.k.conjugate() / max(abs(self.k) ** 2, 1.0)
        step = np.eye(_At.end)
        step[_At.d : _At.d + 2, _At.k : _At.lead] = [[-moved.real, moved.imag], [-moved.imag, -moved.real]]
        self._transform(step)
        self._publish()
        return moved / GRAVITY

    def _propagate(
        self, dt: float, push: list[float], lead: Vec3, speed: float, turn: float, slip: float, error: float
    ) -> None:
        """`push` is the acceleration for a unit of each state. `speed`, `turn` and the yaw's `slip` are variances."""
        step, half, keep, x, y = self._step, 0.5 * dt * dt, math.exp(-dt / ERROR_MEMORY), self.k.real, self.k.imag
        gained, moved = [dt * each for each in push], [half * each for each in push]
        step.put(self._step_cells, [dt, dt, dt, keep, keep, keep, *gained, *moved, *lead])
        self._transform(step)
        fresh, tilt, yaw = error * error * (1.0 - keep * keep), GRAVITY**2 * turn, turn + slip
        added = speed, speed, speed, fresh, fresh, fresh, _BIAS_NOISE**2 * dt, tilt, tilt
        self._noise.put(self._noise_cells, (*added, yaw * y * y, -yaw * x * y, -yaw * x * y, yaw * x * x))
        self._p += self._noise

    def _transform(self, step: Array) -> None:
        self._all[:] = self._all.dot(step.T)
        self._p[:], self._recent_p[:] = step.dot(self._p), step.dot(self._recent_p)

    def _forget(self, parts: slice | NDArray[np.intp]) -> None:
        """What the corrections have done to these parts of the state no longer counts as recent."""
        self._recent[parts] = self._recent_p[parts] = self._recent_p[:, parts] = 0.0

    def _measure(self, gradient: dict[int, float], miss: float, noise: float) -> None:
        sensing = np.zeros(_At.end)
        sensing[list(gradient)] = list(gradient.values())
        link = self._p.dot(sensing)
        gain = link / (sensing.dot(link) + noise * noise)
        self._x += gain * miss
        self._p[:] = 0.5 * (self._p + self._p.T) - np.outer(gain, link)  # rounding would let it drift from symmetry
        self._publish()

    def _publish(self) -> None:
        """The spreads are the largest standard deviations along an axis."""
        x, y, z, vx, vy, vz, dx, dy, self._bias, kx, ky, lead, ex, ey, ez, _, _, _, bx, by, _ = self._x.tolist()
        self.position: Vec3 = x, y, z
        self.velocity = add((vx, vy, vz), self.acceleration, -lead)
        self.d, self.k, self._b, self._error = complex(dx, dy), complex(kx, ky), complex(bx, by), (ex, ey, ez)
        x, y, z, vx, vy, vz = self._variances[: _At.d].tolist()
        self.turn, self.spread, self.speed_spread = cmath.phase(self.k), max(x, y, z) ** 0.5, max(vx, vy, vz) ** 0.5
