"""Turns a tick's inputs and the belief into the supervisor's conditions."""

import math

from cfsafe.flight.estimation.belief import Belief, Heading
from cfsafe.flight.estimation.bodies import BodyTracker
from cfsafe.flight.records import Inputs, Phase
from cfsafe.flight.settings.control import FailsafeSettings
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.supervisor.floor import Deadline, FloorWatch
from cfsafe.flight.supervisor.history import History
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
    def __init__(self, scenario: Scenario, bodies: BodyTracker) -> None:
        self._limits = scenario.failsafe
        self._least_thrust = _LEAST_HEADROOM * scenario.vehicle.mass * GRAVITY
        self._period = 1.0 / scenario.loop.rate
        self._bodies, self._floor, self._deadline = bodies, FloorWatch(scenario), Deadline(scenario)
        self._program = ProgramWatch() if scenario.nominal.kind == "guard" else None
        # An onboard position comes with the telemetry, so it is lost as soon as that is.
        self._is_onboard = scenario.position.source != "mocap"
        self._battery_good_at = self._last_tick = self._time_missed = 0.0

    def observe(
        self, inputs: Inputs, belief: Belief, phase: Phase, way: float, history: History
    ) -> dict[Condition, str]:
        """The conditions that hold, each with its detail. `way` is the stage's. A crash goes into the history."""
        drone, conditions = inputs.drone, observe_drone(inputs, self._limits)
        if inputs.error:
            conditions[Condition.ERROR] = inputs.error
        if inputs.requests.land:
            conditions[Condition.INTERRUPTED] = ""
        if belief.was_reset:
            conditions[Condition.ESTIMATOR_RESET] = ""
        if belief.is_lost:
            conditions[Condition.POSITION_LOST] = belief.refusal
        silence = inputs.clock - drone.stamp
        only_unheard = self._is_onboard and belief.is_lost and belief.is_pose_measured and not belief.refusal
        if silence > _TELEMETRY_TIMEOUT or (only_unheard and silence > _SILENT + drone.uplink_delay):
            conditions[Condition.TELEMETRY_LOST] = ""
        if self._bodies.lost:
            conditions[Condition.BODY_LOST] = f"`{self._bodies.lost}`"
        if inputs.log_failed:
            conditions[Condition.LOG_FAILED] = ""
        if belief.heading is Heading.WRONG:
            conditions[Condition.HEADING_WRONG] = ""
        if belief.airborne and belief.vibration > _MOST_VIBRATION:
            conditions[Condition.VIBRATION] = f"it is {belief.vibration:.0f} times the usual, or more"
        scale = belief.thrust_scale
        is_weak = belief.airborne and scale * inputs.max_thrust < self._least_thrust
        if scale > MAX_THRUST_SCALE or is_weak:
            conditions[Condition.THRUST_WRONG] = ""
        if drone.battery >= self._limits.min_battery or not drone.has_battery:
            self._battery_good_at = inputs.t
        if drone.battery_low or inputs.t - self._battery_good_at > _BATTERY_PATIENCE * (not is_weak):
            conditions[Condition.BATTERY_LOW] = ""
        if self._is_late(inputs.t):
            conditions[Condition.LOOP_LATE] = ""
        found = self._floor.observe(inputs.t, belief, phase)
        if belief.airborne and (phase in LANDING or phase is Phase.RETREATING):
            is_flat = Condition.BATTERY_LOW in conditions
            found |= self._deadline.observe(inputs.t, belief, way, history.cause is not None, is_flat)
        elif phase is Phase.CLIMBING:
            self._deadline.restart()
        for condition in found:
            conditions[condition] = ""
        history.crash = self._floor.crash
        if self._program is not None:
            conditions |= self._program.observe(inputs, phase, history)
        return conditions

    def _is_late(self, t: float) -> bool:
        pause, self._last_tick = t - self._last_tick, t
        self._time_missed *= math.exp(-pause)
        if pause > 1.5 * self._period:
            self._time_missed += pause - 1.5 * self._period
        return pause > _LONGEST_PAUSE or self._time_missed > _MOST_TIME_MISSED
