"""Whether the drone's own filter is still sound, when it is the position source."""

from flight.vectors import Vec3

_RATE = 10.0  # 1/s
UNEASY = 0.15  # m/s; in the proving hover a sound filter stays under 0.06
_PER_SIGMA = 10.0  # 1/s: a noisy source strains it more


class OnboardStrain:
    """Under a wrong heading its sweeps keep dragging its position away from where its own velocity leads.

    It blames its tilt for that, which makes it worse, and within two seconds the drone is flown by a wrong attitude.
    """

    def __init__(self) -> None:
        self.size = 0.0  # m/s
        self._strain = 0j

    def update(self, derived: Vec3, reported: Vec3, spread: float, dt: float) -> None:
        self._strain += min(_RATE * dt, 1.0) * (
            complex(derived[0] - reported[0], derived[1] - reported[1]) - self._strain
        )
        self.size = abs(self._strain) - _PER_SIGMA * spread
