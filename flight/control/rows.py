"""From a shape's derivatives to one linear condition on the input. Nothing here knows a shape."""

import math

from cfsafe.flight.control.limits import MIN_THRUST, Constraint, InputLimits
from cfsafe.flight.errors import InputError
from cfsafe.flight.geometry import BarrierTerms
from cfsafe.flight.records import FilterInput
from cfsafe.flight.settings.control import FilterSettings
from cfsafe.flight.theory.barriers import Barrier, Hocbf1, Hocbf2, Zeroing
from cfsafe.flight.vectors import GRAVITY, ZERO, clamped

RECOVERY_GAP = 0.05  # m; the gain of the reciprocal barriers grows without bound, so nearer than this they are held
DEEPEST_PUSH = -0.15  # m; deeper inside pushes no harder, so that the way out is gentle
_STEEPENING = 0.5  # m/s of spare speed at which the braking row's rate has doubled
_ADMISSIBLE_EXCESS = 0.1  # m/s above the braking curve that still counts as noise
_DOUBTED_HELP = 0.3  # of what curvature gives; it goes with speed squared, which may fall sooner than the model says
_LEAST_DECELERATION = 0.3  # m/s²
_MOST_LEAN = 0.5  # horizontal over vertical force, as far as the rows allow for it
_LEAST_REACH = 1.0  # m; also bounds the curvature of whatever is culled


# What braking may count on sideways, upwards and downwards, and the greatest input, in m/s²; then the least and the
# greatest deceleration in any direction, in eighths and halves. A named tuple would cost a tenth of a step.
_Authority = tuple[float, float, float, float, int, int]


def make_barrier(settings: FilterSettings) -> Barrier:
    """The barrier that the settings name. Raises InputError for gains that break its guarantee."""
    if settings.barrier == "hocbf1":
        return Hocbf1(settings.eta, max_rate=sum(settings.gamma))
    if settings.barrier == "hocbf2":
        return Hocbf2(settings.theta)
    if settings.barrier == "zeroing":
        return Zeroing(settings.gamma)
    raise InputError(f"`barrier` must be hocbf1, hocbf2 or zeroing, got {settings.barrier!r}")


class BarrierRows:
    """For each shape, the strictest of the barrier, recovery and braking conditions, which share a normal."""

    def __init__(self, settings: FilterSettings, limits: InputLimits, lag: float, vertical_lag: float) -> None:
        self._barrier = make_barrier(settings).bound
        self._recovery = Zeroing(settings.gamma).bound
        self._nearest = -math.inf if settings.barrier == "zeroing" else RECOVERY_GAP
        self._slope, self._rate = settings.gamma
        self._share = settings.braking
        self._limits, self._lag = limits, lag
        self.thrust_doubt = 0.0  # m/s² by which the vertical disturbance may be off, either way
        self.sideways_doubt = 0.0  # and the horizontal one, in any direction
        self._vertical = lag / vertical_lag if lag else 1.0  # how much sooner thrust acts than tilt
        self._leverage = math.hypot(1.0, _MOST_LEAN) * self._vertical if self._vertical > 1.0 else 1.0
        self._thrust, self._disturbance, self._level, self._largest = math.nan, ZERO, 0.0, 0.0
        self._authority: _Authority = 0.0, 0.0, 0.0, 0.0, 0, 0
        self._reaches: dict[tuple[int, int, int, int], float] = {}

    def gentlest_braking(self, state: FilterInput) -> float:
        """m/s² that the braking row counts on in every direction."""
        return min(self._decelerations(state)[:3])

    def build(self, state: FilterInput, gaps: list[BarrierTerms]) -> tuple[list[Constraint], bool]:
        """The rows, and whether the state is outside the set that they keep invariant."""
        if not gaps:
            return [], False
        level, up, down, _, _, _ = self._decelerations(state)
        dx, dy, dz = state.disturbance
        weight, az = (1.0, 0.0) if state.acceleration is None else (self._vertical, state.acceleration[2])
        lean_x = lean_y = 0.0
        if weight > 1.0 and state.acceleration is not None:
            # Thrust acts sooner than tilt, so a change of it also pushes along the tilt that the drone still has.
            lean_x, lean_y = state.acceleration[0] - dx, state.acceleration[1] - dy
            share = (weight - 1.0) / max(GRAVITY + az - dz, MIN_THRUST, math.hypot(lean_x, lean_y) / _MOST_LEAN)
            lean_x, lean_y = share * lean_x, share * lean_y
        rows, outside = [], False
        for shape in gaps:
            nx, ny, nz, gap, rate = shape.nx, shape.ny, shape.nz, shape.size, shape.rate
            sideways = math.hypot(nx, ny)
            across = sideways / level
            along = nz / up if nz > 0.0 else -nz / down
            deceleration = 1.0 / (across if across > along else along)
            bound, spare = self._bound(gap, rate, deceleration, deceleration)
            if gap < 0.0 or spare < -_ADMISSIBLE_EXCESS:
                outside = True
            bound += self.thrust_doubt * abs(nz) + self.sideways_doubt * sideways
            if self._share and shape.drift > 0.0:
                bound += _DOUBTED_HELP * shape.drift
            by_thrust = nz * weight + nx * lean_x + ny * lean_y
            rows.append(
                Constraint(nx, ny, by_thrust, bound - shape.drift - nx * dx - ny * dy - by_thrust * (dz - az) - nz * az)
            )
        return rows, outside

    def _bound(self, gap: float, rate: float, gentle: float, hard: float) -> tuple[float, float]:
        """The least g̈ that the barrier and braking allow, and the speed that is to spare.

        Braking is the zeroing row for γ₁(g) = sqrt(2·a·g + c²) - c. A shape has one deceleration a. Culling gives the
        two ends of a range, and gets the worst of both.
        """
        slope, barrier = self._slope, self._barrier
        closing = rate if rate < 0.0 else 0.0
        depth = gap if gap > DEEPEST_PUSH else DEEPEST_PUSH
        if gap >= RECOVERY_GAP:
            bound = barrier((gap, closing))
        else:
            bound = max(self._recovery((depth, closing)), barrier((max(depth, self._nearest), closing)))
        # While g grows any bound is safe, and the reciprocal ones would demand a push that noise sets off.
        bound -= (slope + self._rate) * (rate - closing)
        if not self._share:
            return bound, rate + slope * gap
        if gap > 0.0:
            knee = gentle / slope
            root = math.sqrt(2.0 * gentle * gap + knee * knee)
            spare = rate + root - knee
            slope = gentle / root if hard == gentle else hard / math.sqrt(2.0 * hard * gap + (hard / slope) ** 2)
        else:
            spare = rate + slope * depth
        decay = self._rate * spare
        braking = -slope * rate - (decay + decay * spare / _STEEPENING if spare > 0.0 else decay)
        return braking if braking > bound else bound, spare

    def _decelerations(self, state: FilterInput) -> _Authority:
        thrust, disturbance = state.max_thrust, state.disturbance
        if thrust != self._thrust or disturbance != self._disturbance:
            dx, dy, dz = disturbance
            if thrust != self._thrust:
                self._level, self._largest = self._limits.level(thrust), self._limits.largest(thrust)
            self._thrust, self._disturbance = thrust, disturbance
            sideways, share = math.hypot(dx, dy), self._share
            level = clamped(share * (self._level - sideways), _LEAST_DECELERATION, math.inf)
            up = clamped(share * (thrust - GRAVITY + dz), _LEAST_DECELERATION, math.inf)
            down = clamped(share * (GRAVITY - MIN_THRUST - dz), _LEAST_DECELERATION, math.inf)
            largest = (self._largest + math.hypot(sideways, dz)) * self._leverage
            gentlest, hardest = int(8.0 * min(level, up, down)), int(2.0 * math.hypot(level, max(up, down))) + 1
            self._authority = level, up, down, largest, gentlest, hardest
        return self._authority

    def reach(self, state: FilterInput) -> float:
        """A distance beyond which a still shape's row holds for every input within the limits.

        Dropping those rows leaves the QP's answer as it is. Each term is rounded to its worse side.
        """
        _, _, _, largest, gentlest, hardest = self._decelerations(state)
        lag, speed = self._lag, math.hypot(*state.velocity)
        closing, demand = speed, largest + self.thrust_doubt + self.sideways_doubt
        if state.acceleration is not None:
            size = math.hypot(*state.acceleration)
            closing += lag * size
            demand += abs(1.0 - self._vertical) * math.hypot(1.0, _MOST_LEAN) * size + 3.0 * lag * speed * (
                size + 0.39 * speed * speed
            )
        case = int(8.0 * closing) + 1, int(2.0 * demand) + 1, gentlest, hardest
        gap = self._reaches.get(case)
        if gap is None:
            gap = self._slack_gap(case[0] / 8.0, case[1] / 2.0, case[2] / 8.0, case[3] / 2.0)
            if len(self._reaches) > 20_000:
                self._reaches.clear()
            self._reaches[case] = gap
        gap += lag * speed
        return gap if gap > _LEAST_REACH else _LEAST_REACH

    def _slack_gap(self, closing: float, demand: float, gentle: float, hard: float) -> float:
        """A g from which on no bound exceeds -demand. Once a bound is negative, it only falls with g."""
        gap = 0.75
        while gap < 1e3:
            if self._bound(gap, -closing, gentle, hard)[0] <= -demand:
                return gap
            gap *= 1.12
        return math.inf
