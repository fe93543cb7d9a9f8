"""Warnings about the planned flight: what cuts its path, what the drone cannot outrun, and its length."""

import math

import numpy as np

from cfsafe.flight.control.limits import InputLimits, level_acceleration
from cfsafe.flight.control.yaw import MAX_YAW_RATE
from cfsafe.flight.geometry import Obstacle
from cfsafe.flight.planning.trajectory import TRACKED, Trajectory
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import GRAVITY, Array, as_text

FULL_BATTERY_TIME = 360.0  # s of flight; Bitcraze gives 7 minutes without decks, and 10 for a Brushless
USUAL_THRUST = 1.4 * GRAVITY  # m/s², the most that a Crazyflie with a deck and a tired battery can be counted on for
_MARGIN_ROUNDING = 0.005  # m by which a margin that was typed in whole centimetres may fall short of the drone's radius
_MAX_NAMED = 5  # barriers in one message
_PATH_POINTS = 400
_PATH_SPACING = 0.1  # m between the points of a path at which moving obstacles are looked for
_TAKE_OFF_AND_LANDING = 8.0  # s
_SPEED_TOLERANCE = 1.02  # times the speed limit, up to which a path is not too fast
_NEAR_PATH = 0.5  # m from h = 0, within which a passing obstacle can drive the drone off
_WATCHED_POINTS = 12  # of the path, from which such an obstacle's acceleration is measured
_LONGEST_DELAY = 60.0  # s by which a flight is taken to overrun its plan, at most
_STEP = 0.02  # s between the samples of a path


def mission_warnings(scenario: Scenario) -> list[str]:
    """All warnings about one drone's mission that hold for a rehearsal and for a real flight."""
    nominal = scenario.nominal
    warnings = _path_warnings(scenario) if nominal.kind in TRACKED else []
    if nominal.function and nominal.kind != "callable":
        warnings.append(f'nominal.function is not flown, as nominal.kind is "{nominal.kind}"; set that to "callable"')
    if nominal.points and nominal.kind != "csv":
        warnings.append(f'nominal.file is not flown, as nominal.kind is "{nominal.kind}"; set that to "csv"')
    warnings += _outrunning_warnings(scenario)
    warnings += _dodging_warnings(scenario)
    duration = planned_duration(scenario)
    if duration > FULL_BATTERY_TIME:
        warnings.append(
            f"the flight takes about {duration:.0f} s, and a full battery lasts about {FULL_BATTERY_TIME:.0f}"
        )
    return warnings


def size_warnings(scenario: Scenario) -> list[str]:
    """Warns, before a real flight, of margins that are smaller than the drone.

    The filter keeps the drone's centre out, so only the margin holds its body.
    """
    radius = scenario.drone_radius
    margins = [*(shape.margin for shape in scenario.obstacles), scenario.arena.margin]  # the arena is named last
    named_margins = zip(scenario.named_barriers(), margins, strict=True)
    too_small = [name for name, margin in named_margins if margin < radius - _MARGIN_ROUNDING]
    if not too_small:
        return []
    names = ", ".join(too_small[:_MAX_NAMED])
    if len(too_small) > _MAX_NAMED:
        names += f" and {len(too_small) - _MAX_NAMED} more"
    return [
        f"the margin of {names} is less than the drone's own size:"
        f" its propellers reach {100 * radius:.0f} cm from its centre, and can touch a real obstacle"
    ]


def planned_path(scenario: Scenario) -> Array:
    """Points of the straight way through the waypoints, and of the figure or trajectory; shape (N, 3)."""
    corners = [scenario.mission.start, *scenario.mission.waypoints]
    if scenario.nominal.kind in TRACKED:
        trajectory = Trajectory(scenario.nominal)
        positions, _ = trajectory.samples(trajectory.duration / _PATH_POINTS)
        corners += positions.tolist()
    to_corners = np.r_[0.0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))]  # m along the way
    to_points = np.union1d(to_corners, np.linspace(0.0, to_corners[-1], _PATH_POINTS))
    return np.column_stack([np.interp(to_points, to_corners, axis) for axis in np.transpose(corners)])


def planned_duration(scenario: Scenario) -> float:
    """The least time in seconds that the flight takes. A pilot lands when they please, so their time is not counted."""
    mission = scenario.mission
    nominal = scenario.nominal
    length = float(np.linalg.norm(np.diff([mission.start, *mission.waypoints], axis=0), axis=1).sum())
    if nominal.kind in ("hoclf", "pilot", "guard"):
        nominal_time = 0.0
    elif nominal.kind == "csv":
        nominal_time = nominal.points[-1][0] - nominal.points[0][0]
    else:
        nominal_time = nominal.duration
    return _TAKE_OFF_AND_LANDING + length / mission.speed + nominal_time


def longest_duration(scenario: Scenario) -> float:
    """The time in seconds for which obstacles are followed ahead: the planned flight, with room for delays."""
    if scenario.nominal.kind == "guard":
        return FULL_BATTERY_TIME
    planned = planned_duration(scenario) + (scenario.nominal.duration if scenario.nominal.kind == "pilot" else 0.0)
    return planned + min(planned, _LONGEST_DELAY)


def moving_obstacles(scenario: Scenario) -> dict[str, Obstacle]:
    """The obstacles whose motion is known beforehand, by name. There are none if the filter is off."""
    named = zip(scenario.named_barriers(), scenario.obstacles, strict=False)  # the arena is named last
    return {name: shape for name, shape in named if shape.moves and not shape.body and scenario.filter.enabled}


def passing_obstacles(scenario: Scenario, within: float = _NEAR_PATH) -> dict[str, tuple[Obstacle, Array]]:
    """The obstacles of known motion that may pass near the planned flight, by name, with the points that they pass."""
    moving = moving_obstacles(scenario)
    if not moving:
        return {}
    path = planned_path(scenario)
    way_down = np.linspace(path[-1], (*path[-1, :2], scenario.arena.min[2]), _PATH_POINTS // 20)
    points = np.concatenate([path, way_down])
    _, firsts = np.unique(points // _PATH_SPACING, axis=0, return_index=True)
    points = points[np.sort(firsts)]
    duration = longest_duration(scenario)
    passed = {name: points[shape.may_come_near(points, within, duration)] for name, shape in moving.items()}
    return {name: (moving[name], near) for name, near in passed.items() if len(near)}


def _path_warnings(scenario: Scenario) -> list[str]:
    """Warns of a figure or trajectory that is too fast, turns too fast, or is cut by something."""
    trajectory = Trajectory(scenario.nominal)
    positions, velocities = trajectory.samples(_STEP)
    warnings = []
    top_speed = float(np.linalg.norm(velocities, axis=1).max())
    speed_limit = scenario.mission.speed
    if top_speed > _SPEED_TOLERANCE * speed_limit:
        warnings.append(
            f"the path reaches {top_speed:.2f} m/s, faster than mission.speed ({speed_limit:g} m/s):"
            " the drone will fall behind it and cut its corners"
        )
    top_yaw_rate = 0.0 if trajectory.turns is None else np.abs(trajectory.turns[:, 1]).max()
    if top_yaw_rate > MAX_YAW_RATE:
        warnings.append(
            f"the path turns at {top_yaw_rate:.1f} rad/s, and the drone at most at {MAX_YAW_RATE:g}."
            " If its yaw is in degrees, name the column yaw_deg"
        )
    if scenario.filter.enabled:
        warnings += _cut_warnings(scenario, positions)
    return warnings


def _cut_warnings(scenario: Scenario, positions: Array) -> list[str]:
    """One sentence for each still obstacle or face of the arena that these points of a path enter."""
    arena = scenario.arena
    still = [shape for shape in scenario.obstacles if not shape.moves]
    is_cut_by = {"the floor's limit, arena.min_height,": positions[:, 2] < arena.min[2] + arena.min_height}
    for name, barrier in scenario.named_barriers().items():
        if barrier is arena or barrier in still:
            words = "a wall or the ceiling" if barrier is arena else name
            is_cut_by[words] = barrier.clearance(np.zeros(len(positions)), positions) < 0.0
    return [
        f"{words} cuts the path at {as_text(positions[is_cut.argmax()])}: the drone will leave the path there"
        for words, is_cut in is_cut_by.items()
        if is_cut.any()
    ]


def _level_acceleration(scenario: Scenario, speed: float) -> float:
    """The level acceleration in m/s² that the drone has left at this speed, after drag."""
    vehicle = scenario.vehicle
    tilt = math.radians(scenario.filter.max_tilt_deg) * min(vehicle.attitude_gain, 1.0)
    drag = vehicle.drag[0] / vehicle.mass * speed
    return max(level_acceleration(InputLimits(tilt, USUAL_THRUST)) - drag, 0.0)


def _outrunning_warnings(scenario: Scenario) -> list[str]:
    """One sentence for each body whose stated limits are more than the drone can match."""
    speed_limit = scenario.mission.speed
    warnings = []
    for name, shape in scenario.followed_bodies.items():
        speed, acceleration = shape.motion_limits
        available = _level_acceleration(scenario, speed)
        if acceleration > available:
            warnings.append(
                f"the drone cannot outrun body `{name}`: that may accelerate at {acceleration:g} m/s², and at"
                f" {speed:g} m/s the drone has {available:.1f} m/s². It keeps further off, but can be caught"
            )
        elif speed > speed_limit:
            warnings.append(
                f"the drone cannot outrun body `{name}` within mission.speed: that may move at {speed:g} m/s."
                f" To keep clear the drone will fly faster than {speed_limit:g} m/s"
            )
    return warnings


def _dodging_warnings(scenario: Scenario) -> list[str]:
    """One sentence for each obstacle of known motion that passes near the flight and outpaces the drone.

    The filter sees an obstacle's present motion only, so the drone must be out of the way of such a one in time.
    """
    available = _level_acceleration(scenario, 0.0)
    warnings = []
    for name, (shape, passed) in passing_obstacles(scenario).items():
        acceleration = shape.acceleration_near(
            passed[:: len(passed) // _WATCHED_POINTS + 1], longest_duration(scenario)
        )
        if acceleration > available:
            warnings.append(
                f"{name} may be too fast to dodge: it passes near the flight, and accelerates at"
                f" {acceleration:.1f} m/s² where the drone has {available:.1f}"
            )
    return warnings
