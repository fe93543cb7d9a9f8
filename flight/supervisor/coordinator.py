"""What several drones ask of each other: when to go on, and when to come down."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from cfsafe.flight.records import Inputs, Outcome, Phase
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.supervisor.history import History
from cfsafe.flight.supervisor.table import LIVE, Condition

_RISEN = 0.03  # m
# Each of these phases is left only when no drone is still at work in it, or in one of those before it.
_GATES = {
    Phase.ARMING: frozenset[Phase](),
    Phase.PROVING: frozenset({Phase.ARMING, Phase.SPOOLING}),  # so that none flies over one that has yet to rise
    Phase.CLIMBING: frozenset({Phase.ARMING, Phase.SPOOLING, Phase.PROVING}),
    Phase.MISSION: frozenset({Phase.ARMING, Phase.SPOOLING, Phase.PROVING, Phase.CLIMBING}),
    Phase.LANDED: LIVE,
    Phase.STOPPED: LIVE,
}


class DroneProgress(NamedTuple):
    """Of one drone, after the tick before."""

    phase: Phase
    is_ready: bool  # it has done what its phase is for
    history: History


class FleetCommand(NamedTuple):
    """For one drone's next tick."""

    conditions: dict[Condition, str]
    waits: bool  # it may not leave its phase for the next yet


ALONE = FleetCommand({}, False)


class FleetCoordinator:
    """On mocap the drones leave the floor in turn. Only that shows whether each URI belongs to its drone's body."""

    def __init__(self, scenario: Scenario) -> None:
        self._names, self._lands_together = list(scenario.by_drone()), scenario.failsafe.land_together
        self._is_guarded, self._takes_turns = scenario.nominal.kind == "guard", scenario.position.source == "mocap"
        self._floors: dict[int, float] = {}  # the height at which each was first seen
        self._lifted: set[int] = set()  # those that have been seen to rise when they were told to

    def cues(self, standings: Sequence[DroneProgress], inputs: Sequence[Inputs]) -> list[FleetCommand]:
        shared = self._shared_conditions(standings, inputs)
        phases, at_work = {each.phase for each in standings}, {each.phase for each in standings if not each.is_ready}
        unproven = [
            index
            for index, each in enumerate(standings)
            if self._takes_turns and index not in self._lifted and each.history.cause is None
        ]
        swapped = self._swapped(standings, inputs, unproven[0]) if unproven else ""
        cues = []
        for index, (phase, _, history) in enumerate(standings):
            is_gated = phase in _GATES and not (self._is_guarded and phase in LIVE)  # a program keeps its own time
            waits = is_gated and (phase in at_work or not phases.isdisjoint(_GATES[phase]))
            waits |= phase is Phase.ARMING and index in unproven[1:]
            conditions = shared | ({Condition.DRONES_SWAPPED: swapped} if swapped and index in unproven else {})
            if history.cause is not None:
                conditions.pop(Condition.OTHER_DRONE, None)
            cues.append(FleetCommand(conditions, waits))
        return cues

    def _shared_conditions(self, standings: Sequence[DroneProgress], inputs: Sequence[Inputs]) -> dict[Condition, str]:
        conditions = {Condition.EMERGENCY_STOP: ""} if any(each.requests.stop for each in inputs) else {}
        for name, (_, _, history) in zip(self._names, standings, strict=True):
            if self._lands_together and history.cause not in (None, Condition.OTHER_DRONE):
                return conditions | {Condition.OTHER_DRONE: f"`{name}`, for {history.cause}"}
        return conditions

    def _swapped(self, standings: Sequence[DroneProgress], inputs: Sequence[Inputs], turn: int) -> str:
        """Says which body rose, if it was not that of the drone whose turn it is."""
        rises = {
            index: each.pose.position[2] - self._floors.setdefault(index, each.pose.position[2])
            for index, each in enumerate(inputs)
            if each.pose is not None
        }
        if standings[turn].phase is Phase.ARMING:
            return ""
        if rises.get(turn, 0.0) > _RISEN or (standings[turn].is_ready and standings[turn].phase is Phase.PROVING):
            self._lifted.add(turn)
        for index, rise in rises.items():
            if rise > _RISEN > 2.0 * rises.get(turn, 0.0) and standings[index].phase is Phase.ARMING:
                return f"`{self._names[turn]}` was told to take off, and the body of `{self._names[index]}` rose"
        return ""


def joint_outcome(outcomes: Mapping[str, Outcome], warnings: Sequence[str] = ()) -> Outcome:
    """Of a whole flight, with those `warnings`. Its reason is that of the drone which had the trouble."""
    if "" in outcomes:
        return replace(outcomes[""], warnings=(*warnings, *outcomes[""].warnings))
    each = list(outcomes.values())
    name, worst = max(
        outcomes.items(),
        key=lambda item: (not item[1].completed, item[1].end_reason != Condition.OTHER_DRONE, bool(item[1].crash)),
    )
    is_shared = all(one.detail == worst.detail for one in each)
    starts = [one.mission_start for one in each if one.mission_start is not None]
    ends = [(one.mission_start or 0.0) + one.mission_time for one in each if one.mission_time is not None]
    common = [told for told in each[0].warnings if all(told in one.warnings for one in each)]
    own = [f"{name}: {told}" for name, one in outcomes.items() for told in one.warnings if told not in common]
    shares = [one.barrier_share for one in each if one.barrier_share is not None]
    detail = worst.detail if is_shared else f"{name}: {worst.detail}"
    is_timed = ends and (worst.completed or len(ends) == len(each))
    return replace(
        worst,
        detail=detail.replace("drone has landed", "drones have landed"),
        mission_start=min(starts, default=None),
        mission_time=max(ends) - min(starts, default=0.0) if is_timed else None,
        warnings=(*warnings, *common, *own),
        barrier_share=sum(shares) / len(shares) if shares else None,
        crash="; ".join(f"{name}: {one.crash}" for name, one in outcomes.items() if one.crash),
        tracking_error=max((one.tracking_error for one in each if one.tracking_error is not None), default=None),
    )
