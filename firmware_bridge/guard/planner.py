"""The high-level commander. Its moves start from the planned point, wherever the filter has put the drone."""

import errno
import math
import struct
from collections.abc import Callable

import numpy as np

from cfsafe.firmware_bridge.guard.paths import Garbage, Path, State, at_rest, line, move, require_sane, spiral
from cfsafe.firmware_bridge.guard.trajectories import Definition, TrajectoryMemory

_SET_GROUP, _STOP, _OLD_GO_TO, _OLD_START, _DEFINE, _TAKE_OFF, _LAND = 0, 3, 4, 5, 6, 7, 8
_SPIRAL, _GO_TO, _START = 11, 12, 13
_MOST_TRAJECTORIES = 31
_JITTER = 0.1  # s by which a command that follows a landing may come early
_LONGEST_MOVE = 3600.0  # s


class Refusal(Exception):
    """What the firmware would refuse too, with its errno."""

    def __init__(self, code: int, what: str) -> None:
        super().__init__(what)
        self.code = code


class Planner:
    def __init__(self, parameters: dict[str, float], origin: Callable[[], State]) -> None:
        """`origin` gives the state that a move starts from while the planner is idle."""
        self.memory = TrajectoryMemory()
        self._parameters, self._origin = parameters, origin
        self._definitions: dict[int, Definition] = {}
        self._path: Path | None = None
        self._is_landing = False
        self.began = self.ends = -math.inf

    def is_idle(self, now: float) -> bool:
        return self._path is None or (self._is_landing and now >= self.ends)

    def at(self, now: float) -> State:
        return self._origin() if self._path is None else self._path.at(now - self.began)

    def stop(self) -> None:
        self._path = None

    def obey(self, payload: bytes, now: float) -> None:
        """Raises Refusal, Garbage, or the errors of a packet that is too short."""
        command, mask, rest = payload[0], payload[1], payload[2:]
        if command == _SET_GROUP:
            self._parameters["hlCommander.groupmask"] = mask
        elif command == _DEFINE:
            self._define(mask, *struct.unpack("<BBIB", rest))
        elif mask and not mask & int(self._parameters["hlCommander.groupmask"]):
            return
        elif command == _STOP:
            self.stop()
        else:
            path = self._plan(command, rest, self._origin() if self.is_idle(now) else self.at(now), now)
            self._path, self._is_landing, self.began, self.ends = path, command == _LAND, now, now + path.duration

    def _define(self, number: int, location: int, kind: int, offset: int, pieces: int) -> None:
        if number >= _MOST_TRAJECTORIES or location != 1 or kind > 1:
            raise Refusal(errno.ENOEXEC, "a trajectory whose number, location or format is unknown")
        self._definitions[number] = Definition(kind == 1, offset, pieces)

    def _plan(self, command: int, rest: bytes, start: State, now: float) -> Path:
        if command in (_TAKE_OFF, _LAND):
            if not self.is_idle(now + _JITTER) and (command == _TAKE_OFF or self._is_landing):
                raise Refusal(errno.EPERM, "a take-off in flight, or a landing while landing, as the firmware does")
            height, yaw, keeps_yaw, duration = struct.unpack("<ff?f", rest)
            return _go_to(at_rest(start[0]), (*start[0, :2], height, start[0, 3] if keeps_yaw else yaw), duration)
        if command in (_GO_TO, _OLD_GO_TO):
            is_relative, is_linear, *goal, duration = struct.unpack("<??5f", _as_new(rest, command == _OLD_GO_TO))
            return _go_to(start, tuple(start[0] + goal if is_relative else goal), duration, is_linear)
        if command == _SPIRAL:
            return _spiral(start, *struct.unpack("<??5f", rest))
        if command in (_START, _OLD_START):
            return self._trajectory(start, *struct.unpack("<???Bf", _as_new(rest, command == _OLD_START)))
        raise Refusal(errno.ENOEXEC, "an unknown high-level command")

    def _trajectory(
        self, start: State, is_relative: bool, is_turned: bool, is_reversed: bool, number: int, time_scale: float
    ) -> Path:
        if (definition := self._definitions.get(number)) is None:
            raise Refusal(0, f"the start of trajectory {number}, which is not defined")
        if definition.is_compressed and (is_reversed or time_scale != 1.0):
            raise Refusal(errno.ENOEXEC, "a compressed trajectory that is reversed or scaled, as the firmware does")
        path = self.memory.path(definition, time_scale, is_reversed)
        if is_relative:
            if is_turned and not (definition.is_compressed or is_reversed):
                path.turn = math.remainder(start[0, 3] - path.at(0.0)[0, 3], math.tau)
            path.shift[:3] = (start - path.at(0.0))[0, :3]
        return path


def _as_new(rest: bytes, is_old: bool) -> bytes:
    """The newer form of both commands has one more flag, in second place."""
    return rest[:1] + b"\0" + rest[1:] if is_old else rest


def _require_duration(duration: float) -> None:
    if not duration <= _LONGEST_MOVE:
        raise Garbage


def _go_to(start: State, goal: tuple[float, ...], duration: float, is_linear: bool = False) -> Path:
    require_sane(*goal)
    _require_duration(duration)
    start = np.nan_to_num(start).clip(-1e3, 1e3)
    start[0, 3] = math.remainder(start[0, 3], math.tau)
    end = np.array([*goal[:3], start[0, 3] + math.remainder(goal[3] - start[0, 3], math.tau)])
    return line(start[0], end, duration) if is_linear else move(start, at_rest(end), duration)


def _spiral(
    start: State,
    sideways: bool,
    clockwise: bool,
    angle: float,
    first: float,
    last: float,
    climb: float,
    duration: float,
) -> Path:
    """Its centre is left of the nose, or behind it if `sideways`. `clockwise` reverses both."""
    require_sane(angle, first, last, climb)
    _require_duration(duration)
    outward = start[0, 3] + (0.0 if sideways else -math.pi / 2) + math.pi * clockwise
    angle = math.copysign(min(abs(angle), math.tau), -angle if clockwise else angle)
    return spiral(start[0], outward, angle, (max(first, 0.0), max(last, 0.0)), climb, duration)
