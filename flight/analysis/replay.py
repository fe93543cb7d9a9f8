"""Runs a log's inputs through the controller again, and compares the commands."""

import math
from collections.abc import Iterable, Iterator
from importlib.metadata import version

from msgspec import Struct
from msgspec.structs import astuple, replace

from cfsafe.flight.errors import InputError
from cfsafe.flight.fleet import Fleet
from cfsafe.flight.log import LOG_VERSION, read_flight_log
from cfsafe.flight.log.reader import path_of
from cfsafe.flight.modes.user_nominal import ControllerCall
from cfsafe.flight.records import Command, ControllerOutput, Decision, Inertial, Tick
from cfsafe.flight.settings.loading import with_overrides
from cfsafe.flight.settings.overrides import Overrides
from cfsafe.flight.vectors import GRAVITY, ZERO, add, between, rotated, scaled, subtract

_JOIN = 0.1  # s; differences nearer together than this are one stretch
_INERTIAL_SINCE = 3  # log format
_UNRECORDED = ControllerOutput(None, "the log holds no answer of the user's controller for this tick")


class Stretch(Struct):
    """A run of ticks whose commands differ."""

    start: float  # s of flight time
    end: float
    phase: str
    max_command_difference: float
    max_acceleration_difference: float  # m/s², of the filter's output


class Replay(Struct):
    ticks: int
    differing_ticks: int
    max_command_difference: float  # the largest of roll and pitch (rad), yaw rate (rad/s) and thrust (N)
    differences: list[Stretch]
    damage: str  # why the log could not be read to its end, if so
    other_version: str = ""  # set if another version of the controller flew it, so that differences are expected


class FleetReplay(Replay, kw_only=True):
    """Of several drones, whose ticks are counted together."""

    drones: dict[str, Replay]


def replay(path: object, overrides: Overrides = ()) -> Replay:
    """Recompute every command. A user's controller is never imported: its logged answers stand in for it.

    With `overrides` each tick shows what the changed settings would have commanded in the state that was
    really flown. It cannot show where those commands would have taken the drone; a rehearsal does.
    """
    log = read_flight_log(path := path_of(path))
    scenario = with_overrides(log.scenario, overrides, str(path)) if overrides else log.scenario
    drones, ticks = scenario.by_drone(), list[Tick]()
    if list(drones) != list(log.scenario.by_drone()):
        raise InputError(f"{path}: --set cannot change which drones flew")

    def logged_answers(rank: int) -> ControllerCall:
        return lambda *_: ticks[rank].decision.answer or _UNRECORDED

    is_asked = (own.nominal.kind == "callable" for own in drones.values())
    fleet = Fleet(scenario, [logged_answers(rank) if asks else None for rank, asks in enumerate(is_asked)])
    results = {name: Replay(0, 0, 0.0, [], "") for name in drones}
    rounds = log.rounds() if log.version >= _INERTIAL_SINCE else ([tick] for tick in _with_inertial_data(log.ticks()))
    for ticks in rounds:  # which `logged_answers` reads
        fleet.introduce([tick.inputs for tick in ticks])
        for controller, tick, own in zip(fleet.controllers, ticks, results.values(), strict=True):
            decision = controller.step(tick.inputs)
            if overrides:
                controller.assume_sent(tick.decision)
            _compare(own, tick.inputs.t, tick.decision, decision)
    result = results.get("") or _together(results)
    if not result.ticks:
        raise InputError(f"{path}: the log holds no tick to replay")
    result.damage = str(log.damage or "")
    flown_by = log.info.get("cfsafe", "unknown")
    if log.version < LOG_VERSION or flown_by != version("cfsafe"):
        result.other_version = f"cfsafe {flown_by}, log format {log.version}"
    return result


def _together(results: dict[str, Replay]) -> FleetReplay:
    each = results.values()
    stretches = [replace(one, phase=f"{name} {one.phase}") for name, own in results.items() for one in own.differences]
    counts = sum(own.ticks for own in each), sum(own.differing_ticks for own in each)
    largest = max(own.max_command_difference for own in each)
    return FleetReplay(*counts, largest, sorted(stretches, key=lambda one: one.start), "", drones=results)


def _with_inertial_data(ticks: Iterable[Tick]) -> Iterator[Tick]:
    """Older logs hold none, so they are made up from the attitudes and the estimated velocities."""
    before = None
    for tick in ticks:
        pose, estimate = tick.inputs.pose, tick.decision.estimate
        if pose is not None and estimate is not None and (before is None or pose.stamp > before[0].stamp):
            acceleration = rates = ZERO
            if before is not None:
                rate = 1.0 / (pose.stamp - before[0].stamp)
                acceleration = scaled(subtract(estimate.velocity, before[1].velocity), rate)
                rates = scaled(between(before[0].attitude, pose.attitude), rate)
            x, y, z, w = pose.attitude
            force = rotated((-x, -y, -z, w), add(acceleration, (0.0, 0.0, GRAVITY)))
            tick.inputs.drone.inertial, before = (Inertial(pose.stamp, force, rates, pose.attitude),), (pose, estimate)
        yield tick


def _difference(first: Command, second: Command) -> float:
    sizes = [abs(one - other) for one, other in zip(astuple(first), astuple(second), strict=True)]
    return max(sizes) if all(map(math.isfinite, sizes)) else math.inf


def _compare(result: Replay, t: float, recorded: Decision, decision: Decision) -> None:
    result.ticks += 1
    difference = _difference(recorded.command, decision.command)
    if difference == 0.0:
        return
    result.differing_ticks += 1
    result.max_command_difference = max(result.max_command_difference, difference)
    stretches = result.differences
    if not stretches or t - stretches[-1].end > _JOIN or stretches[-1].phase != recorded.phase:
        stretches.append(Stretch(t, t, recorded.phase.value, 0.0, 0.0))
    stretch = stretches[-1]
    stretch.end, stretch.max_command_difference = t, max(stretch.max_command_difference, difference)
    if recorded.filtering and decision.filtering:
        apart = math.dist(recorded.filtering.filtered, decision.filtering.filtered)
        stretch.max_acceleration_difference = max(stretch.max_acceleration_difference, apart)
