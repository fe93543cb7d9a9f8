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
    """How far one drone had got after the tick before."""

    phase: Phase
    is_ready: bool  # it has done what its phase is for
    history: History


class FleetCommand(NamedTuple):
    """What the other drones ask of one on its next tick."""

    conditions: dict[Condition, str]
    must_wait: bool  # it may not leave its phase for the next yet


ALONE = FleetCommand({}, False)


class FleetCoordinator:
    """Keeps several drones in step through their phases, and lands all if one must.

    On mocap the drones leave the floor in turn. Only that shows whether each URI belongs to its drone's body.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._names = list(scenario.by_drone())
        self._lands_together = scenario.failsafe.land_together
        self._is_guarded = scenario.nominal.kind == "guard"
        self._floors: dict[int, float] = {}  # the height at which each was first seen
        self._unproven = list(range(len(self._names))) if scenario.position.source == "mocap" else []  # not yet risen

    def commands(self, drones: Sequence[DroneProgress], inputs: Sequence[Inputs]) -> list[FleetCommand]:
        """The command for each drone."""
        shared = self._shared_conditions(drones, inputs)
        phases = {drone.phase for drone in drones}
        unfinished = {drone.phase for drone in drones if not drone.is_ready}
        queue = [index for index in self._unproven if drones[index].history.cause is None]
        swap = self._check_turn(drones, inputs, queue[0]) if queue else ""
        commands = []
        for index, (phase, _, history) in enumerate(drones):
            is_gated = phase in _GATES and not (self._is_guarded and phase in LIVE)  # a program keeps its own time
            is_ahead = is_gated and (phase in unfinished or not phases.isdisjoint(_GATES[phase]))
            is_queueing = phase is Phase.ARMING and index in queue[1:]
            conditions = dict(shared)
            if swap and index in queue:
                conditions[Condition.DRONES_SWAPPED] = swap
            if history.cause is not None:
                conditions.pop(Condition.OTHER_DRONE, None)
            commands.append(FleetCommand(conditions, must_wait=is_ahead or is_queueing))
        return commands

    def _shared_conditions(self, drones: Sequence[DroneProgress], inputs: Sequence[Inputs]) -> dict[Condition, str]:
        conditions = {}
        if any(sensed.requests.stop for sensed in inputs):
            conditions[Condition.EMERGENCY_STOP] = ""
        for name, (_, _, history) in zip(self._names, drones, strict=True):
            if self._lands_together and history.cause not in (None, Condition.OTHER_DRONE):
                conditions[Condition.OTHER_DRONE] = f"`{name}`, for {history.cause}"
                break
        return conditions

    def _check_turn(self, drones: Sequence[DroneProgress], inputs: Sequence[Inputs], turn: int) -> str:
        """Watches the drone whose turn it is to rise. If the body of another rose instead, returns a sentence."""
        rises = {
            index: sensed.pose.position[2] - self._floors.setdefault(index, sensed.pose.position[2])
            for index, sensed in enumerate(inputs)
            if sensed.pose is not None
        }
        if drones[turn].phase is Phase.ARMING:
            return ""
        own_rise = rises.get(turn, 0.0)
        if own_rise > _RISEN or (drones[turn].is_ready and drones[turn].phase is Phase.PROVING):
            self._unproven.remove(turn)
        for index, rise in rises.items():
            if rise > _RISEN and own_rise < _RISEN / 2 and drones[index].phase is Phase.ARMING:
                return f"`{self._names[turn]}` was told to take off, and the body of `{self._names[index]}` rose"
        return ""


def joint_outcome(outcomes: Mapping[str, Outcome], warnings: Sequence[str] = ()) -> Outcome:
    """The outcome of a whole flight, with those `warnings`. Its reason is that of the drone which had the trouble."""
    if "" in outcomes:
        return replace(outcomes[""], warnings=(*warnings, *outcomes[""].warnings))
    drones = list(outcomes.values())
    worst_name = max(outcomes, key=lambda name: _gravity(outcomes[name]))
    worst = outcomes[worst_name]
    detail = worst.detail if all(drone.detail == worst.detail for drone in drones) else f"{worst_name}: {worst.detail}"
    start = min((drone.mission_start for drone in drones if drone.mission_start is not None), default=None)
    ends = [(drone.mission_start or 0.0) + drone.mission_time for drone in drones if drone.mission_time is not None]
    is_timed = ends and (worst.completed or len(ends) == len(drones))
    shares = [drone.barrier_share for drone in drones if drone.barrier_share is not None]
    return replace(
        worst,
        detail=detail.replace("drone has landed", "drones have landed"),
        mission_start=start,
        mission_time=max(ends) - (start or 0.0) if is_timed else None,
        warnings=(*warnings, *_joint_warnings(outcomes)),
        barrier_share=sum(shares) / len(shares) if shares else None,
        crash="; ".join(f"{name}: {drone.crash}" for name, drone in outcomes.items() if drone.crash),
        tracking_error=max(
            (drone.tracking_error for drone in drones if drone.tracking_error is not None), default=None
        ),
    )


def _gravity(outcome: Outcome) -> tuple[bool, bool, bool]:
    """A key by which a drone's own trouble sorts after landing for another's, and that after a completed flight."""
    return not outcome.completed, outcome.end_reason != Condition.OTHER_DRONE, bool(outcome.crash)


def _joint_warnings(outcomes: Mapping[str, Outcome]) -> list[str]:
    """Those that all the drones have, once, and then the others with their drones' names."""
    first, *others = outcomes.values()
    common = [warning for warning in first.warnings if all(warning in other.warnings for other in others)]
    named = [
        f"{name}: {warning}" for name, drone in outcomes.items() for warning in drone.warnings if warning not in common
    ]
    return common + named
