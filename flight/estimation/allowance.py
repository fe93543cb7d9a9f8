"""How far the estimate may be off, beyond what the buffer already covers."""

from flight.vectors import clamped

_DRIFT = 0.10  # m/s of the dead-reckoned position at first
_DRIFT_GROWTH = 0.12  # m/s² by which that speed grows
_UNNOTICED = 0.3  # s for which the onboard filter has coasted before its variance shows it
_LOOK_AHEAD = 1.5  # times the time unseen, since the filter takes the allowance for still and so trails it
_LARGEST = 0.6  # m; more would only squeeze the drone between the walls
_COVERED_SIGMA = 0.004  # m, as with two Lighthouse stations
_SIGMAS = 2.0
# One station magnifies the room's own error, which σ does not show, and may mean that the other is going too.
_LONE_STATION_SIGMAS, _LONE_STATION_SPREAD = 7.0, 0.25  # and m at most
_PER_SLIP, _PER_STRAIN, _USUAL_STRAIN = 0.4, 0.5, 0.12  # m/rad, s and m/s
_LARGEST_UNEASE = 0.2  # m
_ALARM, _EASING = 1.0, 0.1  # m/s at which that grows, and shrinks again


def drift(blind: float) -> float:
    """What dead reckoning may be off by after so many seconds."""
    return blind * (_DRIFT + 0.5 * _DRIFT_GROWTH * blind)


class Allowance:
    def __init__(self, lighthouse: bool) -> None:
        self._lighthouse = lighthouse
        self.doubt = 0.0  # m, the steps so far: either side of each may be the true one
        self._unease = 0.0  # m
        self.sigma = 0.0  # m, of the last believed pose

    def note_strain(self, slip: float, strain: float, dt: float) -> None:
        """An onboard filter that slips in heading (rad) or in velocity (m/s) also has its tilt wrong for a while."""
        if self._unease or slip or strain > _USUAL_STRAIN:
            wanted = min(_PER_SLIP * abs(slip) + _PER_STRAIN * max(strain - _USUAL_STRAIN, 0.0), _LARGEST_UNEASE)
            self._unease += clamped(wanted - self._unease, -_EASING * dt, _ALARM * dt)

    @property
    def spread(self) -> float:
        """For the reported σ."""
        excess = self.sigma - _COVERED_SIGMA
        if excess <= 0.0:
            return 0.0
        return max(_SIGMAS * excess, min(_LONE_STATION_SIGMAS * excess, _LONE_STATION_SPREAD) * self._lighthouse)

    @property
    def reason(self) -> str:
        """Why the buffer has grown, for a person."""
        return f"after the position jumped by {self.doubt:.2f} m" if self.doubt else "while the position was uncertain"

    def add_step(self, size: float) -> None:
        self.doubt = min(self.doubt + size, _LARGEST)
        if self.sigma:  # an onboard filter takes a step partly for velocity and tilt
            self._unease = _LARGEST_UNEASE

    def error(self, unseen: float, coasting: bool) -> float:
        """What a prediction may differ by from a true pose that arrives now."""
        return drift(2.0 * (unseen + _UNNOTICED * coasting)) + _SIGMAS * self.sigma + self.spread

    def extra_buffer(self, blind: float, coasting: bool) -> float:
        seen = self.doubt + self.spread + self._unease
        if blind <= 0.0:
            return min(seen, _LARGEST)
        blind = _LOOK_AHEAD * blind + coasting * min(3.0 * blind, _UNNOTICED)  # the latter is eased in
        return min(seen + drift(blind), _LARGEST)
