"""The attitude by the gyro alone. The drone's own is bent by whatever position it is fed, and this one is not."""

import cmath
import math

from cfsafe.flight.records import SAMPLE_PERIOD, Inertial
from cfsafe.flight.vectors import (
    ZERO,
    add,
    between,
    body_up,
    heading,
    limited,
    product,
    rotated,
    rotation,
    scaled,
    subtract,
)

_GYRO_NOISE = 0.005  # rad/√s; twice the vibration in Bitcraze's positioning data set, which leaves room for its bias
_GYRO_SCALE_NOISE = 0.004  # √s, times the rate: a scale that is 1 % off, over a swing of a sixth of a second
_UNSEEN_TURN = 150.0  # rad/s³: times a gap cubed, what two samples miss of 3 rad/s that ring at 3 to 4 Hz
_ONBOARD_DRIFT = 0.1  # rad/s at which the drone corrects its own attitude; the uSD flights reach about this
_ONBOARD_NOISE = math.radians(4)  # its tilt errs by 2° RMS on the firmware


class GyroAttitude:
    """Its frame is nearly level, and turned from the world's by an angle that `Motion` finds.

    Horizontal vectors are complex numbers, and a lean is the horizontal part of the thrust axis.
    """

    def __init__(self, sample: Inertial, lag: float) -> None:
        """The drone must stand still, so that its accelerometer shows where up is. `lag` is that of its tilt."""
        self.last, self._attitude, self._lag = sample, sample.attitude, lag
        self._slope = ZERO  # of the rates, over the last step
        self.onboard_error = self._bending = 0j  # the true lean less that which the drone believes in, and its rate
        self._trim = self._acting_trim = 0j  # the part of that which commands make up for directly, and has acted
        x, y, z = rotated(sample.attitude, sample.force)
        self._made = self.commanded_lean = 0j  # what it has made of its commands, less their trim: now, and in mid-step
        self.level(-complex(x, y) / max(z, 1.0))
        self._first_yaw = self.yaw = heading(self._attitude)

    @property
    def turned(self) -> float:
        return math.remainder(self.yaw - self._first_yaw, math.tau)

    @property
    def trim_angles(self) -> tuple[float, float]:
        """Roll and pitch. An ordinary error is left to the disturbance; a large one would use up the tilt limit."""
        trim = self._trim and self._trim * cmath.rect(1.0, -self.yaw)
        return trim.imag, -trim.real

    def level(self, lean: complex) -> None:
        """Tilt the frame, so that what pointed up in it leans by so many radians."""
        self._attitude = product(rotation((-lean.imag, lean.real, 0.0)), self._attitude)
        self.force, self.axis = rotated(self._attitude, self.last.force), body_up(self._attitude)

    def advance(self, sample: Inertial) -> float:
        """Returns the variance, in rad², that this adds about each axis."""
        last, self.last = self.last, sample
        dt, is_live = sample.stamp - last.stamp, sample.attitude != last.attitude  # else it may be frozen
        turn = scaled(add(last.rates, sample.rates), 0.5 * dt)
        variance = dt * (_GYRO_NOISE**2 + (_GYRO_SCALE_NOISE * math.hypot(*sample.rates)) ** 2)
        # Vibration, or a blow, bends the rates from sample to sample, and then they say less of what lay between.
        slope, self._slope = self._slope, subtract(sample.rates, last.rates)
        variance += (SAMPLE_PERIOD * math.dist(slope, self._slope)) ** 2 / 12.0  # as white noise on two axes gives
        if dt > 1.5 * SAMPLE_PERIOD:  # the drone has summed the samples that were lost
            bent = self._bending * cmath.rect(dt, -self.yaw)  # a bad position bends that sum, and by fits
            summed = add(between(last.attitude, sample.attitude), (-bent.imag, bent.real, 0.0))
            missed = limited(subtract(summed, turn), most := _UNSEEN_TURN * dt**3)
            turn = add(turn, missed, 1.0 / (1.0 + (2.0 * abs(bent) / most) ** 2) if is_live else 0.5)
            variance += min(math.hypot(*missed), _ONBOARD_DRIFT * dt if is_live else math.inf) ** 2
        self._attitude = attitude = product(self._attitude, rotation(turn))
        self.force, self.axis, self.yaw = rotated(attitude, sample.force), body_up(attitude), heading(attitude)
        if is_live:
            x, y, _ = body_up(sample.attitude)
            believed = complex(x, y) * cmath.rect(1.0, self.yaw - heading(sample.attitude))
            error = complex(self.axis[0], self.axis[1]) - believed
            self._bending += (error - self.onboard_error - dt * self._bending) / max(self._lag, dt)
            self.onboard_error = error
            self._trim = error - _ONBOARD_NOISE * error / abs(error) if abs(error) > _ONBOARD_NOISE else 0j
        self._acting_trim += min(dt / self._lag, 1.0) * (self._trim - self._acting_trim)
        before, self._made = self._made, complex(self.axis[0], self.axis[1]) - self.onboard_error + self._acting_trim
        self.commanded_lean = 0.5 * (before + self._made)
        return variance
