"""What can be known of a flight before it starts."""

import itertools
import math

import numpy as np

from cfsafe.flight.errors import InputError, RefusedError
from cfsafe.flight.planning.navigator import Navigator
from cfsafe.flight.planning.route import PROVING_HEIGHT, plan_route
from cfsafe.flight.settings.consistency import about
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import subtract

_TAKE_OFF = 5.0  # s of flight time in which the drone is on the floor or just above it, and cannot dodge
_TURN = 1.5  # s more for each drone that leaves the floor before it
_PAD_ROOM = 0.1  # m, as the drone may stand a little off its start


def check_mission(scenario: Scenario) -> list[str]:
    """Warnings. Raises RefusedError if a drone could not take off clear of everything."""
    told = {}
    for rank, (name, own) in enumerate(scenario.by_drone().items()):
        try:
            told[name] = _forecast_one(own, _TAKE_OFF + _TURN * rank * (scenario.position.source == "mocap"))
        except (InputError, RefusedError) as error:
            raise type(error)(about(name, str(error))) from None
    return [about(name, warning) for name, own in told.items() for warning in own] + _crowded_ends(scenario)


def _crowded_ends(scenario: Scenario) -> list[str]:
    """The drones wait for each other at their first waypoints, and at their last."""
    return [
        f"drones `{name}` and `{other}` cannot be at their {which} waypoints together, so one will have to make way"
        for (name, one), (other, two) in itertools.combinations(scenario.by_drone().items(), 2)
        for which, index in (("first", 0), ("last", -1))[: max(len(one.mission.waypoints), len(two.mission.waypoints))]
        if scenario.separation.clearance_at(subtract(one.mission.waypoints[index], two.mission.waypoints[index]))
        < math.sqrt(2.0) * scenario.filter.buffer
    ]


def _forecast_one(scenario: Scenario, take_off: float) -> list[str]:
    heights = np.array([point[3] for point in scenario.nominal.points])
    if scenario.nominal.kind == "csv" and np.mean(heights < scenario.arena.min[2] - _PAD_ROOM) > 0.5:
        raise InputError("nominal.file: most of the path is under the floor, the z of arena.min; z must point up")
    if scenario.filter.enabled:
        _require_clear_start(scenario, take_off)
    return plan_route(scenario, Navigator(scenario).space).warnings


def _require_clear_start(scenario: Scenario, take_off: float) -> None:
    start, buffer = scenario.mission.start, scenario.filter.buffer
    t = np.repeat(np.linspace(0.0, take_off, 1001), 3)
    points = np.tile(np.add(start, np.outer((0.0, 0.5, 1.0), (0, 0, PROVING_HEIGHT))), (1001, 1))
    known = [shape for shape in scenario.obstacles if shape.moves and not shape.body]
    for name, shape in scenario.named_barriers().items():
        if shape in known and (near := shape.clearance(t, points) < buffer + _PAD_ROOM).any():
            raise RefusedError(
                f"{name} will cross the start {t[near.argmax()]:.1f} s into the flight, while the drone takes off."
                f" Move mission.start, or keep its path away for the first {take_off:g} s."
            )
    for name, clearance in scenario.clearances_at(start).items():
        if clearance < buffer:
            raise RefusedError(
                f"mission.start is inside the buffer of {name}: it is {100 * clearance:.1f} cm from its margin, and"
                f" the filter keeps {100 * buffer:g} cm. Move the start, or it would be pushed along the floor."
            )
