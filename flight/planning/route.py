"""The points that a flight is to pass: the low hover after take-off, and the waypoints."""

import math

from cfsafe.flight.errors import InputError
from cfsafe.flight.planning.free_space import FreeSpace
from cfsafe.flight.planning.mission_warnings import mission_warnings
from cfsafe.flight.planning.navigator import standoff
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.supervisor.history import Route

ARRIVED = 0.05  # m from a point at which it counts as reached
PROVING_HEIGHT = 0.25  # m, of the hover in which the heading is found


def plan_route(scenario: Scenario, space: FreeSpace) -> Route:
    """The waypoints, each moved to the nearest safe point if it is not safe."""
    waypoints, warnings, is_whole = [], mission_warnings(scenario), True
    previous = scenario.mission.start
    for index, wanted in enumerate(scenario.mission.waypoints):
        point = space.nearest_free(wanted, standoff(scenario), previous) if scenario.filter.enabled else wanted
        if point is None:
            raise InputError(f"mission.waypoints[{index}]: the arena has no safe point to fly to")
        if (moved := math.dist(point, wanted)) > 1e-6:
            clearance, name = min((value, name) for name, value in scenario.clearances_at(wanted).items())
            where = "too near an obstacle or the floor"
            if clearance <= 0:
                where = "outside the arena or within its margin" if name == "arena" else f"inside {name}"
            nearest = [round(value, 3) for value in point]
            warnings.append(f"mission.waypoints[{index}] is {where}; the nearest safe point is {nearest}")
            is_whole = is_whole and clearance > 0 and moved <= ARRIVED
        waypoints.append(previous := point)
    return Route(waypoints, warnings, is_whole)
