"""Warnings about the planned flight: what cuts its path, what the drone cannot outrun, and its length."""

import math

import numpy as np

from cfsafe.flight.control.limits import InputLimits
from cfsafe.flight.control.yaw import MAX_YAW_RATE
from cfsafe.flight.planning.trajectory import TRACKED, Trajectory
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import GRAVITY, Array, as_text

FULL_BATTERY_TIME = 360.0  # s of flight; Bitcraze gives 7 minutes without decks, and 10 for a Brushless
_USUAL_THRUST = 1.4 * GRAVITY  # m/s², the most that a Crazyflie with a deck and a tired battery can be counted on for
_ROUNDING = 0.005  # m by which a margin that was typed in whole centimetres may fall short of the drone's radius
_PATH_POINTS = 400
_UP_AND_DOWN = 8.0  # s of take-off and landing
_NEAR_PATH = 0.5  # m from h = 0, within which a passing obstacle can drive the drone off
_STEP = 0.02  # s


def mission_warnings(scenario: Scenario) -> list[str]:
    told = _path_warnings(scenario) if scenario.nominal.kind in TRACKED else []
    if (nominal := scenario.nominal).function and nominal.kind != "callable":
        told.append(f'nominal.function is not flown, as nominal.kind is "{nominal.kind}"; set that to "callable"')
    if nominal.points and nominal.kind != "csv":
        told.append(f'nominal.file is not flown, as nominal.kind is "{nominal.kind}"; set that to "csv"')
    told += _outrunning_warnings(scenario) + _dodging_warnings(scenario)
    if (duration := planned_duration(scenario)) > FULL_BATTERY_TIME:
        told.append(f"the flight takes about {duration:.0f} s, and a full battery lasts about {FULL_BATTERY_TIME:.0f}")
    return told


def size_warnings(scenario: Scenario) -> list[str]:
    """For a real flight. The filter keeps the drone's centre out, so only the margin holds its body."""
    reach = scenario.drone_radius
    margins = [*(shape.margin for shape in scenario.obstacles), scenario.arena.margin]  # the arena is named last
    named_margins = zip(scenario.named_barriers(), margins, strict=True)
    if not (tight := [name for name, margin in named_margins if margin < reach - _ROUNDING]):
        return []
    named = ", ".join(tight[:5]) + (f" and {len(tight) - 5} more" if len(tight) > 5 else "")
    found = f"the margin of {named} is less than the drone's own size"
    return [f"{found}: its propellers reach {100 * reach:.0f} cm from its centre, and can touch a real obstacle"]


def planned_path(scenario: Scenario) -> Array:
    """Points of the straight way through the waypoints, and of the figure or trajectory; shape (N, 3)."""
    corners = [scenario.mission.start, *scenario.mission.waypoints]
    if scenario.nominal.kind in TRACKED:
        trajectory = Trajectory(scenario.nominal)
        corners += trajectory.samples(trajectory.duration / _PATH_POINTS)[0].tolist()
    lengths = np.r_[0.0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))]
    along = np.union1d(lengths, np.linspace(0.0, lengths[-1], _PATH_POINTS))
    return np.column_stack([np.interp(along, lengths, axis) for axis in np.transpose(corners)])


def planned_duration(scenario: Scenario) -> float:
    """Seconds, at the least. A pilot lands when they please, so their time is not counted."""
    mission, nominal = scenario.mission, scenario.nominal
    way = float(np.linalg.norm(np.diff([mission.start, *mission.waypoints], axis=0), axis=1).sum())
    steered = Trajectory(nominal).duration if nominal.kind == "csv" else nominal.duration
    return _UP_AND_DOWN + way / mission.speed + (0.0 if nominal.kind in ("hoclf", "pilot", "guard") else steered)


def _path_warnings(scenario: Scenario) -> list[str]:
    positions, velocities = (trajectory := Trajectory(scenario.nominal)).samples(_STEP)
    told, top, limit = [], float(np.linalg.norm(velocities, axis=1).max()), scenario.mission.speed
    if top > 1.02 * limit:
        found = f"the path reaches {top:.2f} m/s, faster than mission.speed ({limit:g} m/s)"
        told.append(f"{found}: the drone will fall behind it and cut its corners")
    if trajectory.turns is not None and (turning := np.abs(trajectory.turns[:, 1]).max()) > MAX_YAW_RATE:
        found = f"the path turns at {turning:.1f} rad/s, and the drone at most at {MAX_YAW_RATE:g}"
        told.append(f"{found}. If its yaw is in degrees, name the column yaw_deg")
    arena, still = scenario.arena, [shape for shape in scenario.obstacles if not shape.moves]
    cuts = {"the floor's limit, arena.min_height,": positions[:, 2] < arena.min[2] + arena.min_height}
    for name, barrier in scenario.named_barriers().items():
        if barrier is arena or barrier in still:
            is_cut = barrier.clearance(np.zeros(len(positions)), positions) < 0.0
            cuts["a wall or the ceiling" if barrier is arena else name] = is_cut
    for name, is_cut in cuts.items():
        if is_cut.any() and scenario.filter.enabled:
            place = as_text(positions[is_cut.argmax()])
            told.append(f"{name} cuts the path at {place}: the drone will leave the path there")
    return told


def _level_acceleration(scenario: Scenario, speed: float) -> float:
    """m/s² that the drone has left at this speed."""
    vehicle = scenario.vehicle
    tilt = math.radians(scenario.filter.max_tilt_deg) * min(vehicle.attitude_gain, 1.0)
    return max(InputLimits(tilt).level(_USUAL_THRUST) - vehicle.drag[0] / vehicle.mass * speed, 0.0)


def _outrunning_warnings(scenario: Scenario) -> list[str]:
    """One sentence for each body whose stated limits are more than the drone can match."""
    speed_limit, warnings = scenario.mission.speed, []
    for name, shape in scenario.followed_bodies.items():
        speed, acceleration = shape.motion_limits
        if acceleration > (left := _level_acceleration(scenario, speed)):
            warnings.append(
                f"the drone cannot outrun body `{name}`: that may accelerate at {acceleration:g} m/s², and at"
                f" {speed:g} m/s the drone has {left:.1f} m/s². It keeps further off, but can be caught"
            )
        elif speed > speed_limit:
            warnings.append(
                f"the drone cannot outrun body `{name}` within mission.speed: that may move at {speed:g} m/s."
                f" To keep clear the drone will fly faster than {speed_limit:g} m/s"
            )
    return warnings


def _dodging_warnings(scenario: Scenario) -> list[str]:
    """The filter sees an obstacle's present motion only, so it cannot count on dodging one that outpaces the drone."""
    warnings = []
    for name, shape in zip(scenario.named_barriers(), scenario.obstacles, strict=False):  # the arena is named last
        hardest = shape.motion_limits[1] if shape.moves and not shape.body else 0.0
        if hardest > _level_acceleration(scenario, 0.0) and scenario.filter.enabled:
            path, t = planned_path(scenario)[::4], np.arange(0.0, min(2.0 * planned_duration(scenario), 600.0), _STEP)
            if any(shape.clearance(t, np.tile(point, (len(t), 1))).min() < _NEAR_PATH for point in path):
                warnings.append(
                    f"{name} may be too fast to dodge: it passes near the flight, and accelerates at {hardest:.1f} m/s²"
                    f" where the drone has {_level_acceleration(scenario, 0.0):.1f}"
                )
    return warnings
