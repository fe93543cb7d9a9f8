"""Turns a tick's inputs and the belief into the supervisor's conditions."""

import math

from cfsafe.flight.estimation.belief import Belief, Heading
from cfsafe.flight.estimation.bodies import BodyTracker
from cfsafe.flight.records import Inputs, Phase
from cfsafe.flight.settings.control import FailsafeSettings
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.supervisor.floor import Deadline, FloorWatch
from cfsafe.flight.supervisor.history import History
from cfsafe.flight.supervisor.jumps import JumpWatch
from cfsafe.flight.supervisor.program import ProgramWatch
from cfsafe.flight.supervisor.table import LANDING, Condition
from cfsafe.flight.vectors import GRAVITY

MAX_THRUST_SCALE = 1.45
_MOST_VIBRATION = 4.0  # over the usual; real drones with cut or taped propellers reach 2
_LEAST_HEADROOM = 1.04  # greatest thrust over weight
_TELEMETRY_TIMEOUT = 0.6  # s
_SILENT = 0.045  # s beyond the delay of the link; under the least `position_timeout`
_BATTERY_PATIENCE = 1.0  # s; the voltage dips in every hard manoeuvre
_LONGEST_PAUSE = 0.45  # s between ticks; at 0.5 s the firmware stops obeying
_LATE_PERIOD = 1.5  # periods of the loop; only the time beyond this counts as missed
_MOST_TIME_MISSED = 0.5  # share of the last second or so


def observe_drone(inputs: Inputs, limits: FailsafeSettings) -> dict[Condition, str]:
    """The conditions that end even the last resort. They need no estimate."""
    drone = inputs.drone
    conditions = {}
    if inputs.requests.stop:
        conditions[Condition.EMERGENCY_STOP] = ""
    if not drone.connected:
        conditions[Condition.DISCONNECTED] = ""
    if not (drone.connected and inputs.clock - drone.stamp <= limits.link_timeout):
        conditions[Condition.LINK_LOST] = ""
    if drone.locked:
        conditions[Condition.LOCKED] = ""
    if drone.tumbled:
        conditions[Condition.TUMBLED] = ""
    return conditions


class Monitor:
    """Works out which conditions hold on a tick. It decides nothing: the supervisor's table does."""

    def __init__(self, scenario: Scenario, bodies: BodyTracker) -> None:
        self._limits = scenario.failsafe
        self._least_thrust = _LEAST_HEADROOM * scenario.vehicle.mass * GRAVITY  # N
        self._longest_period = _LATE_PERIOD / scenario.loop.rate  # s
        self._is_onboard = scenario.position.source != "mocap"
        self._bodies = bodies
        self._floor = FloorWatch(scenario)
        self._deadline = Deadline(scenario)
        self._jumps = JumpWatch(scenario)
        self._program = ProgramWatch() if scenario.nominal.kind == "guard" else None
        self._battery_good_at = 0.0
        self._last_tick = 0.0
        self._time_missed = 0.0  # s, a sum that fades over a second

    def observe(
        self, inputs: Inputs, belief: Belief, phase: Phase, way: float, history: History
    ) -> dict[Condition, str]:
        """The conditions that hold, each with its detail. A crash goes into the history.

        `way` is how far the drone must still fly before it can come down.
        """
        conditions = observe_drone(inputs, self._limits)
        self._observe_ground_station(inputs, conditions)
        self._observe_estimate(inputs, belief, conditions)
        self._observe_power(inputs, belief, conditions)

        found = self._floor.observe(inputs.t, belief, phase)
        history.crash = self._floor.crash
        if belief.airborne and (phase in LANDING or phase is Phase.RETREATING):
            is_flat = Condition.BATTERY_LOW in conditions
            in_trouble = history.cause is not None or inputs.requests.land
            found |= self._deadline.observe(inputs.t, belief, way, in_trouble, is_flat)
        elif phase is Phase.CLIMBING:
            self._deadline.restart()
        for condition in found:
            conditions[condition] = ""
        if self._program is not None:
            conditions |= self._program.observe(inputs, phase, history)
        return conditions

    def _observe_ground_station(self, inputs: Inputs, conditions: dict[Condition, str]) -> None:
        if inputs.error:
            conditions[Condition.ERROR] = inputs.error
        if inputs.requests.land:
            conditions[Condition.INTERRUPTED] = ""
        if inputs.log_failed:
            conditions[Condition.LOG_FAILED] = ""
        pause = inputs.t - self._last_tick
        self._last_tick = inputs.t
        self._time_missed = self._time_missed * math.exp(-pause) + max(pause - self._longest_period, 0.0)
        if pause > _LONGEST_PAUSE or self._time_missed > _MOST_TIME_MISSED:
            conditions[Condition.LOOP_LATE] = ""

    def _observe_estimate(self, inputs: Inputs, belief: Belief, conditions: dict[Condition, str]) -> None:
        if belief.was_reset:
            conditions[Condition.ESTIMATOR_RESET] = ""
        if belief.is_lost:
            conditions[Condition.POSITION_LOST] = belief.refusal
        if finding := self._jumps.observe(belief):
            conditions[Condition.POSITION_JUMPED] = finding
        # An onboard position comes with the telemetry, so it is lost as soon as that is.
        is_only_unheard = self._is_onboard and belief.is_lost and belief.is_pose_measured and not belief.refusal
        silence = inputs.clock - inputs.drone.stamp
        if silence > _TELEMETRY_TIMEOUT or (is_only_unheard and silence > _SILENT + inputs.drone.uplink_delay):
            conditions[Condition.TELEMETRY_LOST] = ""
        if self._bodies.lost:
            conditions[Condition.BODY_LOST] = f"`{self._bodies.lost}`"
        if belief.heading is Heading.WRONG:
            conditions[Condition.HEADING_WRONG] = ""
        if belief.vibration > _MOST_VIBRATION and belief.airborne:
            conditions[Condition.VIBRATION] = f"it is {belief.vibration:.0f} times the usual, or more"

    def _observe_power(self, inputs: Inputs, belief: Belief, conditions: dict[Condition, str]) -> None:
        drone = inputs.drone
        is_weak = belief.thrust_scale * inputs.max_thrust < self._least_thrust and belief.airborne
        if is_weak or belief.thrust_scale > MAX_THRUST_SCALE:
            conditions[Condition.THRUST_WRONG] = ""
        if drone.battery >= self._limits.min_battery or not drone.has_battery:
            self._battery_good_at = inputs.t
        patience = 0.0 if is_weak else _BATTERY_PATIENCE
        if drone.battery_low or inputs.t - self._battery_good_at > patience:
            conditions[Condition.BATTERY_LOW] = ""
