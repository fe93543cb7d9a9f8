"""The gaps in which the deck receives nothing from one Lighthouse station.

The figures are of three Lighthouse 2 flights in Bitcraze's positioning data set. There the gaps of two stations are
nearly independent, and the lengths of gaps and of the spells between them are roughly log-normal.
"""

import math
import random

_MEAN_GAP = 0.195  # s
_GAP_SIGMA = 1.15  # standard deviation of the logarithm; the median gap is 0.1 s, and one in a hundred is over 1.5 s
_RECEPTION_SIGMA = 1.5  # likewise, of the time from one gap to the next


class Outages:
    """The gaps of one station."""

    def __init__(self, missing_share: float, seed: int) -> None:
        self._mean_reception = _MEAN_GAP * (1.0 - missing_share) / missing_share  # s
        self._random = random.Random(seed)
        self._is_missing = False
        self._changes_at = self._draw_duration(self._mean_reception, _RECEPTION_SIGMA)

    def is_missing(self, flight_time: float) -> bool:
        """Whether the station is in a gap, so many seconds after the motors first spun. Time must not decrease."""
        while flight_time >= self._changes_at:
            self._is_missing = not self._is_missing
            if self._is_missing:
                self._changes_at += self._draw_duration(_MEAN_GAP, _GAP_SIGMA)
            else:
                self._changes_at += self._draw_duration(self._mean_reception, _RECEPTION_SIGMA)
        return self._is_missing

    def _draw_duration(self, mean: float, sigma: float) -> float:
        """A log-normal time with that mean, whose logarithm has the standard deviation `sigma`."""
        return self._random.lognormvariate(math.log(mean) - 0.5 * sigma**2, sigma)
