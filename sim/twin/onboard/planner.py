"""The firmware's high-level commander, which turns a command such as `land` into a trajectory of setpoints."""

import errno
import math
import struct
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cfsafe.firmware_bridge.crtp import commands
from cfsafe.flight.vectors import Array
from cfsafe.sim.twin.onboard.setpoints import IDLE, Setpoint, pose_setpoint
from cfsafe.sim.twin.onboard.trajectories import (
    YAW,
    Piece,
    Trajectory,
    read_compressed,
    read_plain,
    resting,
    smooth_piece,
    spiral_piece,
    straight_piece,
)

_MEMORY_SIZE = 4096  # bytes
_TRAJECTORY_COUNT = 31
_STORED_IN_MEMORY = 1  # the only location that a definition can name
_COMPRESSED = 1  # the higher of the two formats
_NOT_PERMITTED = 1  # the planner's own error number

# The bits of `supervisor.info` that tell of the planner.
_IS_ACTIVE = 0x100
_IS_FINISHED = 0x200


class Refused(Exception):
    """A command that the firmware does not carry out. Its text names such commands, in the plural."""

    def __init__(self, error_number: int, kind: str) -> None:
        super().__init__(kind)
        self.error_number = error_number


class _Definition(NamedTuple):
    """Where an uploaded trajectory is in the memory."""

    is_compressed: bool
    offset: int
    piece_count: int


class OnboardPlanner:
    """Plans each high-level command from the planned state, or from the estimate while it has no plan."""

    def __init__(self, params: dict[str, float], estimated_state: Callable[[], Array]) -> None:
        """`estimated_state` gives the onboard estimate, as a state of `trajectories`."""
        self.memory = bytearray(_MEMORY_SIZE)  # which clients upload trajectories to
        self._params = params
        self._estimated_state = estimated_state
        self._definitions: dict[int, _Definition] = {}
        self._trajectory: Trajectory | None = None
        self._is_landing = False
        self._ends_at = -math.inf  # of the newest trajectory, even if it was stopped

    def stop(self) -> None:
        self._trajectory = None

    def setpoint(self, now: float) -> Setpoint:
        """The planned pose, or IDLE without a plan."""
        trajectory = self._running(now)
        if trajectory is None:
            return IDLE
        x, y, z, yaw = trajectory.derivative(now, 0).tolist()
        return pose_setpoint((x, y, z), math.degrees(yaw))

    def info(self, now: float) -> int:
        """Its bits of `supervisor.info`."""
        return (_IS_ACTIVE if self._running(now) else 0) | (_IS_FINISHED if now >= self._ends_at else 0)

    def obey(self, payload: bytes, now: float, can_fly: bool) -> None:
        """Carry out a command. Raises Refused, or IndexError or struct.error if it is too short."""
        command = payload[0]
        if command == commands.DEFINE_TRAJECTORY:
            self._define(*struct.unpack_from("<xBBBIB", payload))
            return
        groups = payload[1]
        if command == commands.SET_GROUP_MASK:
            self._params["hlCommander.groupmask"] = groups
        elif groups != 0 and groups & int(self._params["hlCommander.groupmask"]) == 0:
            pass  # it addresses other drones
        elif command == commands.STOP_PLANNER:
            self.stop()
        elif not can_fly:
            raise Refused(errno.EBUSY, "high-level commands while the drone is not armed, or has crashed or is locked")
        else:
            with np.errstate(all="ignore"):  # the firmware does not check for NaN either
                self._trajectory = Trajectory(self._plan(command, payload[2:], now), now)
            self._is_landing = command == commands.LAND
            self._ends_at = self._trajectory.ends_at

    def _running(self, now: float) -> Trajectory | None:
        """The trajectory in force. A landing ends with its duration, whatever the height; any other hovers on."""
        return None if self._is_landing and now >= self._ends_at else self._trajectory

    def _define(self, number: int, location: int, kind: int, offset: int, piece_count: int) -> None:
        if number >= _TRAJECTORY_COUNT or location != _STORED_IN_MEMORY or kind > _COMPRESSED:
            raise Refused(errno.ENOEXEC, "definitions of trajectories with an unknown number, location or format")
        self._definitions[number] = _Definition(kind == _COMPRESSED, offset, piece_count)

    def _plan(self, command: int, arguments: bytes, now: float) -> list[Piece]:
        """The pieces of a command to move."""
        running = self._running(now)
        start = np.array([running.derivative(now, order) for order in range(3)]) if running else self._estimated_state()
        match command:
            case commands.TAKE_OFF if running:
                raise Refused(_NOT_PERMITTED, "take-offs while a plan runs")
            case commands.LAND if running and self._is_landing:
                raise Refused(_NOT_PERMITTED, "landings while one runs")
            case commands.TAKE_OFF | commands.LAND:
                height, yaw, keeps_yaw, duration = struct.unpack_from("<ff?f", arguments)
                goal = np.array([*start[0, :2], height, start[0, YAW] if keeps_yaw else yaw])
                return [_move(resting(start[0]), goal, duration, is_linear=False)]
            case commands.GO_TO:
                is_relative, is_linear, *pose, duration = struct.unpack_from("<??5f", arguments)
                return [_move(start, pose + start[0] if is_relative else np.array(pose), duration, is_linear)]
            case commands.OLD_GO_TO:
                is_relative, *pose, duration = struct.unpack_from("<?5f", arguments)
                return [_move(start, pose + start[0] if is_relative else np.array(pose), duration, is_linear=False)]
            case commands.SPIRAL:
                return [_spiral(start[0], arguments)]
            case commands.START_TRAJECTORY:
                is_relative, turns, is_reversed, number, time_scale = struct.unpack_from("<???Bf", arguments)
                return self._uploaded(number, time_scale, is_reversed, start[0] if is_relative else None, turns)
            case commands.OLD_START_TRAJECTORY:
                is_relative, is_reversed, number, time_scale = struct.unpack_from("<??Bf", arguments)
                return self._uploaded(number, time_scale, is_reversed, start[0] if is_relative else None, turns=False)
        raise Refused(errno.ENOEXEC, f"high-level commands of type {command}")

    def _uploaded(
        self, number: int, time_scale: float, is_reversed: bool, start: Array | None, turns: bool
    ) -> list[Piece]:
        """An uploaded trajectory, shifted onto the pose `start` if there is one, and with `turns` also turned to it."""
        if number not in self._definitions:
            raise Refused(0, "starts of a trajectory that is not defined")
        definition = self._definitions[number]
        if definition.is_compressed and (is_reversed or time_scale != 1.0):
            raise Refused(errno.ENOEXEC, "compressed trajectories that are reversed or scaled in time")
        pieces = [piece._replace(duration=time_scale * piece.duration) for piece in self._read(definition)]
        if not pieces or not all(piece.duration > 0.0 for piece in pieces):
            raise Refused(errno.ENOEXEC, "trajectories that have no duration")
        if is_reversed:
            pieces = [piece.reversed() for piece in reversed(pieces)]
        if start is None:
            return pieces
        offset = start - pieces[0].coefficients[0]
        turn = _shorter_turn(offset[YAW]) if turns and not (is_reversed or definition.is_compressed) else 0.0
        return [piece.moved(turn, offset[:YAW]) for piece in pieces]

    def _read(self, definition: _Definition) -> list[Piece]:
        try:
            if definition.is_compressed:
                return read_compressed(bytes(self.memory), definition.offset)
            return read_plain(bytes(self.memory), definition.offset, definition.piece_count)
        except struct.error:
            raise Refused(errno.ENOEXEC, "trajectories that reach past the end of the memory") from None


def _shorter_turn(angle: float) -> float:
    """The same turn, from −π to π."""
    return (angle + math.pi) % math.tau - math.pi


def _move(start: Array, goal: Array, duration: float, is_linear: bool) -> Piece:
    """The move from a state to the pose `goal`, which turns the shorter way."""
    end = np.append(goal[:YAW], start[0, YAW] + _shorter_turn(goal[YAW] - start[0, YAW]))
    return straight_piece(start[0], end, duration) if is_linear else smooth_piece(start, resting(end), duration)


def _spiral(start: Array, arguments: bytes) -> Piece:
    """A spiral from that pose. Its axis is on the left, or behind if it is sideways; clockwise, it is opposite."""
    is_sideways, is_clockwise, angle, first_radius, last_radius, climb, duration = struct.unpack_from(
        "<??5f", arguments
    )
    towards_axis = start[YAW] + (math.pi if is_sideways else math.pi / 2)
    outward = towards_axis if is_clockwise else towards_axis + math.pi
    turn = float(np.clip(-angle if is_clockwise else angle, -math.tau, math.tau))
    return spiral_piece(start, outward, turn, (max(first_radius, 0.0), max(last_radius, 0.0)), climb, duration)
