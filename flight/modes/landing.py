"""Stop, move to where nothing is underneath, come down, and wait for the drone to agree."""

import math

import numpy as np

from cfsafe.flight.control.hoclf import DAMPING, STIFFNESS, leading_state
from cfsafe.flight.estimation.belief import Belief, Contact, Heading
from cfsafe.flight.modes.mode import FlightMode, has_settled
from cfsafe.flight.planning.free_space import FreeSpace
from cfsafe.flight.planning.navigator import Navigator
from cfsafe.flight.planning.tracker import match_velocity
from cfsafe.flight.records import FilterInput, Inputs, PositionStatus
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.supervisor.table import Condition
from cfsafe.flight.vectors import GRAVITY, ZERO, Vec3, add, clamped, limited, subtract

_STOPPED = 0.25  # m/s
_LONGEST_BRAKING = 1.5  # s
_CLEARING_SPEED = 1.0  # m/s
_CHOOSING_PERIOD = 0.2  # s between searches for another spot, when a body has moved under this one
_FASTEST_DESCENT = 0.7  # m/s
_ASTRAY = 0.2  # m that it may still go sideways on the way down
_STILL = 0.08  # m/s
_BLOCKED_TIME = 0.6  # s of being still while told to descend, after which the way down is looked at
_HELD_TIME = 1.5  # s of that, after which it is taken to stand on something
_SKIDDING_TIME = 0.2  # s for which a drone that may tip over is steered while it touches the floor
_BOUNCING_TIME = 1.0  # s that any other has to come to rest
_LOW = 0.1  # m; the height of the floor is known no better, away from the start
_BLIND_DESCENT = 0.55, 0.9  # m/s near the floor, and higher up: the drift grows faster than the time
_RETREAT_SPEED = 0.8  # m/s
_RETREAT_THRUST = 1.1  # times that which hovers
_RETREAT_RATE = 2.5  # 1/s at which the refuge is closed in on
_REFUGE_ROOM = 0.6  # m, and more for each second that the descent will take:
_REFUGE_GROWTH = 0.25  # m/s
_FALLING_TIME, _FALLING_SPEED = 1.0, 5.0  # s to stop climbing, gather speed and bounce; m/s
_SETTLING_TIMEOUT = 5.0  # s; the firmware needs just over 2


def _beside_others(navigator: Navigator, state: FilterInput, spare_clearing: bool = True) -> FreeSpace:
    if not state.neighbours:
        return navigator.space
    return navigator.space.beside(navigator.traffic.columns(state, spare_clearing))


class Braking(FlightMode):
    def __init__(self, state: FilterInput, lag: float) -> None:
        self._began, self._lag = state.t, lag
        self.floor = state.floor

    def acceleration(self, state: FilterInput, belief: Belief, inputs: Inputs) -> Vec3:
        if math.hypot(*state.velocity) < _STOPPED or state.t - self._began > _LONGEST_BRAKING:
            self.report = Condition.PHASE_DONE
        return match_velocity(state, ZERO, self._lag)


class GoToLandingSite(FlightMode):
    """However far that is. If it finds no way, the drone descends where it is, and tries again if that is blocked."""

    def __init__(self, state: FilterInput, navigator: Navigator, home: Vec3, scenario: Scenario) -> None:
        self._navigator, self.floor, self._chosen_at = navigator, state.floor, state.t
        stop = leading_state(state, scenario.vehicle.modelled_lag)[0]
        space = _beside_others(navigator, state)
        spot = space.landing_spot(stop, state.extra_buffer, state.bodies) if scenario.filter.enabled else stop
        self._already_clear = spot is stop
        self._speed = self.speed_limit = min(scenario.mission.speed, _CLEARING_SPEED)
        self.goal = self.spot = spot or home  # the way down at the start was open once
        navigator.go_to(self.goal, state.t)
        if state.neighbours:  # which may have chosen their spots on this very tick
            self._chosen_at = -math.inf

    def acceleration(self, state: FilterInput, belief: Belief, inputs: Inputs) -> Vec3:
        navigator = self._navigator
        if (state.bodies or state.neighbours) and state.t > self._chosen_at + _CHOOSING_PERIOD:
            self._choose_again_if_covered(state)
        if self._already_clear or has_settled(state, navigator.goal, 0.1) or navigator.is_stalled(state.t):
            self.report = Condition.PHASE_DONE
        acceleration = navigator.acceleration(state, self._speed)
        self.way = navigator.remaining
        return acceleration

    def _choose_again_if_covered(self, state: FilterInput) -> None:
        navigator, space = self._navigator, _beside_others(self._navigator, state)
        is_covered = space.room_below(np.array([navigator.goal]), state.bodies)[0] < 0.0
        if is_covered or state.neighbours:
            self._chosen_at = state.t
        if is_covered:
            spot = space.landing_spot(state.position, state.extra_buffer, state.bodies)
            self._already_clear &= not (spot and state.neighbours)
            if spot is not None or not state.neighbours:
                self.goal = self.spot = spot or navigator.goal
                navigator.go_to(self.goal, state.t)


class Descending(FlightMode):
    """Descends until the land detector says that the floor carries the drone. Height alone never cuts the motors."""

    spot: Vec3

    def __init__(self, state: FilterInput, navigator: Navigator, scenario: Scenario) -> None:
        self._navigator, self._slowest = navigator, scenario.mission.landing_speed
        self._fastest = max(min(scenario.mission.speed, _FASTEST_DESCENT), self._slowest)
        self._lag, self.speed_limit = scenario.vehicle.modelled_lag, max(scenario.mission.speed, self._slowest)
        self.spot = add(state.position, limited(subtract(navigator.goal, state.position), _ASTRAY))
        self._moving_at = self._flying_at = state.t

    def acceleration(self, state: FilterInput, belief: Belief, inputs: Inputs) -> Vec3:
        height = belief.height + state.position[2] - belief.position[2]
        speed = self._descent(height, belief)
        self._watch_the_floor(state, belief, speed)
        position, velocity = leading_state(state, self._lag)
        sideways = self._sideways(position, velocity, height + position[2] - state.position[2])
        return *sideways, -DAMPING * (speed + velocity[2])

    def _descent(self, height: float, belief: Belief) -> float:
        return clamped(1.5 * (height - belief.extra_buffer - _LOW), self._slowest, self._fastest)

    def _sideways(self, position: Vec3, velocity: Vec3, height: float) -> tuple[float, float]:
        (x, y, _), (vx, vy, _) = position, velocity
        return STIFFNESS * (self.spot[0] - x) - DAMPING * vx, STIFFNESS * (self.spot[1] - y) - DAMPING * vy

    def _room_below(self, state: FilterInput) -> float:
        space = _beside_others(self._navigator, state, spare_clearing=False)
        return float(space.room_below(np.array([state.position]), state.bodies)[0])

    def _watch_the_floor(self, state: FilterInput, belief: Belief, speed: float) -> None:
        """Ends the phase once the drone has landed, or once it does not get down at that speed."""
        # The filter may spend all the thrust on braking sideways, and that is not standing on something.
        is_moving = abs(belief.velocity[2]) > min(_STILL, speed / 2) or math.hypot(*belief.velocity[:2]) > _STOPPED
        if belief.is_lost or is_moving:
            self._moving_at = state.t
        if belief.contact is Contact.FLYING:
            self._flying_at = state.t
        # Steering a drone that skids, or that leans the wrong way, would tip it over.
        is_unsure = belief.status is not PositionStatus.TRACKING or belief.extra_buffer > _LOW
        may_tip = is_unsure or belief.heading is Heading.WRONG or math.hypot(*belief.velocity[:2]) > _STOPPED
        still_for = state.t - self._moving_at
        if belief.contact is Contact.LANDED and belief.height < _LOW + 0.05:
            self.report = Condition.PHASE_DONE
        elif state.t - self._flying_at > (_SKIDDING_TIME if may_tip else _BOUNCING_TIME):
            self.report = Condition.FLOOR_NEAR
        elif still_for > _BLOCKED_TIME and self._room_below(state) < state.extra_buffer + 0.03:
            self.report = Condition.PATH_BLOCKED
        elif still_for > _HELD_TIME:  # what holds it up may not be the floor, so it is felt for
            self.report = Condition.FLOOR_NEAR


class DeadReckonLanding(Descending):
    """Without position the drone drifts, so it backs away to where there is room while it comes down."""

    def __init__(self, state: FilterInput, belief: Belief, navigator: Navigator, scenario: Scenario) -> None:
        super().__init__(state, navigator, scenario)
        room = _REFUGE_ROOM + _REFUGE_GROWTH * max(belief.height, 0.0) / _BLIND_DESCENT[0]
        stop = leading_state(state, 2.0 * self._lag)[0]
        space = _beside_others(navigator, state)
        self.spot = space.refuge(stop, room, 0.0, state.bodies) if scenario.filter.enabled else stop
        self._sideways_speed, self.speed_limit = min(_RETREAT_SPEED, self._fastest + 0.1), None

    def acceleration(self, state: FilterInput, belief: Belief, inputs: Inputs) -> Vec3:
        self._way_back = math.dist(self.spot[:2], state.position[:2])
        # Or an obstacle would grow under it and hold it up, while the drift goes on.
        state.extra_buffer = min(state.extra_buffer, max(self._room_below(state) - _LOW, 0.0))
        if state.velocity[2] > -_STOPPED:  # else the filter would climb, to push harder against a wall that it imagines
            state.max_thrust = min(
                state.max_thrust, max(_RETREAT_THRUST * (GRAVITY - state.disturbance[2]), 1.02 * GRAVITY)
            )
        return super().acceleration(state, belief, inputs)

    def _descent(self, height: float, belief: Belief) -> float:
        # While it has far to back away, it keeps the height to do so.
        fastest = clamped(height / max(self._way_back / self._sideways_speed, 0.1), *_BLIND_DESCENT)
        slowest = _BLIND_DESCENT[0] if belief.is_lost else self._slowest
        return clamped(height - 0.5 * belief.extra_buffer, min(slowest, fastest), fastest)

    def _sideways(self, position: Vec3, velocity: Vec3, height: float) -> tuple[float, float]:
        way = _RETREAT_RATE * (self.spot[0] - position[0]), _RETREAT_RATE * (self.spot[1] - position[1]), 0.0
        # It must not meet the floor at speed, or it would trip.
        vx, vy, _ = limited(way, min(self._sideways_speed, 2.5 * max(height - 0.5 * _LOW, 0.0)))
        return 4.0 * (vx - velocity[0]), 4.0 * (vy - velocity[1])


class Settling(FlightMode):
    """Zero thrust until the drone no longer counts as flying. Ending the stream sooner would lock it.

    A drone whose motors stop at `height` is also given the time to fall, so that the log shows where it went.
    """

    def __init__(self, began: float, link_timeout: float, height: float) -> None:
        self._began, self._link_timeout = began, link_timeout
        self._least = 0.3 + (_FALLING_TIME + height / _FALLING_SPEED) * (height > _LOW)

    def watch(self, inputs: Inputs) -> None:
        drone, waited = inputs.drone, inputs.t - self._began
        agrees = waited > self._least and (drone.locked or not drone.flying)
        is_gone = not drone.connected or inputs.clock - drone.stamp > self._link_timeout
        if agrees or is_gone or waited > _SETTLING_TIMEOUT:
            self.report = Condition.PHASE_DONE
