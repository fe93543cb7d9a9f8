"""The points that a flight is to pass: the low hover after take-off, and the waypoints."""

import math

from cfsafe.flight.errors import InputError
from cfsafe.flight.planning.free_space import FreeSpace
from cfsafe.flight.planning.mission_warnings import mission_warnings
from cfsafe.flight.planning.navigator import standoff
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.supervisor.history import Route
from cfsafe.flight.vectors import Vec3

ARRIVED = 0.05  # m from a point at which it counts as reached
ALIGNMENT_HEIGHT = 0.25  # m, of the hover in which the heading is found


def plan_route(scenario: Scenario, space: FreeSpace) -> Route:
    """The waypoints, each moved to the nearest safe point if it is not safe, with the mission's warnings."""
    waypoints = []
    warnings = mission_warnings(scenario)
    is_whole = True
    previous = scenario.mission.start
    for index, wanted in enumerate(scenario.mission.waypoints):
        point = space.nearest_free(wanted, standoff(scenario), previous) if scenario.filter.enabled else wanted
        if point is None:
            raise InputError(f"mission.waypoints[{index}]: the arena has no safe point to fly to")
        moved = math.dist(point, wanted)
        if moved > 1e-6:
            clearance, barrier = _nearest_barrier(scenario, wanted)
            place = _unsafe_place(clearance, barrier)
            rounded = [round(value, 3) for value in point]
            warnings.append(f"mission.waypoints[{index}] is {place}; the nearest safe point is {rounded}")
            if clearance <= 0 or moved > ARRIVED:
                is_whole = False
        waypoints.append(point)
        previous = point
    return Route(waypoints, warnings, is_whole)


def _nearest_barrier(scenario: Scenario, point: Vec3) -> tuple[float, str]:
    """The least clearance of a point, and the name of the barrier that leaves it so little."""
    return min((clearance, name) for name, clearance in scenario.clearances_at(point).items())


def _unsafe_place(clearance: float, barrier: str) -> str:
    """Words for where a waypoint is that had to be moved."""
    if clearance > 0:
        return "too near an obstacle or the floor"
    if barrier == "arena":
        return "outside the arena or within its margin"
    return f"inside {barrier}"
