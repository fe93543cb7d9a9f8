"""The QP: the input nearest to the nominal that meets the rows and the limits.

No answer is used before it has been checked, because daqp reports success on data that it cannot solve.
"""

import daqp
import numpy as np
from msgspec.structs import astuple

from cfsafe.flight.control.active_set import nearest_on_three, nearest_on_two
from cfsafe.flight.control.limits import INSET, Constraint, InputLimits
from cfsafe.flight.vectors import Array, Vec3, dot

TOLERANCE = 1e-6  # m/s² by which an answer may miss a row
_ROUNDS = 5  # of adding a broken row, before daqp is asked
_SHORTFALL_WEIGHT = 1e4  # of braking over following the nominal, when the rows cannot all hold


def _flipped(rows: list[Constraint]) -> Array:
    """daqp wants A·u ≤ b."""
    return np.negative(list(map(astuple, rows)))


class Solver:
    def __init__(self, limits: InputLimits) -> None:
        self._limits = limits
        # Only b depends on the thrust, and linearly.
        idle, unit = _flipped(limits.rows(0.0)), _flipped(limits.rows(1.0))
        self._faces = idle - (0.0, 0.0, 0.0, INSET)
        self._per_thrust = unit - idle
        self._thrust, self._scaled_faces = 0.0, self._faces
        self._identity = np.eye(3)
        self._shortfall_cost = np.diag([1.0, 1.0, 1.0, _SHORTFALL_WEIGHT])

    def nearest(self, nominal: Vec3, rows: list[Constraint], max_thrust: float) -> Vec3 | None:
        """The optimum, which is `nominal` itself if that will do; None if there is none."""
        # The optimum for some of the rows is the optimum for all if it meets them. With one row, that is the paper's
        # explicit controller. Nearly every tick ends here, in a fraction of the time that calling daqp takes.
        first = self._most_broken(nominal, rows, max_thrust)
        if first is None:
            return nominal
        (x, y, z), a, b, c = nominal, first.x, first.y, first.z
        step = (first.bound - a * x - b * y - c * z) / (a * a + b * b + c * c)
        u: Vec3 | None = x + step * a, y + step * b, z + step * c
        second = third = None
        for _ in range(_ROUNDS):
            if u is None:
                break
            if (broken := self._most_broken(u, rows, max_thrust)) is None:
                return u
            if second is None:
                if dot((a, b, c), self._limits.furthest(a, b, c, max_thrust)) < first.bound - TOLERANCE:
                    return None
                u, second = nearest_on_two(nominal, first, broken), broken
            else:
                if third is not None:
                    first, second = second, third
                u, third = nearest_on_three(nominal, first, second, broken), broken
        table = self._table(rows, max_thrust)
        answer = daqp.solve(
            self._identity, np.array((-x, -y, -z)), table[:, :3].copy(), table[:, 3].copy(), primal_tol=1e-9
        )[0]
        u = tuple(answer.tolist())
        return u if self._most_broken(u, rows, max_thrust) is None else None

    def _most_broken(self, u: Vec3, rows: list[Constraint], max_thrust: float) -> Constraint | None:
        """Of the rows, or else of the limits. Any NaN breaks something."""
        x, y, z = u
        worst, broken = TOLERANCE, None
        for row in rows:
            if not (miss := row.bound - row.x * x - row.y * y - row.z * z) <= worst:
                worst, broken = miss, row
        return self._limits.broken_face(x, y, z, max_thrust) if broken is None else broken

    def hardest_braking(self, nominal: Vec3, rows: list[Constraint], max_thrust: float) -> Vec3:
        """The input within the limits that falls least short of the row that it misses most."""
        corners = [self._limits.furthest(row.x, row.y, row.z, max_thrust) for row in rows]
        # Usually one row asks too much, and its corner suits the rest.
        for row, corner in zip(rows, corners, strict=True):
            others = [other for other in rows if other is not row]
            if dot((row.x, row.y, row.z), corner) < row.bound and self._most_broken(corner, others, max_thrust) is None:
                return corner
        # A row that asks the impossible gets the most it can have, and does not drown out the others.
        reachable = [
            Constraint(row.x, row.y, row.z, min(dot((row.x, row.y, row.z), corner), row.bound))
            for row, corner in zip(rows, corners, strict=True)
        ]
        table = self._table(reachable, max_thrust)
        bounds = table[:, 3].copy()
        table[:, 3] = 0.0
        table[len(self._faces) :, 3] = -1.0
        size = max(1.0, abs(nominal[0]), abs(nominal[1]), abs(nominal[2]))
        pull = np.array((*nominal, 0.0)) / -size
        x, y, z, _ = daqp.solve(self._shortfall_cost, pull, table, bounds, primal_tol=1e-9)[0].tolist()
        if self._limits.contains((x, y, z), max_thrust):
            return x, y, z
        return max(zip(rows, corners, strict=True), key=lambda pair: pair[0].bound, default=(0, (0.0,) * 3))[1]

    def _table(self, rows: list[Constraint], max_thrust: float) -> Array:
        if max_thrust != self._thrust:
            self._thrust, self._scaled_faces = max_thrust, self._faces + max_thrust * self._per_thrust
        if not rows:
            return self._scaled_faces.copy()
        return np.concatenate((self._scaled_faces, _flipped(rows)))
