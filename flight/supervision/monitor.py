"""Turns a tick's inputs and the estimate into the supervisor's conditions."""

import math

from flight.estimation.bodies import BodyTracker
from flight.estimation.estimator import Estimator
from flight.estimation.onboard import UNEASY
from flight.records import Inputs, Phase
from flight.settings.control import FailsafeSettings
from flight.settings.scenario import Scenario
from flight.supervision.floor import FloorWatch
from flight.supervision.history import History
from flight.supervision.supervisor import Condition
from flight.vectors import GRAVITY

MAX_HEADING_ERROR = math.radians(40)
MAX_FORWARDED_ERROR = math.radians(25)  # on mocap, where a wrong heading would reach the onboard filter
MAX_THRUST_SCALE = 1.45
_LEAST_HEADROOM = 1.04  # greatest thrust over weight
_TELEMETRY_TIMEOUT = 0.6  # s
_BATTERY_PATIENCE = 1.0  # s; the voltage dips in every hard manoeuvre
_LONGEST_PAUSE = 0.45  # s between ticks; at 0.5 s the firmware stops obeying
_MOST_TIME_MISSED = 0.5  # share of the last second or so


def observe_drone(inputs: Inputs, limits: FailsafeSettings) -> dict[Condition, str]:
    """The conditions that end even the last resort. They need no estimate."""
    drone = inputs.drone
    facts = (
        (inputs.requests.stop, Condition.EMERGENCY_STOP),
        (not drone.connected, Condition.DISCONNECTED),
        (not drone.connected or not inputs.clock - drone.stamp <= limits.link_timeout, Condition.LINK_LOST),
        (drone.locked, Condition.LOCKED),
        (drone.tumbled, Condition.TUMBLED),
    )
    return {condition: "" for holds, condition in facts if holds}


class Monitor:
    def __init__(self, scenario: Scenario, estimator: Estimator, bodies: BodyTracker) -> None:
        self._limits = scenario.failsafe
        self._weight = scenario.vehicle.mass * GRAVITY
        self._period = 1.0 / scenario.loop.rate
        self._estimator, self._bodies, self._floor = estimator, bodies, FloorWatch(scenario, estimator)
        position = scenario.position
        self._heading_limit = MAX_FORWARDED_ERROR if position.source == "mocap" else MAX_HEADING_ERROR
        if position.follows_marker:  # a marker has no heading of its own to be wrong
            self._heading_limit = math.inf
        self._battery_good_at = self._last_tick = self._time_missed = 0.0

    def observe(self, inputs: Inputs, phase: Phase, history: History) -> dict[Condition, str]:
        """The conditions that hold, each with its detail. Crashes and warnings go into the history."""
        drone, limits, estimator = inputs.drone, self._limits, self._estimator
        silence = inputs.clock - drone.stamp
        if drone.battery >= limits.min_battery or not drone.has_battery:
            self._battery_good_at = inputs.t
        pause, self._last_tick = inputs.t - self._last_tick, inputs.t
        self._time_missed = self._time_missed * math.exp(-pause) + max(pause - 1.5 * self._period, 0.0)
        scale, heading = estimator.observer.thrust_scale, estimator.heading
        too_weak = estimator.airborne and scale * inputs.max_thrust < _LEAST_HEADROOM * self._weight
        heading_wrong = abs(heading.error) > self._heading_limit if heading.is_known else phase is Phase.CLIMBING
        heading_wrong |= phase is Phase.PROVING and estimator.strain.size > UNEASY
        facts = (
            (inputs.error, Condition.ERROR),
            (inputs.requests.land, Condition.INTERRUPTED),
            (inputs.pose is not None and inputs.pose.was_reset, Condition.ESTIMATOR_RESET),
            (estimator.is_lost and (estimator.refusal or True), Condition.POSITION_LOST),
            (silence > _TELEMETRY_TIMEOUT, Condition.TELEMETRY_LOST),
            (self._bodies.lost and f"`{self._bodies.lost}`", Condition.BODY_LOST),
            (heading_wrong, Condition.HEADING_WRONG),
            (scale > MAX_THRUST_SCALE or too_weak, Condition.THRUST_WRONG),
            (
                drone.battery_low or inputs.t - self._battery_good_at > _BATTERY_PATIENCE,
                Condition.BATTERY_LOW,
            ),
            (inputs.log_failed, Condition.LOG_FAILED),
            (pause > _LONGEST_PAUSE or self._time_missed > _MOST_TIME_MISSED, Condition.LOOP_LATE),
        )
        conditions = {condition: holds if isinstance(holds, str) else "" for holds, condition in facts if holds}
        conditions |= dict.fromkeys(self._floor.observe(inputs.t, phase, history.cause is not None), "")
        history.crash, history.body_warnings = self._floor.crash, self._bodies.warnings
        return conditions | observe_drone(inputs, limits)
