"""Checks a mission before take-off, and refuses one whose drones could not leave the floor, escape or land safely."""

import functools
import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from cfsafe.flight.errors import InputError, RefusedError
from cfsafe.flight.planning.forecast import Catch, Forecast, forecast_flight
from cfsafe.flight.planning.mission_warnings import moving_obstacles, passing_obstacles
from cfsafe.flight.planning.roadmap import roadmap_for
from cfsafe.flight.planning.route import ALIGNMENT_HEIGHT, plan_route
from cfsafe.flight.planning.way_down import LONGEST_CLOSURE, WayDown
from cfsafe.flight.settings.consistency import about_drone
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import Vec3, as_text, subtract

_TAKE_OFF_TIME = 5.0  # s of flight time in which the drone is on the floor or just above it, and cannot dodge
_QUEUE_TIME = 1.5  # s more for each drone that leaves the floor before it, as they do in turn on mocap
_TAKE_OFF_SAMPLES = 1001  # moments at which a moving obstacle is looked for
_START_CLEARANCE = 0.1  # m, as the drone may stand a little off its start
_CLIMB_TIMES = (1.9, 2.6, 1.4)  # s at which a drone leaves its low hover: as a rule, if it is late, and if it is early
_SHORT_FLIGHT = 60.0  # s; a longer one is forecast only once if that goes well, as the user is waiting
_UNDER_FLOOR = 0.1  # m below the floor, from which a point of a path counts as under it


def check_mission(scenario: Scenario) -> list[str]:
    """Returns the warnings about a mission. Raises RefusedError if a drone could not take off clear of everything."""
    warnings = []
    queue_time = _QUEUE_TIME if scenario.position.source == "mocap" else 0.0
    for rank, (name, drone_scenario) in enumerate(scenario.by_drone().items()):
        try:
            drone_warnings = _check_drone(drone_scenario, queue_time * rank)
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


def _check_drone(scenario: Scenario, queue_time: float) -> list[str]:
    """Checks the mission of one drone that waits so long for its turn, and returns its warnings."""
    if scenario.nominal.kind == "csv":
        heights = np.array([point[3] for point in scenario.nominal.points])
        if np.mean(heights < scenario.arena.min[2] - _UNDER_FLOOR) > 0.5:
            raise InputError("nominal.file: most of the path is under the floor, the z of arena.min; z must point up")
    if scenario.filter.enabled:
        _require_no_crossing(scenario, _TAKE_OFF_TIME + queue_time)
        _require_clear_start(scenario)
    roadmap = roadmap_for(scenario.obstacles, scenario.arena, scenario.filter.buffer)
    route = plan_route(scenario, roadmap.space)
    if not passing_obstacles(scenario):
        return route.warnings
    return [*route.warnings, *_check_known_motion(_Plan.of(scenario, route.waypoints, queue_time))]


@dataclass(frozen=True)
class _Plan:
    """All that a forecast depends on. It can be hashed, which a scenario cannot."""

    scenario: Scenario = field(compare=False)
    waypoints: list[Vec3] = field(compare=False)
    queue_time: float
    scenario_text: str

    @classmethod
    def of(cls, scenario: Scenario, waypoints: list[Vec3], queue_time: float) -> "_Plan":
        known = scenario.without_truth()
        return cls(known, waypoints, queue_time, repr(known))


@functools.lru_cache(maxsize=32)  # a campaign flies one plan many times
def _check_known_motion(plan: _Plan) -> tuple[str, ...]:
    """Refuses a mission in which moving obstacles bar the way down or catch the drone, and warns where they may.

    A take-off does not always take equally long. A catch counts as certain if most of the forecasts have one.
    """
    forecasts = (forecast_flight(plan.scenario, plan.waypoints, plan.queue_time + t) for t in _CLIMB_TIMES)
    usual = next(forecasts)
    catches = [usual.catch] if usual.catch else []
    if (catches or usual.times[-1] < _SHORT_FLIGHT) and (of_late := next(forecasts).catch):
        catches.append(of_late)
    if len(catches) == 1 and (of_early := next(forecasts).catch):
        catches.append(of_early)
    if len(catches) > 1 and catches[0].is_planned:
        raise RefusedError(
            f"{catches[0].name} will catch the drone {_when_and_where(catches[0])}: a forecast of the flight finds no"
            " escape. Slow it down, leave more room beside it, or end the flight sooner."
        )
    _require_way_down(plan.scenario, usual)
    if catches:
        return (f"{catches[0].name} may catch the drone {_when_and_where(catches[0])}",)
    return () if usual.has_landed else ("a moving obstacle may hold up the landing",)


def _when_and_where(catch: Catch) -> str:
    return f"about {catch.t:.1f} s into the flight, at {as_text(catch.position)}"


def _require_way_down(scenario: Scenario, forecast: Forecast) -> None:
    """Refuses a mission in which moving obstacles cut the drone off from the floor for long."""
    moving = moving_obstacles(scenario)
    buffer = scenario.filter.buffer
    space = roadmap_for(scenario.obstacles, scenario.arena, buffer).space

    def first_closure(names: list[str]) -> float | None:
        way_down = WayDown(space, [moving[name] for name in names], scenario.arena.min[2], buffer)
        last = forecast.landing_began if forecast.has_landed else float(forecast.times[-1])
        return way_down.first_closure(forecast.times, forecast.positions, last)

    closed_at = first_closure(list(moving))
    if closed_at is not None:
        culprit = next((name for name in moving if len(moving) == 1 or first_closure([name]) is not None), "what moves")
        raise RefusedError(
            f"{culprit} leaves the drone no way down: by {closed_at:.0f} s into the flight it cannot reach the floor,"
            f" and that lasts over {LONGEST_CLOSURE:g} s. Keep some of the floor, and a way to it, clear."
        )


def _require_no_crossing(scenario: Scenario, take_off_time: float) -> None:
    """Refuses a mission in which an obstacle on a known path crosses the start during take-off."""
    climb = np.add(scenario.mission.start, np.outer((0.0, 0.5, 1.0), (0, 0, ALIGNMENT_HEIGHT)))
    t = np.repeat(np.linspace(0.0, take_off_time, _TAKE_OFF_SAMPLES), len(climb))
    points = np.tile(climb, (_TAKE_OFF_SAMPLES, 1))
    needed = scenario.filter.buffer + _START_CLEARANCE
    for name, shape in moving_obstacles(scenario).items():
        if not shape.may_come_near(climb, needed, take_off_time).any():
            continue
        is_near = shape.clearance(t, points) < needed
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
