"""From standing on the floor to a hover that has shown heading and thrust to be right."""

import math

from cfsafe.flight.control.hoclf import DAMPING, STIFFNESS, leading_state
from cfsafe.flight.control.limits import MIN_THRUST
from cfsafe.flight.estimation.belief import Belief, Heading
from cfsafe.flight.modes.mode import FlightMode
from cfsafe.flight.records import FilterInput, Inputs
from cfsafe.flight.supervisor.table import Condition
from cfsafe.flight.vectors import GRAVITY, Vec3, add, scaled, subtract

_UNLOCK_TIME = 0.1  # s of zero thrust, so that one such packet gets through
_UNLOCK_PACKETS = 6  # that must come back meanwhile, as a fade can outlast that time
_ARMING_TIMEOUT = 4.0  # s
_SPOOL_RATE = 6.0  # m/s³
_MOST_SPOOL = 0.32 * GRAVITY  # m/s² beyond the expected hover, where the ramp ends
_SPOOL_HOLD = 0.6  # s at that thrust before giving up
_ASTRAY = 0.08  # m moved without rising: it skids, or it climbs along an axis that is not reported as up
_WIDER_AFTER = 2.0  # s; a coarse source needs a slower wiggle, which is 10 cm wide
_LONGEST_PROVING = 6.0  # s; the heading is then judged on what has been seen
# To and fro once a second, by about 3 cm. On a circle, a delay would look like a heading error.
_WIGGLE = 1.6  # m/s²
_EASE = 0.3  # s


class Arming(FlightMode):
    def __init__(self, began: float) -> None:
        self._began, self._heard = began, set[float]()

    def acceleration(self, state: FilterInput, belief: Belief, inputs: Inputs) -> None:
        self._heard.add(inputs.drone.stamp)
        is_unlocked = self._began > 0.0 or (inputs.t >= _UNLOCK_TIME and len(self._heard) >= _UNLOCK_PACKETS)
        if is_unlocked and inputs.drone.can_fly and belief.known_at is not None:
            self.report = Condition.PHASE_DONE
        elif inputs.t - self._began > _ARMING_TIMEOUT:
            self.report = Condition.NOT_ARMED


class Spooling(FlightMode):
    """Ramps thrust until the drone rises, which measures the thrust scale before it can do harm."""

    def __init__(self, state: FilterInput, has_flown: bool) -> None:
        self._began, self._standing = state.t, state.position
        self._first = 0.0 if has_flown else MIN_THRUST - GRAVITY

    def acceleration(self, state: FilterInput, belief: Belief, inputs: Inputs) -> Vec3:
        if belief.is_blind:  # it stays on the floor until its position is back
            self._began = state.t
            self._standing = state.position
        ramp = self._first + _SPOOL_RATE * (state.t - self._began)
        if belief.airborne:
            self.report = Condition.LIFTED_OFF
        elif ramp > _MOST_SPOOL + _SPOOL_RATE * _SPOOL_HOLD or math.dist(state.position, self._standing) > _ASTRAY:
            self.report = Condition.NO_CLIMB
        return 0.0, 0.0, 0.0 if belief.airborne else min(ramp, _MOST_SPOOL)


class HeadingAlignment(FlightMode):
    """A low hover with a wiggle, from which the estimator finds the heading. It ends as soon as that is known."""

    def __init__(self, state: FilterInput, height: float, lag: float) -> None:
        self._began, self._lag = state.t, lag
        self._spot = self.goal = (state.position[0], state.position[1], height)

    def acceleration(self, state: FilterInput, belief: Belief, inputs: Inputs) -> Vec3:
        elapsed = state.t - self._began
        if belief.heading is Heading.RIGHT or elapsed > _LONGEST_PROVING:
            self.report = Condition.PHASE_DONE
        position, velocity = leading_state(state, self._lag)
        hover = add(scaled(subtract(self._spot, position), STIFFNESS), velocity, -DAMPING)
        wiggle = math.cos(math.pi * (elapsed + min(elapsed, _WIDER_AFTER))), 0.0, 0.0
        return add(hover, wiggle, _WIGGLE * min(elapsed / _EASE, 1.0))
