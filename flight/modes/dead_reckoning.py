"""The way down without a position: by the IMU alone, and still through the safety filter."""

import math

from cfsafe.flight.control.limits import LEAST_MAX_THRUST
from cfsafe.flight.control.tracking import VELOCITY_GAIN, leading_state
from cfsafe.flight.estimation.belief import Belief
from cfsafe.flight.modes.landing import (
    FASTEST_DESCENT,
    LOW,
    STOPPED,
    DescentMonitor,
    clearance_below,
    descend_at,
    is_on_floor,
    predicted_height,
    space_beside_others,
)
from cfsafe.flight.modes.mode import FlightMode, ModeOutput
from cfsafe.flight.planning.navigator import Navigator
from cfsafe.flight.records import FilterInput, Inputs
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import GRAVITY, Vec3, clamped, limited

_SLOWEST_DESCENT = 0.55  # m/s, near the floor
_FASTEST_DESCENT = 0.9  # m/s, higher up, since the drift grows faster than the time
_SHORTEST_RETREAT = 0.1  # s
_RETREAT_SPEED = 0.8  # m/s, sideways
_RETREAT_OVER_DESCENT = 0.1  # m/s by which that may exceed the speed of an ordinary descent
_RETREAT_GAIN = 2.5  # 1/s at which the refuge is closed in on
_SPEED_PER_HEIGHT = 2.5  # 1/s; it must not meet the floor at speed, or it would trip
_MOST_THRUST = 1.1  # times that which hovers
_REFUGE_CLEARANCE = 0.6  # m
_REFUGE_GROWTH = 0.25  # m more for each second that the descent will take


class DeadReckonLanding(FlightMode):
    """Comes down while it backs away to a refuge, where there is room for the drift of its estimate."""

    landing_site: Vec3

    def __init__(self, state: FilterInput, belief: Belief, navigator: Navigator, scenario: Scenario) -> None:
        mission = scenario.mission
        self._navigator = navigator
        self._lag = scenario.vehicle.modelled_lag
        self._landing_speed = mission.landing_speed
        usual_descent = max(min(mission.speed, FASTEST_DESCENT), mission.landing_speed)
        self._sideways_speed = min(_RETREAT_SPEED, usual_descent + _RETREAT_OVER_DESCENT)
        self._progress = DescentMonitor(state.t, navigator)
        self.landing_site = leading_state(state, 2.0 * self._lag)[0]  # about where it will have stopped
        if scenario.filter.enabled:
            needed = _REFUGE_CLEARANCE + _REFUGE_GROWTH * max(belief.height, 0.0) / _SLOWEST_DESCENT
            space = space_beside_others(navigator, state)
            self.landing_site = space.refuge(self.landing_site, needed, 0.0, state.bodies)

    def update(self, state: FilterInput, belief: Belief, inputs: Inputs) -> ModeOutput:
        # With a wider buffer, an obstacle would grow under the drone and hold it up while the drift goes on.
        max_extra_buffer = max(clearance_below(self._navigator, state) - LOW, 0.0)
        max_thrust = math.inf
        if state.velocity[2] > -STOPPED:  # the filter would climb, to push harder against a wall that it imagines
            max_thrust = max(_MOST_THRUST * (GRAVITY - state.disturbance[2]), LEAST_MAX_THRUST)
        height = predicted_height(state, belief)
        speed = self._descent_speed(state, belief, height)
        return ModeOutput(
            (*self._towards_refuge(state, height), descend_at(state, speed, self._lag)),
            max_thrust=max_thrust,
            max_extra_buffer=max_extra_buffer,
            is_standing=is_on_floor(belief),
            report=self._progress.update(state, belief, speed, min(state.extra_buffer, max_extra_buffer)),
        )

    def _descent_speed(self, state: FilterInput, belief: Belief, height: float) -> float:
        """While the drone has far to back away, it keeps the height to do so."""
        retreat_time = math.dist(self.landing_site[:2], state.position[:2]) / self._sideways_speed
        fastest = clamped(height / max(retreat_time, _SHORTEST_RETREAT), _SLOWEST_DESCENT, _FASTEST_DESCENT)
        slowest = _SLOWEST_DESCENT if belief.is_lost else self._landing_speed
        return clamped(height - 0.5 * belief.extra_buffer, min(slowest, fastest), fastest)

    def _towards_refuge(self, state: FilterInput, height: float) -> tuple[float, float]:
        """The horizontal acceleration."""
        position, velocity = leading_state(state, self._lag)
        x = _RETREAT_GAIN * (self.landing_site[0] - position[0])
        y = _RETREAT_GAIN * (self.landing_site[1] - position[1])
        leading_height = height + position[2] - state.position[2]
        fastest = min(self._sideways_speed, _SPEED_PER_HEIGHT * max(leading_height - 0.5 * LOW, 0.0))
        vx, vy, _ = limited((x, y, 0.0), fastest)
        return VELOCITY_GAIN * (vx - velocity[0]), VELOCITY_GAIN * (vy - velocity[1])
