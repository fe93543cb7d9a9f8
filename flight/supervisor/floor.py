"""Watches the way down: contact with the floor, and whether a landing gets on."""

import math

from cfsafe.flight.estimation.belief import Belief
from cfsafe.flight.records import COMING_DOWN, Phase
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.supervisor.table import WORKING, Condition

HARD_LANDING = 1.0  # m/s
_ALOFT = 0.12  # m; until it has been so high, brushing the floor is part of taking off
_HEIGHT_ERROR = 0.04  # m by which an onboard estimate of height may be off, away from the start
_ON_THE_FLOOR = 0.001  # m
_NEAR = 0.1  # m, under which a blind drone feels for the floor
_SLACK = 5.0  # s that a landing may fall behind a steady descent
_SLACK_AFTER_MISSION = 15.0  # s, until a fault is seen or the operator asks for a landing
_GRACE = 5.0  # s more in which it retreats behind its filter, before the last resort takes over
_RESERVE = 30.0  # s that a low battery is counted on for; a guess
_DESCENT = 0.5  # m/s


class FloorWatch:
    """Notices that the drone has struck the floor, has landed hard, or must be near the floor while it is blind."""

    def __init__(self, scenario: Scenario) -> None:
        self.crash = ""  # as a sentence
        self._lowest = _ON_THE_FLOOR if scenario.position.source == "mocap" else _ON_THE_FLOOR - _HEIGHT_ERROR
        self._was_aloft = False  # this and the next are since it last lifted off
        self._was_blind = False

    def observe(self, t: float, belief: Belief, phase: Phase) -> set[Condition]:
        conditions: set[Condition] = set()
        height = belief.height
        impact = belief.impact
        is_blind = belief.is_lost
        self._was_blind = belief.airborne and (self._was_blind or is_blind)
        stays_aloft = self._was_aloft and phase is not Phase.DESCENDING  # a guarded program may take off from there
        self._was_aloft = belief.airborne and (stays_aloft or height > _ALOFT)
        if not belief.airborne or (phase in WORKING and height > _ALOFT and not impact):
            return conditions
        if phase in COMING_DOWN:
            if impact > HARD_LANDING and not self.crash:
                self.crash = f"it landed hard, at {impact:.1f} m/s"
            # A position that has come back on the way down is not trusted with the touch-down.
            if (is_blind and height < _NEAR) or (impact and self._was_blind):
                conditions.add(Condition.FLOOR_NEAR)
        elif self._was_aloft and (impact or (not is_blind and height < self._lowest - belief.extra_buffer)):
            speed = impact or max(-belief.velocity[2], 0.0)
            self.crash = self.crash or f"it struck the floor at {speed:.1f} m/s, {t:.1f} s into the flight"
            conditions.add(Condition.FLOOR_STRIKE)
        return conditions


class Deadline:
    """Tells when a landing has fallen too far behind a steady flight to its site and a steady descent."""

    def __init__(self, scenario: Scenario) -> None:
        self._speed = min(_DESCENT, max(scenario.mission.speed, scenario.mission.landing_speed))
        self.restart()

    def restart(self) -> None:
        """Forgets the last landing, as the drone takes off again."""
        self._due = math.inf  # when it must be down, but for the way to its site
        self._battery_ends = math.inf
        self._longest_way = 0.0

    def observe(self, t: float, belief: Belief, way: float, in_trouble: bool, battery_low: bool) -> set[Condition]:
        """The conditions of a landing that is late. `way` is how far it must still fly before it can come down."""
        arrival = t + max(belief.height, 0.0) / self._speed  # if it came down steadily from now on
        self._due = min(self._due, arrival + (_SLACK if in_trouble else _SLACK_AFTER_MISSION))
        self._longest_way = max(self._longest_way, way)
        if battery_low:
            self._battery_ends = min(self._battery_ends, t + _RESERVE)
        if belief.is_lost:  # no way is flown without a position
            self._due = min(self._due, arrival + _SLACK - self._longest_way / self._speed)
        due = self._due + self._longest_way / self._speed
        if arrival <= min(due, self._battery_ends):
            return set()
        if belief.is_lost or not arrival <= min(due + _GRACE, self._battery_ends):
            return {Condition.LANDING_OVERDUE, Condition.CANNOT_WAIT}
        return {Condition.LANDING_OVERDUE}
