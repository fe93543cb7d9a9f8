"""Whether a track that has no jumps moves as the thrust and the tilt say that it must."""

import math

from flight.estimation.climb import Climb
from flight.estimation.observer import Observer
from flight.vectors import ZERO, Vec3

_FOLLOWING = 1.5  # 1/s at which the second opinion gives in to the track
_SIDEWAYS = 1.6  # m/s of disagreement; it takes 2.4 m/s² for a second or so, as from 14° of tilt
_UPWARDS, _ON_THE_FLOOR = 0.9, 0.3  # m/s between the track and the accelerometer
_PROBATION = 0.6  # s for which a distrusted track must then keep step with dead reckoning
_IN_STEP = 0.2  # m that it may part from it in that time


class PhysicsCheck:
    """Keeps a second opinion of the velocity that hardly listens to the track."""

    def __init__(self) -> None:
        self.velocity = 0j  # x + iy
        self.is_distrustful = False
        self._probation: tuple[float, Vec3] = -math.inf, ZERO  # since when, and the miss then

    def restart(self, velocity: Vec3) -> None:
        self.velocity = complex(velocity[0], velocity[1])

    def check(self, observer: Observer, force: Vec3, climb: Climb, airborne: bool, dt: float) -> Vec3 | None:
        """None if the observer's velocity is possible; else the second opinion, and the track is distrusted."""
        vx, vy, vz = observer.velocity
        apart = complex(vx, vy) - self.velocity
        if airborne:
            pull = complex(force[0], force[1]) + observer.wind - observer.drag[0] * self.velocity
            self.velocity += dt * (pull + _FOLLOWING * apart)
        rises_unseen = climb.is_sure and abs(climb.speed - vz) > (_UPWARDS if airborne else _ON_THE_FLOOR)
        if not (airborne and abs(apart) > _SIDEWAYS) and (not rises_unseen or climb.impact):
            return None
        self.is_distrustful, self._probation = True, (-math.inf, ZERO)
        return self.velocity.real, self.velocity.imag, climb.speed if climb.is_sure else vz

    def distrusts(self, miss: Vec3, when: float) -> bool:
        """`miss` is measured minus dead-reckoned position."""
        if self.is_distrustful:
            since, first = self._probation
            if since == -math.inf or math.dist(miss, first) > _IN_STEP:
                self._probation = when, miss
            else:
                self.is_distrustful = when - since < _PROBATION
        return self.is_distrustful
