"""From standing on the floor to a hover that has shown heading and thrust to be right."""

import math

from flight.estimation.estimator import Estimator
from flight.estimation.heading import HeadingCheck
from flight.guidance.hoclf import DAMPING, STIFFNESS, leading_state
from flight.guidance.stage import Stage
from flight.records import Inputs, Situation
from flight.safety.limits import MIN_THRUST
from flight.supervision.supervisor import Condition
from flight.vectors import GRAVITY, Vec3, add, scaled, subtract

_UNLOCK_TIME = 0.1  # s of zero thrust, so that one such packet gets through
_ARMING_TIMEOUT = 4.0  # s
_SPOOL_RATE = 6.0  # m/s³
_MOST_SPOOL = 0.32 * GRAVITY  # m/s² beyond the expected hover, where the ramp ends
_SPOOL_HOLD = 0.6  # s at that thrust before giving up
_RISING = 0.12  # m/s
_ASTRAY = 0.08  # m moved without rising: it skids, or it climbs along an axis that is not reported as up
PROVING_HEIGHT = 0.25  # m
_PROVING_TIME = 1.5  # s
# To and fro once a second, by about 3 cm. On a circle, a delay would look like a heading error.
_WIGGLE = 1.6  # m/s²
_EASE = 0.3  # s


class Arming(Stage):
    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator

    def watch(self, inputs: Inputs) -> None:
        if inputs.t >= _UNLOCK_TIME and inputs.drone.can_fly and self._estimator.seen > -math.inf:
            self.report = Condition.PHASE_DONE
        elif inputs.t > _ARMING_TIMEOUT:
            self.report = Condition.NOT_ARMED


class Spooling(Stage):
    """Ramps thrust until the drone rises, which measures the thrust scale before it can do harm."""

    def __init__(self, state: Situation, estimator: Estimator) -> None:
        self._began, self._standing = state.t, state.position
        self._estimator = estimator

    def acceleration(self, state: Situation, inputs: Inputs) -> Vec3:
        ramp = MIN_THRUST - GRAVITY + _SPOOL_RATE * (state.t - self._began)
        climb = state.velocity[2]
        risen = state.position[2] - self._standing[2]
        if not self._estimator.airborne and ((climb > _RISING and risen > 0.008) or (climb > 0.03 and risen > 0.04)):
            # Under a ramp v = ½·rate·t², which gives the acceleration; a ramp that has ended gives less.
            self._estimator.lift_off(math.sqrt(2.0 * _SPOOL_RATE * climb) * (1.0 if ramp < _MOST_SPOOL else 0.7))
            self.report = Condition.LIFTED_OFF
        elif ramp > _MOST_SPOOL + _SPOOL_RATE * _SPOOL_HOLD or math.dist(state.position, self._standing) > _ASTRAY:
            self.report = Condition.NO_CLIMB
        return 0.0, 0.0, 0.0 if self._estimator.airborne else min(ramp, _MOST_SPOOL)


class Proving(Stage):
    """A low hover with a wiggle, from which the estimator sees a wrong heading at once."""

    def __init__(self, state: Situation, height: float, lag: float, heading: HeadingCheck) -> None:
        self._began, self._lag, self._heading = state.t, lag, heading
        self._spot = self.goal = (state.position[0], state.position[1], height)

    def acceleration(self, state: Situation, inputs: Inputs) -> Vec3:
        elapsed = state.t - self._began
        if elapsed > _PROVING_TIME * (1.0 if self._heading.is_known else 2.0):
            self.report = Condition.PHASE_DONE
        position, velocity = leading_state(state, self._lag)
        hover = add(scaled(subtract(self._spot, position), STIFFNESS), velocity, -DAMPING)
        wiggle = math.cos(math.tau * elapsed), 0.0, 0.0
        return add(hover, wiggle, _WIGGLE * min(elapsed / _EASE, 1.0))
