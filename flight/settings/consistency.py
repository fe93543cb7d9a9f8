"""Checks that span several tables of a scenario."""

import math
from collections.abc import Callable
from itertools import combinations, pairwise

import numpy as np

from cfsafe.flight.errors import InputError
from cfsafe.flight.geometry import Obstacle, Shape
from cfsafe.flight.settings.control import Pair
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.settings.twin import ROOM_KEYS, TwinSettings
from cfsafe.flight.theory.barriers import Hocbf1, Hocbf2, Zeroing
from cfsafe.flight.theory.lyapunov import Hoclf
from cfsafe.flight.vectors import Vec3

MAX_ARENA = 32.0  # m from the origin; the drone reports position as 16-bit millimetres
MAX_TRAJECTORY = 600.0  # s
_FARTHEST_WAYPOINT = 1e4  # m from the origin on any axis
_LARGEST_GAIN = 1e4
_START_BELOW_FLOOR = 0.05  # m, at most
_START_ABOVE_FLOOR = 0.1  # m, at most


def check_scenario(scenario: Scenario) -> None:
    """Raises InputError, naming the key, if the tables contradict each other."""
    drones = scenario.by_drone()
    for name, drone_scenario in drones.items():
        try:
            for check in (_check_places, _check_bodies, _check_headings, _check_gains, _check_nominal):
                check(drone_scenario)
        except InputError as error:
            raise InputError(about_drone(name, str(error))) from None
    _check_drones_differ(scenario)
    _check_starts_apart(scenario, {name: drone_scenario.mission.start for name, drone_scenario in drones.items()})
    _check_shared_keys(scenario)


def about_drone(drone: str, text: str) -> str:
    """Rewords a message for one of several drones, whose start and waypoints stand in its own table.

    A lone drone has no name, and its message stays as it is.
    """
    if not drone:
        return text
    return f"drone `{drone}`: " + text.replace("mission.start", "start").replace("mission.waypoints", "waypoints")


def _check_drones_differ(scenario: Scenario) -> None:
    """No two drones have the same name, address or mocap body."""
    # Names become those of files, and some systems do not tell their case apart.
    identities = [
        {"name": drone.name.casefold(), "uri": drone.uri, "body": drone.body or drone.name} for drone in scenario.drone
    ]
    for earlier, later in combinations(range(len(identities)), 2):
        for key, value in identities[earlier].items():
            if value and value == identities[later][key]:
                raise InputError(f"drone[{later}].{key}: `{value}` is already that of drone[{earlier}]")


def _check_starts_apart(scenario: Scenario, starts: dict[str, Vec3]) -> None:
    least = scenario.separation.sideways + math.sqrt(2.0) * scenario.filter.buffer
    for first, second in combinations(starts, 2):
        distance = math.dist(starts[first][:2], starts[second][:2])
        if distance < least:
            raise InputError(
                f"drones `{first}` and `{second}` start {distance:.2f} m apart, which is too close. With"
                f" separation.sideways and their buffers they need {math.ceil(100 * least) / 100:.2f} m"
            )


def _check_shared_keys(scenario: Scenario) -> None:
    """No drone's table sets what all drones must share."""
    defaults = TwinSettings()
    for index, drone in enumerate(scenario.drone):
        for key in ROOM_KEYS:
            if drone.twin is not None and getattr(drone.twin, key) != getattr(defaults, key):
                raise InputError(f"drone[{index}].twin.{key}: all drones share the room, so set it in [twin]")
        if drone.nominal is not None and (drone.nominal.kind == "guard") != (scenario.nominal.kind == "guard"):
            raise InputError(
                f'drone[{index}].nominal.kind: "guard" is only for `cfsafe guard`, which sets it by itself'
            )


def _check_places(scenario: Scenario) -> None:
    """The arena and the waypoints are within range, and the start is on the floor and clear of every barrier."""
    start = scenario.mission.start
    arena = scenario.arena
    barriers = scenario.named_barriers()
    if max(map(abs, (*arena.min, *arena.max))) > MAX_ARENA:
        raise InputError(f"arena: must lie within ±{MAX_ARENA:g} m of the origin")
    for index, point in enumerate(scenario.mission.waypoints):
        if max(map(abs, point)) > _FARTHEST_WAYPOINT:
            raise InputError(f"mission.waypoints[{index}]: {list(point)} is beyond ±{_FARTHEST_WAYPOINT:g} m")
    for name, barrier in barriers.items():
        if flaw := barrier.flaw_within(arena.bounds):
            raise InputError(f"{name} {flaw}")
    for name, clearance in scenario.clearances_at(start).items():
        if clearance <= 0:
            raise InputError(f"mission.start: {list(start)} is {_forbidden_side(name, barriers[name])}")
    if not -_START_BELOW_FLOOR <= start[2] - arena.min[2] <= _START_ABOVE_FLOOR:
        raise InputError(f"mission.start: {list(start)} must be on the floor, which is the z of arena.min")


def _forbidden_side(name: str, barrier: Shape) -> str:
    if not isinstance(barrier, Obstacle):
        return "outside the arena or within its margin"
    return f"inside {name} or its margin" if barrier.is_convex else f"on the wrong side of {name}, or within its margin"


def _check_bodies(scenario: Scenario) -> None:
    """No mocap body stands for two things."""
    position = scenario.position
    is_tracked = position.source == "mocap" and not position.follows_marker
    owners = {position.body: "the drone (position.body)"} if is_tracked else {}
    for name, barrier in scenario.named_barriers().items():
        if barrier.body in owners:
            raise InputError(f"{name}.body: `{barrier.body}` is already the body of {owners[barrier.body]}")
        if barrier.body:
            owners[barrier.body] = name


def _check_headings(scenario: Scenario) -> None:
    """There are as many headings as places."""
    headings = scenario.mission.heading_deg
    count = len(scenario.mission.waypoints)
    if isinstance(headings, tuple) and len(headings) != count:
        raise InputError(f"mission.heading_deg: has {len(headings)} headings for {count} waypoints")
    if len(scenario.nominal.yaws) not in (0, len(scenario.nominal.points)):
        raise InputError("nominal.yaws: must have one number for each row of nominal.points")


def _check_gains(scenario: Scenario) -> None:
    """Each pair of gains meets the conditions of its theorem, which its class checks when it is built."""
    gains: list[tuple[str, Callable[[Pair], object], Pair]] = [
        ("filter.gamma", Zeroing, scenario.filter.gamma),
        ("filter.eta", Hocbf1, scenario.filter.eta),
        ("filter.theta", Hocbf2, scenario.filter.theta),
        ("nominal.lambdas", Hoclf, scenario.nominal.lambdas),
    ]
    for name, build, values in gains:
        try:
            if max(map(abs, values)) > _LARGEST_GAIN:
                raise InputError(f"must be within ±{_LARGEST_GAIN:g}, got {list(values)}")
            build(values)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None


def _check_nominal(scenario: Scenario) -> None:
    """A user's controller or trajectory has what its kind needs."""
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
