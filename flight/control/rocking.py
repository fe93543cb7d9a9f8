"""How hard the command has been rocking the drone, at the frequencies at which its attitude loop can ring."""

from cfsafe.flight.vectors import Vec3, clamped

_LOW_EDGE, _HIGH_EDGE = 10.0, 30.0  # rad/s; two stages at the low edge, so that fast curves do not count
_MEMORY = 1.5  # s; long enough that one sharp manoeuvre does not count either
_CALM, _WILD = 0.18, 0.3  # m/s², mean size of the command within that band
_LEAST_SHARE = 0.3


class Rocking:
    def __init__(self) -> None:
        self._smooth = self._slow = self._slower = 0j  # horizontal vectors, as complex numbers
        self._size = 0.0

    def share(self, command: Vec3, dt: float) -> float:
        """Takes in the last command, and gives the share of its usual pace that the nominal may have next."""
        self._smooth += _HIGH_EDGE * dt * (complex(command[0], command[1]) - self._smooth)
        self._slow += _LOW_EDGE * dt * (self._smooth - self._slow)
        swing = self._smooth - self._slow - self._slower
        self._slower += _LOW_EDGE * dt * swing
        self._size += (abs(swing) - self._size) * dt / _MEMORY
        if self._size <= _CALM:
            return 1.0
        return clamped((_WILD - self._size) / (_WILD - _CALM), _LEAST_SHARE, 1.0)
