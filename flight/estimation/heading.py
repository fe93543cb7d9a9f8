"""Whether the reported heading is right, judged by which way the drone really goes."""

import cmath
import math

from flight.vectors import clamped

_BAND = 4.0  # rad/s; much slower changes are taken for drag, much faster ones for noise
_MEMORY = 4.0  # s
_PRIOR = 3e-4  # m²/s of motion that counts as evidence for "no error"
_SLIP_MEMORY = 20.0  # s; the gyro is trusted for about so long
_USUAL_SLIP = math.radians(7)  # up to here it is put down to noise, and from twice this it counts in full
_ENOUGH = 2e-3  # m²/s, about half a second of the proving hover


class _BandPass:
    def __init__(self) -> None:
        self._sum = self._mean = 0j

    def __call__(self, change: complex, dt: float) -> complex:
        self._sum += change - _BAND * dt * self._sum
        self._mean += _BAND * dt * (self._sum - self._mean)
        return self._sum - self._mean


class HeadingCheck:
    """Fits seen = k·expected + wind to the changes of velocity, by recursive least squares.

    Horizontal vectors are complex numbers here, so the angle of k is the heading error. Without the wind's
    term, leaning into a wind at lift-off would look like a heading that is wrong by half a turn.
    """

    def __init__(self) -> None:
        self.error = 0.0  # rad, true heading minus reported
        self.is_known = False  # enough motion has been seen for `error` to mean something
        self.is_proven = False  # the proving hover has ended with it known and small
        self.slip = 0.0  # rad that the drone has lately turned without its reported heading
        self._slip = self._fitted = 0.0
        self._expected, self._seen, self._steady = _BandPass(), _BandPass(), _BandPass()
        self._seen_expected = self._seen_steady = self._expected_steady = self._steady_steady = 0j

    def compare_turns(self, by_gyro: float, reported: float, dt: float) -> None:
        """The fit needs motion and seconds. A heading that goes wrong in flight shows at once against the gyro."""
        self._slip += by_gyro - math.remainder(reported, math.tau) - self._slip * dt * self.is_proven / _SLIP_MEMORY
        self.slip = self._slip * clamped(abs(self._slip) / _USUAL_SLIP - 1.0, 0.0, 1.0)
        self.error = math.remainder(self._fitted + self.slip, math.tau)

    def update(self, expected_change: complex, seen_change: complex, dt: float) -> None:
        """`expected_change` is for the reported heading plus `slip`."""
        expected, seen = self._expected(expected_change, dt).conjugate(), self._seen(seen_change, dt)
        steady, keep = self._steady(dt, dt), 1.0 - dt / _MEMORY
        self._seen_expected = keep * self._seen_expected + dt * seen * expected
        self._seen_steady = keep * self._seen_steady + dt * seen * steady
        self._expected_steady = keep * self._expected_steady + dt * expected * steady
        self._steady_steady = keep * self._steady_steady + dt * steady * steady
        by_wind = self._seen_steady * self._expected_steady / (self._steady_steady + 1e-9)
        evidence = self._seen_expected - by_wind
        self.is_known = self.is_known or abs(evidence) > _ENOUGH
        if self.is_proven and abs(evidence) < _ENOUGH:
            return  # without motion the last answer stands
        self._fitted = cmath.phase(evidence + cmath.rect(_PRIOR, self._fitted if self.is_known else 0.0))
        self.error = math.remainder(self._fitted + self.slip, math.tau)
