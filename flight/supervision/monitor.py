"""Turns a tick's inputs and the estimate into the supervisor's conditions."""

import math

from flight.estimation.estimator import Estimator
from flight.records import Inputs
from flight.settings.scenario import Scenario
from flight.supervision.supervisor import Condition
from flight.vectors import GRAVITY

MAX_HEADING_ERROR = math.radians(40)
MAX_THRUST_SCALE = 1.45
_LEAST_HEADROOM = 1.04  # greatest thrust over weight
_TELEMETRY_TIMEOUT = 0.6  # s
_BATTERY_PATIENCE = 1.0  # s; the voltage dips in every hard manoeuvre
_LONGEST_PAUSE = 0.45  # s between ticks; at 0.5 s the firmware stops obeying
_MOST_TIME_MISSED = 0.5  # share of the last second or so


class Monitor:
    def __init__(self, scenario: Scenario, estimator: Estimator) -> None:
        self._limits = scenario.failsafe
        self._weight = scenario.vehicle.mass * GRAVITY
        self._period = 1.0 / scenario.loop.rate
        self._estimator = estimator
        self._battery_good_at = self._last_tick = self._time_missed = 0.0

    def observe(self, inputs: Inputs) -> set[Condition]:
        drone, limits, estimator = inputs.drone, self._limits, self._estimator
        silence = inputs.clock - drone.stamp
        if drone.battery >= limits.min_battery or not drone.has_battery:
            self._battery_good_at = inputs.t
        pause, self._last_tick = inputs.t - self._last_tick, inputs.t
        self._time_missed = self._time_missed * math.exp(-pause) + max(pause - 1.5 * self._period, 0.0)
        scale = estimator.thrust_scale
        too_weak = estimator.airborne and scale * inputs.max_thrust < _LEAST_HEADROOM * self._weight
        facts = (
            (inputs.requests.stop, Condition.EMERGENCY_STOP),
            (not drone.connected or not silence <= limits.link_timeout, Condition.LINK_LOST),
            (drone.locked, Condition.LOCKED),
            (drone.tumbled, Condition.TUMBLED),
            (inputs.error, Condition.ERROR),
            (inputs.requests.land, Condition.INTERRUPTED),
            (inputs.pose is not None and inputs.pose.was_reset, Condition.ESTIMATOR_RESET),
            (inputs.t - max(estimator.seen, 0.0) > limits.position_timeout, Condition.POSITION_LOST),
            (silence > _TELEMETRY_TIMEOUT, Condition.TELEMETRY_LOST),
            (abs(estimator.heading.error) > MAX_HEADING_ERROR, Condition.HEADING_WRONG),
            (scale > MAX_THRUST_SCALE or too_weak, Condition.THRUST_WRONG),
            (
                drone.battery_low or inputs.t - self._battery_good_at > _BATTERY_PATIENCE,
                Condition.BATTERY_LOW,
            ),
            (inputs.log_failed, Condition.LOG_FAILED),
            (pause > _LONGEST_PAUSE or self._time_missed > _MOST_TIME_MISSED, Condition.LOOP_LATE),
        )
        return {condition for holds, condition in facts if holds}
