"""What the other drones are told of one: where it is, and how far it can be counted on."""

import math

from cfsafe.flight.estimation.belief import Belief
from cfsafe.flight.records import Inputs, Neighbour, Phase
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.supervisor.table import WORKING
from cfsafe.flight.vectors import ZERO, Vec3

_SHARING = WORKING | {Phase.BRAKING, Phase.CLEARING}
_UNREACHABLE = 0.12  # s of silence beyond the link's delay; its commands then do not arrive either
_COASTING = 1.0  # s of its last speed, that a drone which gets no commands may go on by
_STANDING = 0.1  # m above the floor


class StateBroadcaster:
    def __init__(self, scenario: Scenario, name: str, rank: int) -> None:
        self._name, self._rank, self._start, self._floor = name, rank, scenario.mission.start, scenario.arena.min[2]
        self._lag, self._buffer = scenario.vehicle.modelled_lag, scenario.filter.buffer
        self._heard_speed = 0.0  # m/s, when it was last heard of

    def of(
        self,
        inputs: Inputs,
        belief: Belief,
        phase: Phase,
        is_broken: bool,
        aim: Vec3 | None,
        insists_since: float | None,
        spot: Vec3 | None,
    ) -> Neighbour:
        """`is_broken`: its controller has no state on this tick."""
        silence = inputs.clock - inputs.drone.stamp - inputs.drone.uplink_delay
        is_unheard = silence > _UNREACHABLE or not inputs.drone.connected
        motion = belief.ahead if belief.airborne else (belief.position, ZERO, ZERO)
        if belief.known_at is None or not math.isfinite(sum(motion[0]) + sum(motion[1]) + sum(motion[2])):
            motion = self._start, ZERO, ZERO
        if not is_unheard:
            self._heard_speed = math.hypot(*motion[1])
        is_blind = belief.is_blind
        buffer = self._buffer + (belief.extra_buffer if math.isfinite(belief.extra_buffer) else 0.0)
        if is_unheard and is_blind:  # its estimate takes it that the commands arrive
            buffer += self._heard_speed * min(silence, _COASTING)
        is_steered = belief.airborne and phase is not Phase.SINKING and not (is_blind or is_unheard or is_broken)
        is_adrift = not is_steered and motion[0][2] - self._floor > _STANDING
        shares = is_steered and phase in _SHARING
        intent = (aim, insists_since) if shares else (None, None)
        return Neighbour(self._name, self._rank, belief.t, *motion, self._lag, buffer, shares, is_adrift, *intent, spot)
