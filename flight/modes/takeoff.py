"""The modes from standing on the floor to a hover that has shown heading and thrust to be right."""

import math

from cfsafe.flight.control.limits import MIN_THRUST
from cfsafe.flight.control.tracking import hold_position
from cfsafe.flight.estimation.belief import Belief, Heading
from cfsafe.flight.geometry.followed import Followed
from cfsafe.flight.modes.mode import IDLE, FlightMode, ModeOutput
from cfsafe.flight.planning.route import ALIGNMENT_HEIGHT
from cfsafe.flight.records import FilterInput, Inputs
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.supervisor.table import Condition
from cfsafe.flight.vectors import GRAVITY, ZERO, add

_UNLOCK_TIME = 0.1  # s of zero thrust, so that one such packet gets through
_UNLOCK_PACKETS = 6  # that must come back meanwhile, as a fade can outlast that time
_ARMING_TIMEOUT = 4.0  # s

_SPOOL_RATE = 6.0  # m/s³
_MOST_SPOOL = 0.32 * GRAVITY  # m/s² beyond the expected hover, where the ramp ends
_SPOOL_HOLD = 0.6  # s at that thrust before giving up
_ASTRAY = 0.08  # m moved without rising: it skids, or it climbs along an axis that is not reported as up
_CLEAR_ABOVE = 0.1  # m beyond the buffer, that an obstacle on a known path must be from the first hover
_CLEAR_OF_BODIES = 0.35  # m beyond the buffer; a little less than pre-flight has asked for
_LONGEST_WAIT = 8.0  # s for the start to clear
_POSITION_REMEDIES = {
    "lighthouse": "that the stations see the start from two sides, and their geometry",
    "mocap": "the mocap's up axis, and that it follows this drone",
    "onboard": "the drone's position system",
}

_WIGGLE = 1.6  # m/s²: to and fro once a second, by about 3 cm. On a circle, a delay would look like a heading error
_WIGGLE_ONSET = 0.3  # s
_WIDER_AFTER = 2.0  # s; a coarse source needs a wiggle that is half as fast, and so 10 cm wide
_LONGEST_ALIGNMENT = 6.0  # s; the heading is then judged on what has been seen


class Arming(FlightMode):
    """Sends zero thrust, which unlocks the firmware's commander, until the drone says that it can fly."""

    def __init__(self, began: float) -> None:
        self._began = began
        self._ready_at = began  # one that waits for its turn may disarm itself, and then needs time to arm again
        self._stamps_heard: set[float] = set()

    def update(self, state: FilterInput, belief: Belief, inputs: Inputs) -> ModeOutput:
        self._stamps_heard.add(inputs.drone.stamp)
        has_flown = self._began > 0.0
        is_unlocked = has_flown or (inputs.t >= _UNLOCK_TIME and len(self._stamps_heard) >= _UNLOCK_PACKETS)
        if is_unlocked and inputs.drone.can_fly and belief.known_at is not None:
            self._ready_at = inputs.t
            return ModeOutput(report=Condition.PHASE_DONE)
        if inputs.t - self._ready_at > _ARMING_TIMEOUT:
            return ModeOutput(report=Condition.NOT_ARMED)
        return IDLE


class Spooling(FlightMode):
    """Ramps thrust until the drone rises, which measures the thrust scale before it can do harm.

    The drone stays on the floor while its position is missing, and while something that moves is near.
    """

    def __init__(self, state: FilterInput, belief: Belief, followed: Followed, scenario: Scenario) -> None:
        self._followed = followed
        self._is_filtered = scenario.filter.enabled
        self._on_known_paths = [shape for shape in scenario.obstacles if shape.moves and not shape.body]
        self._least_clearance = scenario.filter.buffer + _CLEAR_ABOVE
        self._position_remedy = _POSITION_REMEDIES[scenario.position.source]
        has_flown = belief.heading is Heading.RIGHT
        self._first_acceleration = 0.0 if has_flown else MIN_THRUST - GRAVITY
        self._began = state.t
        self._ramp_began = state.t
        self._standing_at = state.position
        self._earlier_steps = belief.steps

    def update(self, state: FilterInput, belief: Belief, inputs: Inputs) -> ModeOutput:
        if belief.airborne:
            return ModeOutput(ZERO, report=Condition.LIFTED_OFF)
        is_blocked = self._is_blocked(state)
        if belief.is_blind or is_blocked:
            self._ramp_began = state.t
            self._standing_at = state.position
            self._first_acceleration = MIN_THRUST - GRAVITY
        ramp = self._first_acceleration + _SPOOL_RATE * (state.t - self._ramp_began)
        report, detail = self._failure(state, belief, ramp, is_blocked)
        return ModeOutput((0.0, 0.0, min(ramp, _MOST_SPOOL)), is_standing=True, report=report, detail=detail)

    def _is_blocked(self, state: FilterInput) -> bool:
        """Whether the drone would rise into something that moves, or be driven off before it is clear of the floor."""
        hover = add(state.position, (0.0, 0.0, ALIGNMENT_HEIGHT))
        is_covered = any(shape.clearance_at(state.t, hover) < self._least_clearance for shape in self._on_known_paths)
        return self._is_filtered and (is_covered or self._followed.comes_within(state, _CLEAR_OF_BODIES))

    def _failure(
        self, state: FilterInput, belief: Belief, ramp: float, is_blocked: bool
    ) -> tuple[Condition | None, str]:
        """The condition that ends the take-off, if any, with its detail."""
        if is_blocked and state.t - self._began > _LONGEST_WAIT:
            return Condition.START_BLOCKED, ""
        if math.dist(state.position, self._standing_at) > _ASTRAY:
            if belief.steps != self._earlier_steps:
                return Condition.POSITION_JUMPED, f"by {belief.jumped:.2f} m, while the drone stood"
            return Condition.NO_CLIMB, f"it slid, or its position is wrong; check {self._position_remedy}"
        if ramp > _MOST_SPOOL + _SPOOL_RATE * _SPOOL_HOLD:
            return Condition.NO_CLIMB, "its thrust did not lift it; check its propellers, battery and mass"
        return None, ""


class HeadingAlignment(FlightMode):
    """A low hover with a wiggle, from which the estimator finds the heading. It ends as soon as that is known."""

    def __init__(self, state: FilterInput, height: float, lag: float) -> None:
        self._began = state.t
        self._goal = state.position[0], state.position[1], height
        self._lag = lag

    def update(self, state: FilterInput, belief: Belief, inputs: Inputs) -> ModeOutput:
        elapsed = state.t - self._began
        direction = math.cos(math.pi * (elapsed + min(elapsed, _WIDER_AFTER))), 0.0, 0.0
        amplitude = _WIGGLE * min(elapsed / _WIGGLE_ONSET, 1.0)
        is_done = belief.heading is Heading.RIGHT or elapsed > _LONGEST_ALIGNMENT
        return ModeOutput(
            add(hold_position(state, self._goal, self._lag), direction, amplitude),
            report=Condition.PHASE_DONE if is_done else None,
            goal=self._goal,
        )
