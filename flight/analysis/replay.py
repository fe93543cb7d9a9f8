"""Runs a log's inputs through the controller again, and compares the commands."""

import math
from collections.abc import Iterable, Iterator
from importlib.metadata import version

from msgspec import Struct
from msgspec.structs import astuple, replace

from cfsafe.flight.errors import InputError
from cfsafe.flight.fleet import Fleet
from cfsafe.flight.log import LOG_VERSION, FlightLog, read_flight_log
from cfsafe.flight.log.reader import path_of
from cfsafe.flight.modes.user_nominal import ControllerCall
from cfsafe.flight.records import Command, ControllerOutput, Decision, Inertial, Tick
from cfsafe.flight.settings.loading import with_overrides
from cfsafe.flight.settings.overrides import Overrides
from cfsafe.flight.vectors import GRAVITY, ZERO, add, between, rotated, scaled, subtract

_STRETCH_GAP = 0.1  # s; differences nearer together than this are one stretch
_INERTIAL_SINCE = 3  # log format
_UNRECORDED = ControllerOutput(None, "the log holds no answer of the user's controller for this tick")


class Stretch(Struct):
    """A run of ticks whose commands differ."""

    start: float  # s of flight time
    end: float  # s
    phase: str
    max_command_difference: float
    max_acceleration_difference: float  # m/s², of the filter's output


class Replay(Struct):
    """How the recomputed commands compare with the logged ones."""

    ticks: int
    differing_ticks: int
    max_command_difference: float  # the largest of roll and pitch (rad), yaw rate (rad/s) and thrust (N)
    differences: list[Stretch]
    damage: str  # why the log could not be read to its end, if so
    other_version: str = ""  # set if another version of the controller flew it, so that differences are expected


class FleetReplay(Replay, kw_only=True):
    """The replay of several drones, whose ticks are counted together."""

    drones: dict[str, Replay]


def replay(path: object, overrides: Overrides = ()) -> Replay:
    """Recomputes every command. A user's controller is never imported: its logged answers stand in for it.

    With `overrides` each tick shows what the changed settings would have commanded in the state that was
    really flown. It cannot show where those commands would have taken the drone; a rehearsal does.
    """
    log_path = path_of(path)
    log = read_flight_log(log_path)
    scenario = with_overrides(log.scenario, overrides, str(log_path)) if overrides else log.scenario
    drones = scenario.by_drone()
    if list(drones) != list(log.scenario.by_drone()):
        raise InputError(f"{log_path}: --set cannot change which drones flew")

    ticks: list[Tick] = []  # of the round that is being replayed, one for each drone

    def logged_answers(rank: int) -> ControllerCall:
        return lambda *_: ticks[rank].decision.answer or _UNRECORDED

    calls = [
        logged_answers(rank) if drone.nominal.kind == "callable" else None for rank, drone in enumerate(drones.values())
    ]
    fleet = Fleet(scenario, calls)
    results = {
        name: Replay(ticks=0, differing_ticks=0, max_command_difference=0.0, differences=[], damage="")
        for name in drones
    }
    for ticks in _rounds(log):
        fleet.exchange_states([tick.inputs for tick in ticks])
        for controller, tick, drone_result in zip(fleet.controllers, ticks, results.values(), strict=True):
            decision = controller.step(tick.inputs)
            if overrides:
                controller.assume_sent(tick.decision)
            _compare(drone_result, tick.inputs.t, tick.decision, decision)

    result = results[""] if "" in results else _join_replays(results)
    if not result.ticks:
        raise InputError(f"{log_path}: the log holds no tick to replay")
    result.damage = str(log.damage or "")
    flown_by = log.info.get("cfsafe", "unknown")
    if log.version < LOG_VERSION or flown_by != version("cfsafe"):
        result.other_version = f"cfsafe {flown_by}, log format {log.version}"
    return result


def _rounds(log: FlightLog) -> Iterable[list[Tick]]:
    """The ticks of all drones, round by round."""
    if log.version >= _INERTIAL_SINCE:
        return log.rounds()
    return ([tick] for tick in _with_inertial_data(log.ticks()))


def _with_inertial_data(ticks: Iterable[Tick]) -> Iterator[Tick]:
    """Gives each tick of an old log the IMU sample that it lacks, derived from attitudes and estimated velocities."""
    last_pose = None
    last_velocity = ZERO
    for tick in ticks:
        pose = tick.inputs.pose
        estimate = tick.decision.estimate
        if pose is not None and estimate is not None and (last_pose is None or pose.stamp > last_pose.stamp):
            acceleration = body_rates = ZERO
            if last_pose is not None:
                frequency = 1.0 / (pose.stamp - last_pose.stamp)
                acceleration = scaled(subtract(estimate.velocity, last_velocity), frequency)
                body_rates = scaled(between(last_pose.attitude, pose.attitude), frequency)
            x, y, z, w = pose.attitude
            world_to_body = (-x, -y, -z, w)
            specific_force = rotated(world_to_body, add(acceleration, (0.0, 0.0, GRAVITY)))
            tick.inputs.drone.inertial = (Inertial(pose.stamp, specific_force, body_rates, pose.attitude),)
            last_pose = pose
            last_velocity = estimate.velocity
        yield tick


def _join_replays(drones: dict[str, Replay]) -> FleetReplay:
    stretches = [
        replace(stretch, phase=f"{name} {stretch.phase}")
        for name, result in drones.items()
        for stretch in result.differences
    ]
    return FleetReplay(
        ticks=sum(result.ticks for result in drones.values()),
        differing_ticks=sum(result.differing_ticks for result in drones.values()),
        max_command_difference=max(result.max_command_difference for result in drones.values()),
        differences=sorted(stretches, key=lambda stretch: stretch.start),
        damage="",
        drones=drones,
    )


def _difference(first: Command, second: Command) -> float:
    """The largest difference of any field. Infinite if either holds a NaN."""
    sizes = [abs(a - b) for a, b in zip(astuple(first), astuple(second), strict=True)]
    return max(sizes) if all(map(math.isfinite, sizes)) else math.inf


def _compare(result: Replay, t: float, logged: Decision, replayed: Decision) -> None:
    """Adds one tick to the result."""
    result.ticks += 1
    difference = _difference(logged.command, replayed.command)
    if difference == 0.0:
        return
    result.differing_ticks += 1
    result.max_command_difference = max(result.max_command_difference, difference)
    stretches = result.differences
    if not stretches or t - stretches[-1].end > _STRETCH_GAP or stretches[-1].phase != logged.phase:
        stretches.append(Stretch(t, t, logged.phase.value, max_command_difference=0.0, max_acceleration_difference=0.0))
    stretch = stretches[-1]
    stretch.end = t
    stretch.max_command_difference = max(stretch.max_command_difference, difference)
    if logged.filtering and replayed.filtering:
        distance = math.dist(logged.filtering.filtered, replayed.filtering.filtered)
        stretch.max_acceleration_difference = max(stretch.max_acceleration_difference, distance)
