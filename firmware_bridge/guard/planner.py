"""The high-level commander. Its moves start from the planned point, wherever the filter has put the drone."""

import errno
import math
import struct
from collections.abc import Callable

import numpy as np

from cfsafe.firmware_bridge.guard.paths import (
    POSITION,
    XYZ,
    YAW,
    InvalidCommand,
    PolynomialPath,
    State,
    at_rest,
    line,
    require_in_range,
    smooth_move,
    spiral,
)
from cfsafe.firmware_bridge.guard.trajectories import TrajectoryDefinition, TrajectoryMemory
from cfsafe.flight.vectors import Array

# The high-level commands.
_SET_GROUP_MASK = 0
_STOP = 3
_OLD_GO_TO = 4
_OLD_START_TRAJECTORY = 5
_DEFINE_TRAJECTORY = 6
_TAKE_OFF = 7
_LAND = 8
_SPIRAL = 11
_GO_TO = 12
_START_TRAJECTORY = 13
_NEWER_FORMS = {_OLD_GO_TO: _GO_TO, _OLD_START_TRAJECTORY: _START_TRAJECTORY}  # each has a flag more, in second place

# In the definition of a trajectory.
_MAX_TRAJECTORIES = 31
_IN_MEMORY = 1  # its location
_PLAIN_FORMAT = 0
_COMPRESSED_FORMAT = 1

_JITTER = 0.1  # s by which a command that follows a landing may come early
_MAX_DURATION = 3600.0  # s of one move
_MAX_START_MAGNITUDE = 1e3  # in SI units; the state that a move starts from is clipped to this


class CommandRefused(Exception):
    """A command that the firmware would refuse too. `code` is the errno of its reply."""

    def __init__(self, code: int, description: str) -> None:
        super().__init__(description)
        self.code = code


class HighLevelPlanner:
    """Turns each high-level command into a path, and holds the newest."""

    def __init__(self, parameters: dict[str, float], start_state: Callable[[], State]) -> None:
        """`start_state` gives the state that a move starts from while the planner is idle."""
        self.memory = TrajectoryMemory()
        self.start_time = -math.inf  # of the newest path
        self.end_time = -math.inf
        self._parameters = parameters
        self._start_state = start_state
        self._definitions: dict[int, TrajectoryDefinition] = {}  # by the trajectory's number
        self._path: PolynomialPath | None = None
        self._is_landing = False

    def is_idle(self, now: float) -> bool:
        """Whether it has no path, or has landed. At the end of any other path it hovers, and is not idle."""
        return self._path is None or (self._is_landing and now >= self.end_time)

    def at(self, now: float) -> State:
        return self._start_state() if self._path is None else self._path.at(now - self.start_time)

    def stop(self) -> None:
        self._path = None

    def execute(self, payload: bytes, now: float) -> None:
        """Carries out a command. Raises CommandRefused, InvalidCommand, or the errors of a packet that is too short."""
        command = payload[0]
        group_mask = payload[1]
        arguments = payload[2:]
        if command == _SET_GROUP_MASK:
            self._parameters["hlCommander.groupmask"] = group_mask
        elif command == _DEFINE_TRAJECTORY:  # this one has no group mask
            self._define_trajectory(payload[1:])
        elif group_mask and not group_mask & int(self._parameters["hlCommander.groupmask"]):
            return  # it is meant for other drones
        elif command == _STOP:
            self.stop()
        else:
            self._path = self._plan(command, arguments, now)
            self._is_landing = command == _LAND
            self.start_time = now
            self.end_time = now + self._path.duration

    def _define_trajectory(self, arguments: bytes) -> None:
        number, location, file_format, offset, piece_count = struct.unpack("<BBBIB", arguments)
        is_known = location == _IN_MEMORY and file_format in (_PLAIN_FORMAT, _COMPRESSED_FORMAT)
        if number >= _MAX_TRAJECTORIES or not is_known:
            raise CommandRefused(errno.ENOEXEC, "a trajectory whose number, location or format is unknown")
        self._definitions[number] = TrajectoryDefinition(file_format == _COMPRESSED_FORMAT, offset, piece_count)

    def _plan(self, command: int, arguments: bytes, now: float) -> PolynomialPath:
        """Returns the path that a command of motion asks for."""
        start = self._start_state() if self.is_idle(now) else self.at(now)
        if command in _NEWER_FORMS:
            command = _NEWER_FORMS[command]
            arguments = arguments[:1] + b"\0" + arguments[1:]
        if command in (_TAKE_OFF, _LAND):
            if not self.is_idle(now + _JITTER) and (command == _TAKE_OFF or self._is_landing):
                description = "a take-off in flight, or a landing while landing, as the firmware does"
                raise CommandRefused(errno.EPERM, description)
            return _plan_vertical_move(start, arguments)
        if command == _GO_TO:
            return _plan_go_to(start, arguments)
        if command == _SPIRAL:
            return _plan_spiral(start, arguments)
        if command == _START_TRAJECTORY:
            return self._plan_trajectory(start, arguments)
        raise CommandRefused(errno.ENOEXEC, "an unknown high-level command")

    def _plan_trajectory(self, start: State, arguments: bytes) -> PolynomialPath:
        is_relative, has_relative_yaw, is_reversed, number, time_scale = struct.unpack("<???Bf", arguments)
        definition = self._definitions.get(number)
        if definition is None:
            raise CommandRefused(0, f"the start of trajectory {number}, which is not defined")
        if definition.is_compressed and (is_reversed or time_scale != 1.0):
            description = "a compressed trajectory that is reversed or scaled, as the firmware does"
            raise CommandRefused(errno.ENOEXEC, description)
        path = self.memory.path(definition, time_scale, is_reversed)
        if is_relative:
            if has_relative_yaw and not (definition.is_compressed or is_reversed):
                path.rotation = math.remainder(start[POSITION, YAW] - path.at(0.0)[POSITION, YAW], math.tau)
            path.shift[XYZ] = start[POSITION, XYZ] - path.at(0.0)[POSITION, XYZ]
        return path


def _plan_vertical_move(start: State, arguments: bytes) -> PolynomialPath:
    """Plans a take-off or a landing. It starts at rest, whatever the velocity in `start`."""
    height, yaw, keeps_yaw, duration = struct.unpack("<ff?f", arguments)
    x, y, _, start_yaw = start[POSITION]
    goal = np.array([x, y, height, start_yaw if keeps_yaw else yaw])
    return _move_to(at_rest(start[POSITION]), goal, duration)


def _plan_go_to(start: State, arguments: bytes) -> PolynomialPath:
    is_relative, is_linear, x, y, z, yaw, duration = struct.unpack("<??5f", arguments)
    goal = np.array([x, y, z, yaw])
    if is_relative:
        goal += start[POSITION]
    return _move_to(start, goal, duration, is_linear)


def _plan_spiral(start: State, arguments: bytes) -> PolynomialPath:
    """Plans a spiral whose centre is left of the nose, or behind it if it is sideways. Clockwise reverses both."""
    is_sideways, is_clockwise, angle, first_radius, last_radius, climb, duration = struct.unpack("<??5f", arguments)
    require_in_range(angle, first_radius, last_radius, climb)
    _require_duration(duration)
    bearing = start[POSITION, YAW]  # of the start from the centre
    if not is_sideways:
        bearing -= math.pi / 2
    if is_clockwise:
        bearing += math.pi
        angle = -angle
    angle = min(max(angle, -math.tau), math.tau)
    radii = (max(first_radius, 0.0), max(last_radius, 0.0))
    return spiral(start[POSITION], bearing, angle, radii, climb, duration)


def _move_to(start: State, goal: Array, duration: float, is_linear: bool = False) -> PolynomialPath:
    """Plans a move that comes to rest at the pose `goal`, and turns the shorter way."""
    require_in_range(*goal)
    _require_duration(duration)
    start = np.nan_to_num(start).clip(-_MAX_START_MAGNITUDE, _MAX_START_MAGNITUDE)
    start_yaw = math.remainder(start[POSITION, YAW], math.tau)
    start[POSITION, YAW] = start_yaw
    end = np.array([*goal[XYZ], start_yaw + math.remainder(goal[YAW] - start_yaw, math.tau)])
    return line(start[POSITION], end, duration) if is_linear else smooth_move(start, at_rest(end), duration)


def _require_duration(duration: float) -> None:
    if not duration <= _MAX_DURATION:  # NaN too
        raise InvalidCommand
