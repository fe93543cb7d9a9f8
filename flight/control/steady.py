"""The filter with a memory of its last command, which bounds how fast that changes.

Slamming the tilt from side to side saturates the onboard rate loop. The drone then answers late, the rows ask for
more, and the cycle grows. So the nominal may move the command slowly, and a barrier faster, but not without limit.
A nominal that keeps rocking the drone is slowed further.
"""

import math

from cfsafe.flight.control.core import FilterCore
from cfsafe.flight.control.limits import Constraint
from cfsafe.flight.control.rocking import Rocking
from cfsafe.flight.records import FilterInput, Status
from cfsafe.flight.vectors import ZERO, Vec3, add, clamped, limited, subtract

NOMINAL_JERK = 25.0  # m/s³, horizontally
BARRIER_JERK = 60.0  # m/s³ along x and along y
_LONGEST_STEP = 0.025  # s; a pause earns no larger step
# A few degrees of error in heading or onboard tilt turn part of a hard manoeuvre along a wall into a push towards it.
_CROSS_TALK = 0.09  # of the largest recent command
# While it turns, its error of tilt goes round with it, and a late tilt points the wrong way.
_SWIRL = 0.1, 0.05  # m/s² for each rad/s, and more for each m/s² of command
_SETTLING = 1.5  # s in which that is forgotten


class SteadyFilter:
    def __init__(self, core: FilterCore) -> None:
        self.core = core
        self.last = ZERO  # the command before
        self._last_time = -math.inf
        self._rocking = Rocking()

    def apply(
        self, state: FilterInput, nominal: Vec3, speed_limit: float | None, turning: float = 0.0
    ) -> tuple[Vec3, Status, bool]:
        """The command, how it came about, and whether a barrier shaped it. `turning` is the yaw rate."""
        core, last = self.core, self.last
        dt, self._last_time = clamped(state.t - self._last_time, 1e-3, _LONGEST_STEP), state.t
        size, fading = math.hypot(*last), core.rows.sideways_doubt * (1.0 - dt / _SETTLING)
        core.rows.sideways_doubt = max(fading, _CROSS_TALK * size + abs(turning) * (_SWIRL[0] + _SWIRL[1] * size))
        u, status = core.apply(state, nominal, speed_limit)
        by_barrier = core.is_held_by_barrier(u, status)
        change = u[0] - last[0], u[1] - last[1], 0.0
        step = NOMINAL_JERK * dt * self._rocking.share(last, dt)
        if math.hypot(*change) > step and status is not Status.INVALID_INPUT:
            x, y, _ = add(last, limited(change, step))
            u, holds = self._within_reach((x, y, u[2]), u, BARRIER_JERK * dt, state.max_thrust)
            status = Status.INFEASIBLE if not holds else Status.MODIFIED if status is Status.UNCHANGED else status
            by_barrier = by_barrier or core.is_held_by_barrier(u, status)
        self.last = u
        return u, status, by_barrier

    def _within_reach(self, eased: Vec3, best: Vec3, reach: float, max_thrust: float) -> tuple[Vec3, bool]:
        """The input nearest to `eased` that meets the barriers and the bound; failing that, a step towards `best`."""
        (x, y, _), core = self.last, self.core
        bound = [Constraint(1.0, 0.0, 0.0, x - reach), Constraint(-1.0, 0.0, 0.0, -x - reach)]
        bound += Constraint(0.0, 1.0, 0.0, y - reach), Constraint(0.0, -1.0, 0.0, -y - reach)
        if (u := core.solver.nearest(eased, core.last_rows + bound, max_thrust)) is not None:
            return u, True
        change = subtract(best, self.last)
        share = min(reach / max(abs(change[0]), abs(change[1])), 1.0)
        step = x + share * change[0], y + share * change[1], best[2]
        return core.solver.nearest(step, bound, max_thrust) or core.solver.nearest(step, [], max_thrust) or ZERO, False
