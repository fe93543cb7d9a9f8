"""Checks that span several tables of a scenario."""

import math
from collections.abc import Callable
from itertools import combinations, pairwise

import numpy as np

from cfsafe.flight.errors import InputError
from cfsafe.flight.geometry import Obstacle
from cfsafe.flight.settings.control import Pair
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.settings.twin import ROOM_KEYS, TwinSettings
from cfsafe.flight.theory.barriers import Hocbf1, Hocbf2, Zeroing
from cfsafe.flight.theory.lyapunov import Hoclf

MAX_ARENA = 32.0  # m from the origin; the drone reports position as 16-bit millimetres
MAX_TRAJECTORY = 600.0  # s


def check_scenario(scenario: Scenario) -> None:
    """Raise InputError, naming the key, if the tables contradict each other."""
    for name, own in scenario.by_drone().items():
        try:
            for check in (_check_places, _check_bodies, _check_headings, _check_gains, _check_nominal):
                check(own)
        except InputError as error:
            raise InputError(about(name, str(error))) from None
    _check_drones(scenario)


def about(drone: str, text: str) -> str:
    """Said of one of several drones, whose start and waypoints stand in its own table. A lone drone has no name."""
    if not drone:
        return text
    return f"drone `{drone}`: " + text.replace("mission.start", "start").replace("mission.waypoints", "waypoints")


def _check_drones(scenario: Scenario) -> None:
    for (first, one), (index, other) in combinations(enumerate(scenario.drone), 2):
        # Names become those of files, and some systems do not tell their case apart.
        pairs = {
            "name": (one.name.casefold(), other.name.casefold()),
            "uri": (one.uri, other.uri),
            "body": (one.body or one.name, other.body or other.name),
        }
        for key, (value, same) in pairs.items():
            if value and value == same:
                raise InputError(f"drone[{index}].{key}: `{value}` is already that of drone[{first}]")
    least = scenario.separation.sideways + math.sqrt(2.0) * scenario.filter.buffer
    for (name, own), (other_name, its) in combinations(scenario.by_drone().items(), 2):
        if (apart := math.dist(own.mission.start[:2], its.mission.start[:2])) < least:
            raise InputError(
                f"drones `{name}` and `{other_name}` start {apart:.2f} m apart, which is too close. With"
                f" separation.sideways and their buffers they need {math.ceil(100 * least) / 100:.2f} m"
            )
    for index, drone in enumerate(scenario.drone):
        for key in ROOM_KEYS if drone.twin else ():
            if getattr(drone.twin, key) != getattr(TwinSettings(), key):
                raise InputError(f"drone[{index}].twin.{key}: all drones share the room, so set it in [twin]")
        if drone.nominal is not None and (drone.nominal.kind == "guard") != (scenario.nominal.kind == "guard"):
            raise InputError(
                f'drone[{index}].nominal.kind: "guard" is only for `cfsafe guard`, which sets it by itself'
            )


def _check_places(scenario: Scenario) -> None:
    start, arena = scenario.mission.start, scenario.arena
    if max(map(abs, (*arena.min, *arena.max))) > MAX_ARENA:
        raise InputError(f"arena: must lie within ±{MAX_ARENA:g} m of the origin")
    for index, point in enumerate(scenario.mission.waypoints):
        if max(map(abs, point)) > 1e4:
            raise InputError(f"mission.waypoints[{index}]: {list(point)} is beyond ±10000 m")
    for name, barrier in scenario.named_barriers().items():
        if flaw := barrier.flaw_within(arena.bounds):
            raise InputError(f"{name} {flaw}")
    for name, clearance in scenario.clearances_at(start).items():
        if clearance <= 0:
            where = "outside the arena or within its margin" if name == "arena" else f"inside {name} or its margin"
            if isinstance(shape := scenario.named_barriers()[name], Obstacle) and not shape.is_convex:
                where = f"on the wrong side of {name}, or within its margin"
            raise InputError(f"mission.start: {list(start)} is {where}")
    if not -0.05 <= start[2] - arena.min[2] <= 0.1:
        raise InputError(f"mission.start: {list(start)} must be on the floor, which is the z of arena.min")


def _check_bodies(scenario: Scenario) -> None:
    position = scenario.position
    is_tracked = position.source == "mocap" and not position.follows_marker
    owners = {position.body: "the drone (position.body)"} if is_tracked else {}
    for name, barrier in scenario.named_barriers().items():
        if barrier.body in owners:
            raise InputError(f"{name}.body: `{barrier.body}` is already the body of {owners[barrier.body]}")
        if barrier.body:
            owners[barrier.body] = name


def _check_headings(scenario: Scenario) -> None:
    headings, count = scenario.mission.heading_deg, len(scenario.mission.waypoints)
    if isinstance(headings, tuple) and len(headings) != count:
        raise InputError(f"mission.heading_deg: has {len(headings)} headings for {count} waypoints")
    if len(scenario.nominal.yaws) not in (0, len(scenario.nominal.points)):
        raise InputError("nominal.yaws: must have one number for each row of nominal.points")


def _check_gains(scenario: Scenario) -> None:
    gains: list[tuple[str, Callable[[Pair], object], Pair]] = [
        ("filter.gamma", Zeroing, scenario.filter.gamma),
        ("filter.eta", Hocbf1, scenario.filter.eta),
        ("filter.theta", Hocbf2, scenario.filter.theta),
        ("nominal.lambdas", Hoclf, scenario.nominal.lambdas),
    ]
    for name, build, values in gains:
        try:
            if max(map(abs, values)) > 1e4:
                raise InputError(f"must be within ±10000, got {list(values)}")
            build(values)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None


def _check_nominal(scenario: Scenario) -> None:
    nominal = scenario.nominal
    if nominal.kind == "callable" and not nominal.function:
        raise InputError("nominal.function: missing; give `file.py:name` or `module:name`")
    if nominal.kind == "callable" and (nominal.rate or 0.0) > scenario.loop.rate:
        raise InputError(f"nominal.rate: {nominal.rate or 0.0:g} Hz is above loop.rate, {scenario.loop.rate:g} Hz")
    if nominal.kind != "csv":
        return
    if len(nominal.points) < 2:
        raise InputError("nominal.file: kind `csv` needs a table of at least two rows of t, x, y, z")
    for row, (early, late) in enumerate(pairwise(nominal.points), start=2):
        if late[0] <= early[0]:
            raise InputError(f"nominal.file: time must rise, but data row {row} has t = {late[0]:g}")
    if nominal.points[-1][0] - nominal.points[0][0] > MAX_TRAJECTORY:
        advice = "if its times are not in seconds, put the unit in their column's name, as in `t_ms` or `time (ms)`"
        raise InputError(f"nominal.file: longer than the limit of {MAX_TRAJECTORY:g} s; {advice}")
    if np.abs(np.array(nominal.points)[:, 1:]).max() > MAX_ARENA:
        advice = "if x, y and z are not in metres, put the unit in their columns' names, as in `x_mm` or `x (mm)`"
        raise InputError(f"nominal.file: a point is beyond ±{MAX_ARENA:g} m; {advice}")
