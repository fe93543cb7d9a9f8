"""Whether the reported heading is right, judged by which way the drone really goes."""

import cmath

_BAND = 3.0  # rad/s; slower changes are taken for wind and drag
_MEMORY = 4.0  # s
_PRIOR = 3e-4  # m²/s of motion that counts as evidence for "no error"


class HeadingCheck:
    """Correlates the change of velocity with the change that the reported attitude predicts.

    Horizontal vectors are complex numbers here, so the angle of the correlation is the heading error.
    """

    def __init__(self) -> None:
        self.error = 0.0  # rad, true heading minus reported
        self._expected = self._expected_mean = self._seen = self._seen_mean = self._correlation = 0j

    def update(self, expected_change: complex, seen_change: complex, dt: float) -> None:
        leak = _BAND * dt
        self._expected += expected_change - leak * self._expected
        self._seen += seen_change - leak * self._seen
        self._expected_mean += leak * (self._expected - self._expected_mean)
        self._seen_mean += leak * (self._seen - self._seen_mean)
        product = (self._seen - self._seen_mean) * (self._expected - self._expected_mean).conjugate()
        self._correlation += dt * (product - self._correlation / _MEMORY)
        self.error = cmath.phase(self._correlation + _PRIOR)
