"""Which position measurements to believe."""

import math
from enum import Enum

from flight.vectors import ZERO, Quaternion, Vec3, heading

LARGEST_STEP = 0.5  # m; a lasting jump beyond this is a lost position, not a shifted one
_SURPRISE = 10.0  # m/s² that the drone may have done unseen
_AGREEING_SAMPLES = 3
_WANDER = 1.0  # m/s at which a refused track may part from the prediction and still be the same track
_LARGEST_TURN = math.radians(30)  # between believed poses; the drone holds its heading
_TURN_RATE = math.radians(60)  # 1/s that it may have turned unseen
_UPRIGHT_IN_THE_AIR, _UPRIGHT_ON_THE_FLOOR = math.cos(math.radians(70)), math.cos(math.radians(20))
_REPEATS = 4  # samples; at 1 mm and 100 Hz so many allow 0.03 m/s at most
_STUCK_SPEED = 0.2  # m/s
_LONGEST_REPEAT = 0.7  # s; no hover is as steady, unless the reading is rounded to millimetres
_LONGEST_ROUNDED_REPEAT = 4.0  # s; recorded hovers keep one axis within a millimetre for up to 1.9


def has_flipped(attitude: Quaternion, yaw: float, unseen: float, airborne: bool) -> bool:
    """Whether a pose is on its side or turned far from the last believed `yaw`, as when mocap swaps markers."""
    x, y, _, _ = attitude
    if 1.0 - 2.0 * (x * x + y * y) < (_UPRIGHT_IN_THE_AIR if airborne else _UPRIGHT_ON_THE_FLOOR):
        return True
    turn = abs(math.remainder(heading(attitude) - yaw, math.tau))
    return turn > _LARGEST_TURN and turn > _LARGEST_TURN + _TURN_RATE * min(unseen, 0.5)


class Ruling(Enum):
    ACCEPT = "accept"
    OUTLIER = "outlier"
    STEP = "step"  # the position has jumped and stays there


class Gate:
    """Judges jumps. A track is held to what was possible when it first appeared, however long it lasts."""

    def __init__(self, noise: float) -> None:
        self._width = 0.03 + 6.0 * noise  # m
        self._suspect, self._suspect_unseen, self._reach = ZERO, 0.0, 0.0
        self.run = 0  # of refused samples that agree with each other
        self.adrift = False  # commands were lost since the last believed sample, so the prediction may be far off

    def judge(self, miss: Vec3, leap: float, unseen: float, drift: float) -> Ruling:
        """`miss` is measured minus predicted position, and `unseen` the time since one was believed.

        `leap` is the miss if the drone has been stopped dead meanwhile, and `drift` what the prediction may be off by.
        """
        size = math.hypot(*miss)
        if size <= self._width:
            self.run, self.adrift = 0, False
            return Ruling.ACCEPT
        is_same = math.dist(miss, self._suspect) <= self._width + _WANDER * (unseen - self._suspect_unseen)
        if not (self.run and is_same):
            reach = 0.5 * _SURPRISE * unseen * unseen
            self.run, self._reach = 0, reach if self.adrift else min(reach, drift)
        if size <= self._width + self._reach or (leap <= self._width and unseen < 0.1):
            self.run, self.adrift = 0, False
            return Ruling.ACCEPT
        self.run, self._suspect, self._suspect_unseen = self.run + 1, miss, unseen
        if self.run < _AGREEING_SAMPLES or size > LARGEST_STEP + self._reach or self.run > 2 * _AGREEING_SAMPLES:
            return Ruling.OUTLIER
        self.run, self.adrift = 0, False
        return Ruling.STEP


class Repeats:
    """Finds an axis that is stuck: its reading does not change by a bit, although the drone must be moving along it."""

    def __init__(self) -> None:
        self.longest = 0.0  # s for which all axes, or one that is not rounded, have now read the same
        self._last, self._when = ZERO, 0.0
        self._since, self._counts, self._speeds = [0.0] * 3, [0] * 3, [0.0] * 3

    def is_stuck(self, position: Vec3, when: float, velocity: Vec3, acceleration: Vec3, may_stand: bool) -> bool:
        """The floor holds a drone quite still, so nothing is judged while it `may_stand`."""
        last, dt = self._last, when - self._when
        self._last, self._when, self.longest, stuck = position, when, 0.0, False
        if position[0] != last[0] and position[1] != last[1] and position[2] != last[2]:  # the usual case, quickly
            self._since, self._counts, self._speeds = [when] * 3, [0] * 3, list(velocity)
            return False
        for axis in range(3):
            if may_stand or position[axis] != last[axis]:
                self._since[axis], self._counts[axis], self._speeds[axis] = when, 0, velocity[axis]
                continue
            self._counts[axis] += 1
            if abs(self._speeds[axis]) <= _STUCK_SPEED:  # once stuck, it stays so until it reads otherwise
                self._speeds[axis] += dt * acceleration[axis]
            lasted, millimetres = when - self._since[axis], 1e3 * position[axis]
            if abs(millimetres - round(millimetres)) > 1e-3:
                self.longest = max(self.longest, lasted)
            stuck |= lasted > _LONGEST_ROUNDED_REPEAT
            stuck |= self._counts[axis] >= _REPEATS and abs(self._speeds[axis]) > _STUCK_SPEED
        self.longest = max(self.longest, when - max(self._since))
        return stuck or self.longest > _LONGEST_REPEAT
