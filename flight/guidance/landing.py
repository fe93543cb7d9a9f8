"""Stop, move to where nothing is underneath, come down, and wait for the drone to agree."""

import math

import numpy as np

from flight.estimation.estimator import Estimator
from flight.guidance.hoclf import DAMPING, STIFFNESS, leading_state
from flight.guidance.navigator import Navigator
from flight.guidance.nominals import match_velocity
from flight.guidance.stage import Stage, has_settled
from flight.records import Inputs, Situation
from flight.settings.scenario import Scenario
from flight.supervision.supervisor import Condition
from flight.vectors import ZERO, Vec3

_STOPPED = 0.25  # m/s
_LONGEST_BRAKING = 3.0  # s
_CLEARING_SPEED = 0.7  # m/s
_FASTEST_DESCENT = 0.7  # m/s
_BLIND_DESCENT = 0.5  # m/s; above the drift of dead reckoning, so that the drone does come down
_TOUCH_DOWN = 0.015  # m
_STILL = 0.08  # m/s
_SETTLING_TIMEOUT = 5.0  # s; the firmware needs just over 2


class Braking(Stage):
    def __init__(self, state: Situation, lag: float) -> None:
        self._began, self._lag = state.t, lag
        self.floor = state.floor

    def acceleration(self, state: Situation, inputs: Inputs) -> Vec3:
        if math.hypot(*state.velocity) < _STOPPED or state.t - self._began > _LONGEST_BRAKING:
            self.report = Condition.PHASE_DONE
        return match_velocity(state, ZERO, self._lag)


class Clearing(Stage):
    def __init__(self, state: Situation, navigator: Navigator, home: Vec3, scenario: Scenario) -> None:
        self._navigator, self.floor = navigator, state.floor
        self._speed = self.speed_limit = min(scenario.mission.speed, _CLEARING_SPEED)
        stop = leading_state(state, scenario.vehicle.attitude_lag)[0]
        spot = navigator.space.landing_spot(stop, state.extra_buffer) if scenario.filter.enabled else stop
        self._already_clear = spot is stop
        self.goal = spot or home  # the way down at the start was open once
        navigator.go_to(self.goal, state.t)

    def acceleration(self, state: Situation, inputs: Inputs) -> Vec3:
        navigator = self._navigator
        if self._already_clear or has_settled(state, navigator.goal, 0.1) or navigator.is_stalled(state.t):
            self.report = Condition.PHASE_DONE
        return navigator.acceleration(state, self._speed)


class Descending(Stage):
    def __init__(self, state: Situation, navigator: Navigator, estimator: Estimator, scenario: Scenario) -> None:
        self._estimator, self._scenario, self._space = estimator, scenario, navigator.space
        self._spot = navigator.goal
        self._moving_at = state.t

    def acceleration(self, state: Situation, inputs: Inputs) -> Vec3:
        mission, height = self._scenario.mission, state.position[2] - self._estimator.rest_height
        blind = inputs.t - self._estimator.seen > self._scenario.failsafe.position_timeout
        # An uncertain floor is approached slowly from earlier on, and followed further down.
        speed = min(max(1.5 * (height - 0.1 - state.extra_buffer), mission.landing_speed), _FASTEST_DESCENT)
        speed = _BLIND_DESCENT if blind else min(speed, max(mission.speed, mission.landing_speed))
        if height < _TOUCH_DOWN - 2.0 * state.extra_buffer:
            self.report = Condition.PHASE_DONE
        elif abs(state.velocity[2]) > min(_STILL, speed / 2):
            self._moving_at = state.t
        else:
            self.report = self._why_still(state, height)
        (x, y, _), (vx, vy, vz) = leading_state(state, self._scenario.vehicle.attitude_lag)
        return (
            STIFFNESS * (self._spot[0] - x) - DAMPING * vx,
            STIFFNESS * (self._spot[1] - y) - DAMPING * vy,
            -DAMPING * (speed + vz),
        )

    def _why_still(self, state: Situation, height: float) -> Condition | None:
        still_for = state.t - self._moving_at
        if still_for < 0.6:
            return None
        if self._space.room_below(np.array([state.position]))[0] < state.extra_buffer + 0.03:
            return Condition.PATH_BLOCKED
        # Nothing of ours holds it up, so it stands on something.
        return Condition.PHASE_DONE if height < 0.05 + state.extra_buffer or still_for > 3.0 else None


class Settling(Stage):
    """Zero thrust until the drone no longer counts as flying. Ending the stream sooner would lock it."""

    def __init__(self, began: float) -> None:
        self._began = began

    def acceleration(self, state: Situation, inputs: Inputs) -> None:
        drone, waited = inputs.drone, inputs.t - self._began
        agrees = waited > 0.3 and (drone.locked or not drone.flying)
        if agrees or not drone.connected or waited > _SETTLING_TIMEOUT:
            self.report = Condition.PHASE_DONE
