"""The ordinary way down: stop, move to where nothing is underneath, descend, and wait for the drone to agree."""

import math

import numpy as np

from cfsafe.flight.control.tracking import DAMPING, hold_position, leading_state, match_velocity
from cfsafe.flight.estimation.belief import Belief, Contact, Heading
from cfsafe.flight.modes.mode import IDLE, FlightMode, ModeOutput, has_settled
from cfsafe.flight.planning.free_space import FreeSpace
from cfsafe.flight.planning.navigator import Navigator
from cfsafe.flight.records import FilterInput, Inputs, PositionStatus
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.supervisor.table import Condition
from cfsafe.flight.vectors import ZERO, Vec3, add, clamped, limited, subtract

STOPPED = 0.25  # m/s
LOW = 0.1  # m; the height of the floor is known no better, away from the start
FASTEST_DESCENT = 0.7  # m/s

_LONGEST_BRAKING = 1.5  # s

_SPEED_TO_SITE = 1.0  # m/s
_AT_SITE = 0.1  # m
_CHOOSING_PERIOD = 0.2  # s between searches for another site, when a body or a drone may have moved under this one

_LAST_CORRECTION = 0.2  # m that it may still go sideways on the way down
_FLARE_RATE = 1.5  # 1/s: the speed of the descent over the height that is surely left

_STILL = 0.08  # m/s, vertically
_LANDED_HEIGHT = 0.15  # m
_BLOCKED_TIME = 0.6  # s of being still while told to descend, after which the way down is looked at
_BLOCKED_CLEARANCE = 0.03  # m beyond the extra buffer, under which that way counts as blocked
_HELD_TIME = 1.5  # s of being still, after which a barrier holds it up or it stands on something
_SKIDDING_TIME = 0.2  # s for which a drone that may tip over is steered while it touches the floor
_BOUNCING_TIME = 1.0  # s that any other has to come to rest

_LEAST_SETTLING = 0.3  # s
_FALLING_TIME = 1.0  # s to stop climbing, gather speed and bounce
_FALLING_SPEED = 5.0  # m/s
_SETTLING_TIMEOUT = 5.0  # s; the firmware needs just over 2


def space_beside_others(navigator: Navigator, state: FilterInput, ignore_departing: bool = True) -> FreeSpace:
    """The free space, less the columns in which the other drones will come down."""
    if not state.neighbours:
        return navigator.space
    return navigator.space.beside(navigator.traffic.columns(state, ignore_departing))


def clearance_below(navigator: Navigator, state: FilterInput) -> float:
    """The clearance of the way straight down from the drone, in metres."""
    space = space_beside_others(navigator, state, ignore_departing=False)
    return float(space.clearance_below(np.array([state.position]), state.bodies)[0])


def _is_clear_on_both_sides(space: FreeSpace, point: Vec3, state: FilterInput, buffer: float) -> bool:
    """Whether the position has stepped, and the way down from a point is open with the step as well as without it.

    A thin obstacle may then lie between the two, so that moving off would take one of them into it.
    """
    if state.step == ZERO:
        return False
    uncertainty = state.extra_buffer - math.hypot(*state.step)
    clearances = space.clearance_below(np.array([point, add(point, state.step)]), state.bodies)
    # A drone that rests against a barrier is on the edge of its buffer, so half of that buffer is allowed for noise.
    return bool(clearances.min() > uncertainty - buffer / 2)


class Braking(FlightMode):
    """Brings the drone to a stop."""

    def __init__(self, state: FilterInput, lag: float) -> None:
        self.has_floor_barrier = state.floor
        self._began = state.t
        self._lag = lag

    def update(self, state: FilterInput, belief: Belief, inputs: Inputs) -> ModeOutput:
        is_done = math.hypot(*state.velocity) < STOPPED or state.t - self._began > _LONGEST_BRAKING
        return ModeOutput(match_velocity(state, ZERO, self._lag), report=Condition.PHASE_DONE if is_done else None)


class GoToLandingSite(FlightMode):
    """Flies to the nearest point with nothing underneath, however far that is.

    If it finds no way there, the drone descends where it is, and tries again if that is blocked.
    """

    landing_site: Vec3

    def __init__(self, state: FilterInput, navigator: Navigator, home: Vec3, scenario: Scenario) -> None:
        self.has_floor_barrier = state.floor
        self._navigator = navigator
        self._speed = min(scenario.mission.speed, _SPEED_TO_SITE)
        stop = leading_state(state, scenario.vehicle.modelled_lag)[0]
        site: Vec3 | None = stop
        if scenario.filter.enabled:
            space = space_beside_others(navigator, state)
            if not _is_clear_on_both_sides(space, stop, state, scenario.filter.buffer):
                site = space.landing_spot(stop, state.extra_buffer, state.bodies)
        self._is_already_there = site is stop
        self.landing_site = site or home  # the way down at the start was open once
        self._chosen_at = -math.inf if state.neighbours else state.t  # they may have chosen theirs on this very tick
        navigator.go_to(self.landing_site, state.t)

    def update(self, state: FilterInput, belief: Belief, inputs: Inputs) -> ModeOutput:
        navigator = self._navigator
        if (state.bodies or state.neighbours) and state.t > self._chosen_at + _CHOOSING_PERIOD:
            self._choose_again_if_covered(state)
        is_done = (
            self._is_already_there or has_settled(state, navigator.goal, _AT_SITE) or navigator.is_stalled(state.t)
        )
        acceleration = navigator.acceleration(state, self._speed)
        return ModeOutput(
            acceleration,
            speed_limit=self._speed,
            report=Condition.PHASE_DONE if is_done else None,
            way=navigator.remaining,
            goal=self.landing_site,
        )

    def _choose_again_if_covered(self, state: FilterInput) -> None:
        navigator = self._navigator
        space = space_beside_others(navigator, state)
        is_covered = space.clearance_below(np.array([navigator.goal]), state.bodies)[0] < 0.0
        if is_covered or state.neighbours:
            self._chosen_at = state.t
        if not is_covered:
            return
        site = space.landing_spot(state.position, state.extra_buffer, state.bodies)
        if site is not None and state.neighbours:
            self._is_already_there = False
        if site is not None or not state.neighbours:
            self.landing_site = site or navigator.goal
            navigator.go_to(self.landing_site, state.t)


class Descending(FlightMode):
    """Descends until the land detector says that the floor carries the drone. Height alone never cuts the motors."""

    landing_site: Vec3

    def __init__(self, state: FilterInput, navigator: Navigator, scenario: Scenario) -> None:
        mission = scenario.mission
        self.landing_site = add(state.position, limited(subtract(navigator.goal, state.position), _LAST_CORRECTION))
        self._lag = scenario.vehicle.modelled_lag
        self._slowest = mission.landing_speed
        self._fastest = max(min(mission.speed, FASTEST_DESCENT), mission.landing_speed)
        self._speed_limit = max(mission.speed, mission.landing_speed)
        self._progress = DescentMonitor(state.t, navigator)

    def update(self, state: FilterInput, belief: Belief, inputs: Inputs) -> ModeOutput:
        speed = self._descent_speed(state, belief)
        x, y, _ = hold_position(state, self.landing_site, self._lag)
        return ModeOutput(
            (x, y, descend_at(state, speed, self._lag)),
            speed_limit=self._speed_limit,
            is_standing=is_on_floor(belief),
            report=self._progress.update(state, belief, speed, state.extra_buffer),
        )

    def _descent_speed(self, state: FilterInput, belief: Belief) -> float:
        sure_height = predicted_height(state, belief) - belief.extra_buffer - LOW
        return clamped(_FLARE_RATE * sure_height, self._slowest, self._fastest)


def is_on_floor(belief: Belief) -> bool:
    """Whether a drone that comes down has met the floor."""
    return belief.contact is not Contact.FLYING and belief.height < _LANDED_HEIGHT


def predicted_height(state: FilterInput, belief: Belief) -> float:
    """The height above the floor when this tick's command acts."""
    return belief.height + state.position[2] - belief.position[2]


def descend_at(state: FilterInput, speed: float, lag: float) -> float:
    """The vertical acceleration that holds this speed of descent."""
    return -DAMPING * (speed + leading_state(state, lag)[1][2])


class DescentMonitor:
    """Tells when a descent is over: the drone has landed, or it does not get down."""

    def __init__(self, began: float, navigator: Navigator) -> None:
        self._navigator = navigator
        self._moving_at = began
        self._flying_at = began
        self._buffer_in_flight = math.inf  # m; the blow of the touch-down widens the buffer by itself

    def update(self, state: FilterInput, belief: Belief, speed: float, extra_buffer: float) -> Condition | None:
        """The condition that ends the descent, if any. `speed` is that at which the drone is told to descend."""
        # The filter may spend all the thrust on braking sideways, and that is not standing on something.
        moves_sideways = math.hypot(*belief.velocity[:2]) > STOPPED
        if belief.is_lost or moves_sideways or abs(belief.velocity[2]) > min(_STILL, speed / 2):
            self._moving_at = state.t
        if belief.contact is Contact.FLYING:
            self._flying_at = state.t
            self._buffer_in_flight = belief.extra_buffer
        if belief.contact is Contact.LANDED and is_on_floor(belief):
            return Condition.PHASE_DONE

        # Steering a drone that skids, or that leans the wrong way, would tip it over.
        is_unsure = belief.status is not PositionStatus.TRACKING or self._buffer_in_flight > LOW
        may_tip = is_unsure or belief.heading is Heading.WRONG or moves_sideways
        if state.t - self._flying_at > (_SKIDDING_TIME if may_tip else _BOUNCING_TIME):
            return Condition.FLOOR_NEAR
        still_for = state.t - self._moving_at
        if still_for > _BLOCKED_TIME and clearance_below(self._navigator, state) < extra_buffer + _BLOCKED_CLEARANCE:
            return Condition.PATH_BLOCKED
        if still_for > _HELD_TIME:
            return Condition.HELD_UP
        return None


class Settling(FlightMode):
    """Sends zero thrust until the drone no longer counts as flying. Ending the stream sooner would lock it.

    A drone whose motors stop at `height` is also given the time to fall, so that the log shows where it went.
    """

    def __init__(self, began: float, link_timeout: float, height: float) -> None:
        self._began = began
        self._link_timeout = link_timeout
        self._least_wait = _LEAST_SETTLING + (_FALLING_TIME + height / _FALLING_SPEED if height > LOW else 0.0)
        self._is_done = False

    def update_without_estimate(self, inputs: Inputs) -> ModeOutput:
        drone = inputs.drone
        waited = inputs.t - self._began
        agrees = waited > self._least_wait and (drone.locked or not drone.flying)
        is_gone = not drone.connected or inputs.clock - drone.stamp > self._link_timeout
        self._is_done = self._is_done or agrees or is_gone or waited > _SETTLING_TIMEOUT
        return ModeOutput(report=Condition.PHASE_DONE) if self._is_done else IDLE
