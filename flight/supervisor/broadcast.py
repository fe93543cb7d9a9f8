"""What the other drones are told of one: where it is, and how far it can be counted on."""

import math
from typing import NamedTuple

from cfsafe.flight.estimation.belief import Belief
from cfsafe.flight.records import Inputs, Neighbour, Phase
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.supervisor.table import WORKING
from cfsafe.flight.vectors import ZERO, Vec3

_SHARING = WORKING | {Phase.BRAKING, Phase.CLEARING}  # the phases in which it takes its half of keeping apart
_UNREACHABLE = 0.12  # s of silence beyond the link's delay; its commands then do not arrive either
_COASTING = 1.0  # s of its last speed, that a drone which gets no commands may go on by
_STANDING = 0.1  # m above the floor


class Intent(NamedTuple):
    """Where a drone is going. These are the fields `aim`, `insists_since` and `spot` of `Neighbour`."""

    aim: Vec3 | None
    insists_since: float | None
    landing_site: Vec3 | None


class StateBroadcaster:
    """Describes one drone to the others, on every tick."""

    def __init__(self, scenario: Scenario, name: str, rank: int) -> None:
        self._scenario = scenario
        self._name = name
        self._rank = rank
        self._lag = scenario.vehicle.modelled_lag
        self._heard_speed = 0.0  # m/s, when it was last heard of

    def describe(self, inputs: Inputs, belief: Belief, phase: Phase, has_failed: bool, intent: Intent) -> Neighbour:
        """The drone as a neighbour. It `has_failed` if its controller has no state on this tick."""
        position, velocity, acceleration = self._motion(belief)
        silence = inputs.clock - inputs.drone.stamp - inputs.drone.uplink_delay
        is_unheard = silence > _UNREACHABLE or not inputs.drone.connected
        if not is_unheard:
            self._heard_speed = math.hypot(*velocity)
        buffer = self._scenario.filter.buffer + (belief.extra_buffer if math.isfinite(belief.extra_buffer) else 0.0)
        if is_unheard and belief.is_blind:  # its estimate takes it that the commands arrive
            buffer += self._heard_speed * min(silence, _COASTING)
        is_out_of_hand = phase is Phase.SINKING or belief.is_blind or is_unheard or has_failed
        is_steered = belief.airborne and not is_out_of_hand
        shares = is_steered and phase in _SHARING
        return Neighbour(
            name=self._name,
            rank=self._rank,
            t=belief.t,
            position=position,
            velocity=velocity,
            acceleration=acceleration,
            lag=self._lag,
            buffer=buffer,
            shares=shares,
            is_adrift=not is_steered and position[2] - self._scenario.arena.min[2] > _STANDING,
            aim=intent.aim if shares else None,
            insists_since=intent.insists_since if shares else None,
            spot=intent.landing_site,
            step=belief.steps,
        )

    def _motion(self, belief: Belief) -> tuple[Vec3, Vec3, Vec3]:
        """Position, velocity and acceleration. A drone without a usable estimate is taken to stand on its start."""
        motion = belief.predicted if belief.airborne else (belief.position, ZERO, ZERO)
        if belief.known_at is None or not math.isfinite(sum(map(sum, motion))):
            return self._scenario.mission.start, ZERO, ZERO
        return motion
