"""The filter as the flight loop uses it: plain floats in, plain floats out."""

import math
from collections.abc import Sequence

from cfsafe.flight.control.limits import Constraint, InputLimits
from cfsafe.flight.control.others import Others
from cfsafe.flight.control.rows import BarrierRows
from cfsafe.flight.control.solver import TOLERANCE, Solver
from cfsafe.flight.control.surroundings import Surroundings
from cfsafe.flight.geometry import Arena, BarrierTerms, Obstacle, Separation
from cfsafe.flight.records import FilterInput, Status
from cfsafe.flight.settings.control import FilterSettings
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import ZERO, Vec3, add, limited, scaled

LARGEST_STATE = 1e5  # m, m/s or m/s²; beyond this a number is taken for garbage
_LARGEST_NOMINAL = 1e3  # m/s²; longer ones are shortened, which keeps the QP well scaled
_SPEED_RATE = 4.0  # 1/s at which speed may close on its limit
_SPEED_BRAKING = 2.0  # m/s², the most that the speed limit demands
_FLEEING = 20.0  # m/s², beyond every limit
_STOPPING_RATE = 3.0  # 1/s, of the nominal that replaces an invalid one
_UNCHANGED, _MODIFIED = Status.UNCHANGED, Status.MODIFIED  # an enum's look-up is slow


class FilterCore:
    def __init__(
        self,
        obstacles: Sequence[Obstacle],
        arena: Arena | None,
        settings: FilterSettings,
        lag: float,
        vertical_lag: float,
        tilt_gain: float = 1.0,
        separation: Separation | None = None,
    ) -> None:
        if not settings.enabled:
            obstacles, arena, separation = (), None, None
        self._lags = lag, vertical_lag
        lag = lag if settings.model_lag else 0.0
        self.limits = InputLimits(math.radians(settings.max_tilt_deg) * min(tilt_gain, 1.0))
        self.shapes = Surroundings(obstacles, arena, settings.buffer, lag)
        self.rows = BarrierRows(settings, self.limits, lag, vertical_lag)
        self._others = Others(separation, settings, lag) if separation else None
        self.solver = Solver(self.limits)
        self.last_rows: list[Constraint] = []

    @classmethod
    def for_scenario(cls, scenario: Scenario) -> "FilterCore":
        vehicle = scenario.vehicle
        lags = vehicle.modelled_lag, vehicle.modelled_thrust_lag
        room = scenario.obstacles, scenario.arena
        return cls(*room, scenario.filter, *lags, vehicle.attitude_gain, scenario.separation)

    def gaps(self, state: FilterInput) -> list[BarrierTerms]:
        """To whatever could constrain the input: shapes, and other drones."""
        shapes = self.shapes  # a lone shape's row is cheaper to make than to rule out
        gaps = shapes.gaps(state, math.inf if shapes.are_few else self.rows.reach(state))
        if state.neighbours and self._others is not None:
            gaps += self._others.gaps(state, self.rows.gentlest_braking(state))
        return gaps

    def apply(self, state: FilterInput, nominal: Vec3, speed_limit: float | None) -> tuple[Vec3, Status]:
        """The acceleration to command, always finite and within the limits, and how it came about."""
        (x, y, z), (vx, vy, vz), (ax, ay, az) = state.position, state.velocity, state.acceleration or ZERO
        dx, dy, dz = state.disturbance
        if not math.hypot(x, y, z, vx, vy, vz, ax, ay, az, dx, dy, dz) < LARGEST_STATE:
            return ZERO, Status.INVALID_INPUT
        wanted = nominal
        if not math.hypot(*nominal) < _LARGEST_NOMINAL:
            if not all(map(math.isfinite, nominal)):
                stop = limited(scaled(state.velocity, -_STOPPING_RATE), _LARGEST_NOMINAL)
                return self.apply(state, scaled(stop, 0.5), speed_limit)[0], Status.INVALID_INPUT
            wanted = scaled(nominal, _LARGEST_NOMINAL / max(map(abs, nominal)))

        gaps = self.gaps(state)
        rows, outside = self.rows.build(state, gaps)
        self.last_rows, u = rows, None
        if speed_limit is not None:
            limit = max(speed_limit, self.shapes.escape_speed(state)) if state.bodies else speed_limit
            u = self.solver.nearest(wanted, rows + self._speed_rows(state, limit), state.max_thrust)
        if u is None:  # speed gives way to safety
            u = self.solver.nearest(wanted, rows, state.max_thrust)
        if u is None:
            return self._best_effort(wanted, gaps, state.max_thrust), Status.INFEASIBLE
        if outside:
            return u, Status.RECOVERING
        return u, _UNCHANGED if u is nominal else _MODIFIED

    def is_held_by_barrier(self, u: Vec3, status: Status) -> bool:
        """Whether a barrier, as opposed to a limit, shaped the answer that `apply` has just given."""
        x, y, z = u
        for row in self.last_rows:  # a generator takes twice as long
            if row.x * x + row.y * y + row.z * z < row.bound + TOLERANCE:
                return status is not Status.UNCHANGED
        return False

    def _best_effort(self, wanted: Vec3, gaps: list[BarrierTerms], max_thrust: float) -> Vec3:
        """A row that guards against a body's worst case has room in reserve, so it gives way before a wall's."""
        rows = self.last_rows
        firm = [row for row, gap in zip(rows, gaps, strict=True) if not gap.worst_case]
        if len(firm) < len(rows):
            for gap in gaps:
                wanted = add(wanted, (gap.nx, gap.ny, gap.nz), _FLEEING * gap.worst_case)
            self.last_rows = firm
            if (u := self.solver.nearest(wanted, firm, max_thrust)) is not None:
                return u
        return self.solver.hardest_braking(wanted, firm, max_thrust)

    def _speed_rows(self, state: FilterInput, limit: float) -> list[Constraint]:
        """Velocity is a lagged copy of w = v + τa, and ẇ = u + d, so it is enough to limit |w|."""
        (vx, vy, vz), (ax, ay, az) = state.velocity, state.acceleration or ZERO
        x, y, z = vx + self._lags[0] * ax, vy + self._lags[0] * ay, vz + self._lags[1] * az
        speed = math.hypot(x, y, z)
        if speed < 1e-6:
            return []
        x, y, z = x / speed, y / speed, z / speed
        dx, dy, dz = state.disturbance
        demand = min(_SPEED_RATE * (speed - limit), _SPEED_BRAKING)
        return [Constraint(-x, -y, -z, demand + x * dx + y * dy + z * dz)]
