"""How far the drone's own filter can be trusted, when it is the position source."""

import math

from flight.vectors import ZERO, Vec3, add, subtract

UNEASY = 0.15  # m/s of strain; in the proving hover a sound filter stays under 0.06, or 0.1 on old firmware in wind
_STRAIN_RATE = 10.0  # 1/s
_DRAG_MEMORY = 0.25  # s
_JERK_MEMORY = 0.08  # s
_JERKED = 0.028  # m in that time; hard flight gives 0.013, and 0.027 on firmware that knows no drag
_PREDICTION_STEP = 0.01  # s
_PER_SPREAD = 5.0  # 1/s: a noisy source strains it more
_CALM = 0.4  # s after a gap, in which the filter is still catching up


class OnboardStrain:
    """Measurements drag the onboard position away from where the filter's own velocity leads.

    A little of that is the error of its velocity. A sudden drag is a step that it has swallowed in small bites. Under
    a wrong heading the drag never ends: the filter blames its tilt, and in two seconds the drone flies a wrong one.
    """

    def __init__(self) -> None:
        self.size = 0.0  # m/s
        self._strain = 0j
        self._drag = self._jerk = ZERO  # m, in the two memories
        self._last = ZERO  # the position before
        self._calm_for = self._swallowed = 0.0

    def restart(self, position: Vec3) -> None:
        """After a gap, or a step that has been counted already."""
        self._last, self._drag, self._jerk, self._calm_for, self._swallowed = position, ZERO, ZERO, 0.0, 0.0

    def velocity(self, reported: Vec3) -> Vec3:
        """Smoother than one derived from positions, and without the reported one's lasting error."""
        return add(reported, self._drag, 1.0 / _DRAG_MEMORY)

    def update(self, position: Vec3, reported: Vec3, derived: Vec3, spread: float, dt: float) -> float:
        """Returns the metres by which a swallowed step has just grown."""
        strain = complex(derived[0] - reported[0], derived[1] - reported[1])
        self._strain += min(_STRAIN_RATE * dt, 1.0) * (strain - self._strain)
        self.size = abs(self._strain) - _PER_SPREAD * spread
        (x, y, z), self._last = subtract(position, self._last), position
        # An axis that has not moved at all was not dragged. It may be stuck, which is judged elsewhere.
        dragged = x and x - dt * reported[0], y and y - dt * reported[1], z and z - dt * reported[2]
        self._drag, self._calm_for = add(dragged, self._drag, 1.0 - dt / _DRAG_MEMORY), self._calm_for + dt
        self._jerk = add(dragged, self._jerk, max(1.0 - dt / _JERK_MEMORY, 0.0))
        size, before = math.hypot(*self._jerk), self._swallowed
        # A sample can catch the filter one prediction early or late.
        if size < _JERKED + spread + _PREDICTION_STEP * math.hypot(*reported) or self._calm_for < _CALM:
            self._swallowed = 0.0
            return 0.0
        self._swallowed = max(before, 2.2 * size)  # the rest has gone into its velocity
        return self._swallowed - before
