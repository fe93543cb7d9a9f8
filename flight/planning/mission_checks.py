"""Checks a mission before take-off, and refuses one whose drones could not leave the floor safely."""

import itertools
import math

import numpy as np

from cfsafe.flight.errors import InputError, RefusedError
from cfsafe.flight.planning.roadmap import roadmap_for
from cfsafe.flight.planning.route import ALIGNMENT_HEIGHT, plan_route
from cfsafe.flight.settings.consistency import about_drone
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import subtract

_TAKE_OFF_TIME = 5.0  # s of flight time in which the drone is on the floor or just above it, and cannot dodge
_QUEUE_TIME = 1.5  # s more for each drone that leaves the floor before it, as they do in turn on mocap
_TAKE_OFF_SAMPLES = 1001  # moments at which a moving obstacle is looked for
_START_CLEARANCE = 0.1  # m, as the drone may stand a little off its start
_UNDER_FLOOR = 0.1  # m below the floor, from which a point of a path counts as under it


def check_mission(scenario: Scenario) -> list[str]:
    """Returns the warnings about a mission. Raises RefusedError if a drone could not take off clear of everything."""
    warnings = []
    queue_time = _QUEUE_TIME if scenario.position.source == "mocap" else 0.0
    for rank, (name, drone_scenario) in enumerate(scenario.by_drone().items()):
        try:
            drone_warnings = _check_drone(drone_scenario, _TAKE_OFF_TIME + queue_time * rank)
        except (InputError, RefusedError) as error:
            raise type(error)(about_drone(name, str(error))) from None
        warnings += [about_drone(name, warning) for warning in drone_warnings]
    return warnings + _shared_waypoint_warnings(scenario)


def _shared_waypoint_warnings(scenario: Scenario) -> list[str]:
    """Warns of two drones whose first or last waypoints are too close. They wait for each other at both."""
    waypoints = {name: drone_scenario.mission.waypoints for name, drone_scenario in scenario.by_drone().items()}
    both_buffers = math.sqrt(2.0) * scenario.filter.buffer
    warnings = []
    for name, other in itertools.combinations(waypoints, 2):
        ends = {"first": 0}
        if len(waypoints[name]) > 1 or len(waypoints[other]) > 1:
            ends["last"] = -1
        for which, index in ends.items():
            offset = subtract(waypoints[name][index], waypoints[other][index])
            if scenario.separation.clearance_at(offset) < both_buffers:
                warnings.append(
                    f"drones `{name}` and `{other}` cannot be at their {which} waypoints together,"
                    " so one will have to make way"
                )
    return warnings


def _check_drone(scenario: Scenario, take_off_time: float) -> list[str]:
    """Checks one drone's mission, and returns its warnings."""
    if scenario.nominal.kind == "csv":
        heights = np.array([point[3] for point in scenario.nominal.points])
        if np.mean(heights < scenario.arena.min[2] - _UNDER_FLOOR) > 0.5:
            raise InputError("nominal.file: most of the path is under the floor, the z of arena.min; z must point up")
    if scenario.filter.enabled:
        _require_no_crossing(scenario, take_off_time)
        _require_clear_start(scenario)
    roadmap = roadmap_for(scenario.obstacles, scenario.arena, scenario.filter.buffer)
    return plan_route(scenario, roadmap.space).warnings


def _require_no_crossing(scenario: Scenario, take_off_time: float) -> None:
    """Refuses a mission in which an obstacle on a known path crosses the start during take-off."""
    on_known_paths = [shape for shape in scenario.obstacles if shape.moves and not shape.body]
    if not on_known_paths:
        return
    climb = np.add(scenario.mission.start, np.outer((0.0, 0.5, 1.0), (0, 0, ALIGNMENT_HEIGHT)))
    t = np.repeat(np.linspace(0.0, take_off_time, _TAKE_OFF_SAMPLES), len(climb))
    points = np.tile(climb, (_TAKE_OFF_SAMPLES, 1))
    for name, shape in scenario.named_barriers().items():
        if shape not in on_known_paths:
            continue
        is_near = shape.clearance(t, points) < scenario.filter.buffer + _START_CLEARANCE
        if is_near.any():
            raise RefusedError(
                f"{name} will cross the start {t[is_near.argmax()]:.1f} s into the flight, while the drone takes off."
                f" Move mission.start, or keep its path away for the first {take_off_time:g} s."
            )


def _require_clear_start(scenario: Scenario) -> None:
    """Refuses a start that lies inside a buffer."""
    buffer = scenario.filter.buffer
    for name, clearance in scenario.clearances_at(scenario.mission.start).items():
        if clearance < buffer:
            raise RefusedError(
                f"mission.start is inside the buffer of {name}: it is {100 * clearance:.1f} cm from its margin, and"
                f" the filter keeps {100 * buffer:g} cm. Move the start, or it would be pushed along the floor."
            )
